package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

const maxSimSizes = 32

// A simRequest is one command line of peer sim: a run for each size.
type simRequest struct {
	config    sim.Config
	sizes     []int
	adversary adversary.Name
}

// A simRun is the outcome at one size.
type simRun struct {
	*sim.Result
	Adversary   adversary.Name   `json:"adversary"`
	Eligibility sim.Eligibility  `json:"eligibility"`
	Inputs      consensus.Inputs `json:"inputs"`
	Seed        sim.Seed         `json:"seed"`
	// Replay is the command that plays the first failing trial again.
	Replay string `json:"replay,omitempty"`
}

func simCommand() *cobra.Command {
	request := simRequest{
		config: sim.Config{Protocol: eligibility.PartialSync, Eligibility: sim.Value, Inputs: consensus.SplitInputs, Thresholds: eligibility.Tuned},
		sizes:  []int{1000}, adversary: adversary.None,
	}
	var (
		asJSON bool
		page   reportFlag
	)
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Play the protocols against an adversary, in virtual time",
		Long: `Run the machines that real peers run, at up to millions of nodes, against an
adversary that hears each message first and corrupts nodes as it goes. The same
seed gives the same output. The status is 1 if a trial ends in a violation or a stall.`,
		Example: `  peer sim --protocol psync --nodes 200 --corrupt 0.2 --adversary equivocate --trials 1000
  peer sim --protocol sync --nodes 10000 --corrupt 0.2 --adversary flip --eligibility round --inputs 1
  peer sim --protocol sync --nodes 1000,10000,100000,1000000 --corrupt 0.2 --report growth.html`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			request.config.Broadcast = cmd.Flags().Changed("sender")
			if err := cmp.Or(request.check(cmd.Flags().Changed), page.check()); err != nil {
				return err
			}
			runs, err := request.run(cmd.Context())
			if err != nil {
				return failed(err)
			}
			if err := errors.Join(request.print(cmd.OutOrStdout(), runs, asJSON), page.write(request.page(runs, page.command()))); err != nil {
				return err
			}
			return failed(simFailure(runs))
		},
	}
	request.addFlags(cmd)
	page.add(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func (r *simRequest) addFlags(cmd *cobra.Command) {
	c, flags := &r.config, cmd.Flags()
	var names []string
	for _, name := range adversary.Names() {
		names = append(names, string(name))
	}
	c.Corrupt, _ = eligibility.ParseShare("0.2") // It is a valid share.
	protocolFlag(cmd, &c.Protocol)
	addFlag(cmd, "nodes", "the `number` of nodes, or a list such as 1000,10000,1e6",
		&parsedFlag[[]int]{&r.sizes, parseSimSizes, "1000"}, "200", "10000", "1000,10000,100000,1000000")
	corruptFlag(cmd, &c.Corrupt)
	securityFlag(cmd, &c.Security)
	addFlag(cmd, "thresholds", "the `rule` for quorums: tuned, or the fixed fractions of the paper",
		&parsedFlag[eligibility.Thresholds]{&c.Thresholds, eligibility.ParseThresholds, string(c.Thresholds)}, "tuned", "paper")
	addFlag(cmd, "adversary", "the `attack`: "+strings.Join(names, ", "),
		&parsedFlag[adversary.Name]{&r.adversary, adversary.Parse, string(r.adversary)}, names...)
	addFlag(cmd, "eligibility", "the `kind` of right to speak: value, everyone, or the unsafe round, static and unverified",
		&parsedFlag[sim.Eligibility]{&c.Eligibility, sim.ParseEligibility, string(c.Eligibility)}, "value", "everyone", "round", "static", "unverified")
	inputsFlag(cmd, &c.Inputs)
	lotteryFlag(cmd, &c.Lottery)
	flags.Lookup("lottery").Usage = "a real `lottery`, ecvrf or pairing, in place of the ideal one"
	flags.Uint64Var((*uint64)(&c.Committee), "committee", 0, "set the committee's expected `size` by hand, with --quorum")
	flags.Uint64Var((*uint64)(&c.Quorum), "quorum", 0, "set the `seats` in a certificate by hand, with --committee")
	flags.Uint64Var((*uint64)(&c.WeakQuorum), "weak-quorum", 0, "the `seats` in a weak certificate (default half of --quorum)")
	flags.IntVar(&c.Budget, "faulty", 0, "let the adversary corrupt this `number` of nodes, whatever --corrupt tolerates")
	flags.Uint32Var((*uint32)(&c.Sender), "sender", 0, "run broadcast from this `node`, on sync")
	flags.IntVar(&c.Trials, "trials", 20, "the `number` of trials, whose seeds count up from --seed")
	flags.Uint64Var((*uint64)(&c.Seed), "seed", 1, "the first trial's `seed`")
	flags.BoolVar(&c.Trace, "trace", false, "print the trace of the first trial that fails, or else of the first")
}

// parseSimSizes reads a list. Commas part the sizes, so they cannot group digits.
func parseSimSizes(text string) ([]int, error) {
	if strings.Count(text, ",") >= maxSimSizes {
		return nil, fmt.Errorf("a list has at most %d sizes", maxSimSizes)
	}
	var sizes []int
	for part := range strings.SplitSeq(text, ",") {
		if part = strings.TrimSpace(part); len(part) > 1 && part[0] == '0' {
			return nil, errors.New("commas part the sizes of a list, so write a million as 1000000 or 1e6")
		}
		n, err := parseNetworkSize(part)
		if err != nil || n == 0 || n > keys.Stake(sim.MaxNodes) {
			return nil, fmt.Errorf("the simulator runs from 1 to %d nodes, not %.40q", sim.MaxNodes, part)
		}
		sizes = append(sizes, int(n))
	}
	return sizes, nil
}

// check refuses a bad size before any is run. It also refuses the zeros that a
// sim.Config would take to mean a default.
func (r *simRequest) check(given func(flag string) bool) error {
	c := r.config
	switch {
	case c.Trials == 0:
		return fmt.Errorf("a run has from 1 to %d trials, not 0", sim.MaxTrials)
	case given("faulty") && c.Budget == 0:
		return errors.New("--faulty must be at least 1: for no corrupt nodes, use --adversary none")
	case given("committee") && c.Committee == 0, given("quorum") && c.Quorum == 0, given("weak-quorum") && c.WeakQuorum == 0:
		return errors.New("a committee and its quorums must each be at least 1")
	case r.adversary == adversary.Grind && c.Protocol != eligibility.Chain:
		return fmt.Errorf("grind tries many blocks, and %s has none: use --protocol chain", c.Protocol)
	}
	for _, c.Nodes = range r.sizes {
		if err := c.Validate(); err != nil {
			return err
		}
	}
	return nil
}

func (r *simRequest) run(ctx context.Context) ([]simRun, error) {
	c := r.config
	c.Adversary = r.adversary.New
	var runs []simRun
	for _, c.Nodes = range r.sizes {
		result, err := sim.Run(ctx, c)
		if ctx.Err() != nil {
			return nil, errors.New("interrupted")
		} else if err != nil {
			return nil, err
		}
		run := simRun{Result: result, Adversary: r.adversary, Eligibility: c.Eligibility, Inputs: c.Inputs, Seed: c.Seed}
		if result.FirstFailingSeed != nil {
			run.Replay = r.replay(c.Nodes, *result.FirstFailingSeed)
		}
		runs = append(runs, run)
	}
	return runs, nil
}

// replay is made of parsed values alone, so it holds nothing for a shell to expand.
func (r *simRequest) replay(nodes int, seed sim.Seed) string {
	c := r.config
	words := []string{"peer sim"}
	add := func(wanted bool, flag, value string) {
		if wanted {
			words = append(words, "--"+flag, value)
		}
	}
	add(true, "protocol", string(c.Protocol))
	add(true, "nodes", strconv.Itoa(nodes))
	add(true, "corrupt", c.Corrupt.String())
	add(c.Security != 0, "security", fmt.Sprint(c.Security))
	add(c.Thresholds != eligibility.Tuned, "thresholds", string(c.Thresholds))
	add(c.Committee != 0, "committee", fmt.Sprint(c.Committee))
	add(c.Quorum != 0, "quorum", fmt.Sprint(c.Quorum))
	add(c.WeakQuorum != 0, "weak-quorum", fmt.Sprint(c.WeakQuorum))
	add(c.Budget != 0, "faulty", strconv.Itoa(c.Budget))
	add(true, "adversary", string(r.adversary))
	add(c.Eligibility != sim.Value, "eligibility", string(c.Eligibility))
	add(c.Protocol != eligibility.Chain, "inputs", string(c.Inputs))
	add(c.Broadcast, "sender", fmt.Sprint(c.Sender))
	if c.Lottery != nil {
		add(true, "lottery", c.Lottery.Name())
	}
	add(true, "seed", fmt.Sprint(seed))
	return strings.Join(append(words, "--trials 1 --trace"), " ")
}

func (r *simRequest) print(stdout io.Writer, runs []simRun, asJSON bool) error {
	if !asJSON {
		_, err := io.WriteString(stdout, r.explain(runs))
		return failed(err)
	}
	shown := make([]simRun, len(runs))
	for i, run := range runs {
		if !r.config.Trace {
			result := *run.Result
			result.Trace, run.Result = nil, &result
		}
		shown[i] = run
	}
	if len(shown) == 1 {
		return printJSON(stdout, shown[0])
	}
	return printJSON(stdout, struct {
		Sizes []simRun `json:"sizes"`
	}{shown})
}

func simFailure(runs []simRun) error {
	var bad, all int
	for _, run := range runs {
		bad, all = bad+run.Failed, all+run.Trials
	}
	if bad == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d trials ended in a violation or a stall", bad, all)
}
