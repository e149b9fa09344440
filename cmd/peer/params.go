package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func paramsCommand() *cobra.Command {
	request := eligibility.Request{Protocol: eligibility.PartialSync, Thresholds: eligibility.Tuned}
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "params",
		Short: "Size a committee and its quorums",
		Long: `Find the smallest committee, and its quorums, that keeps each chance of failure
within the security asked for. The chances come from exact binomial tails.`,
		Example: `  peer params --protocol psync --nodes 1000000 --corrupt 0.2
  peer params --protocol sync --nodes 1e9 --corrupt 1/3 --thresholds paper
  peer params --protocol chain --corrupt 20% --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("nodes") {
				if request.Protocol != eligibility.Chain {
					return errors.New("give the size of the network, as in --nodes 1000000")
				}
				request.Nodes = eligibility.Unbounded
			}
			request.Security = cmp.Or(request.Security, request.Protocol.DefaultSecurity())
			committee, err := eligibility.Size(request)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), paramsResult{
					Committee:   committee,
					Sampled:     committee.Sampled(),
					Security:    request.Security,
					FailureLog2: max(committee.FailureLog2(), lowestFailureLog2),
				})
			}
			_, err = io.WriteString(cmd.OutOrStdout(), sizing{request, committee}.explain())
			return failed(err)
		},
	}
	protocolFlag(cmd, &request.Protocol)
	addFlag(cmd, "nodes", "the `number` of nodes; for chain, the total stake, which is unbounded by default",
		&parsedFlag[keys.Stake]{&request.Nodes, parseNetworkSize, ""}, "1000", "1000000", "unbounded")
	corruptFlag(cmd, &request.Corrupt)
	securityFlag(cmd, &request.Security)
	addFlag(cmd, "thresholds", "the `rule` for quorums: tuned, or the fixed fractions of the paper",
		&parsedFlag[eligibility.Thresholds]{&request.Thresholds, eligibility.ParseThresholds, string(request.Thresholds)},
		string(eligibility.Tuned), string(eligibility.Paper))
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

// lowestFailureLog2 stands for any smaller chance, zero included. JSON has no
// -Inf, and a script can compare a number where it would trip on null.
const lowestFailureLog2 = -1000

// powerOfTwo writes a bound on a chance. It rounds up, so that it is still a bound.
func powerOfTwo(log2 float64) string {
	return fmt.Sprintf("2^%.1f", math.Ceil(10*max(log2, lowestFailureLog2))/10)
}

type paramsResult struct {
	eligibility.Committee
	Sampled     bool             `json:"sampled"`
	Security    eligibility.Bits `json:"security_bits"`
	FailureLog2 float64          `json:"failure_log2"`
}

var networkSizeSyntax = regexp.MustCompile(`^(\d+|\d{1,3}(?:[,_]\d{3})+)(?:e(\d\d?))?$`)

// parseNetworkSize reads 1000000, 1,000,000, 1e6 or unbounded.
func parseNetworkSize(text string) (keys.Stake, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if text == "unbounded" {
		return eligibility.Unbounded, nil
	}
	parts := networkSizeSyntax.FindStringSubmatch(text)
	if parts == nil {
		return 0, errors.New("write a whole number of nodes, such as 1000000 or 1e6, or unbounded")
	}
	zeros, _ := strconv.Atoi(parts[2]) // None is 0.
	n, err := strconv.ParseUint(strings.NewReplacer(",", "", "_", "").Replace(parts[1])+strings.Repeat("0", zeros), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("that many nodes are over the limit of %d", keys.MaxTotalStake)
	}
	return keys.Stake(n), nil
}

// A sizing is a request and its answer, to be put into words.
type sizing struct {
	asked eligibility.Request
	eligibility.Committee
}

func (s sizing) explain() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s, %s\n\n", s.Protocol, s.network())
	row := func(name string, number eligibility.Seats, meaning string) {
		if number > 0 {
			fmt.Fprintf(&b, "  %-11s  %*s  %s\n", name, len(words.Commas(max(s.Size, eligibility.Seats(s.Iterations)))), words.Commas(number), meaning)
		}
	}
	if s.Sampled() {
		row("committee", s.Size, "seats are drawn at each step, on average")
	} else {
		row("committee", s.Size, "speak at each step: everyone")
	}
	row("quorum", s.Quorum, "of them make a certificate")
	row("weak quorum", s.WeakQuorum, "of them show that an honest node took part")
	row("iterations", eligibility.Seats(s.Iterations), "are always run, of two rounds each")
	fmt.Fprintf(&b, "\n%s\n\n%s", s.saving(), s.risks())
	if s.Protocol == eligibility.Sync || s.Protocol == eligibility.PhaseKing {
		fmt.Fprintf(&b, "\n%s is safe only while every message arrives within its round.\n", s.Protocol)
	}
	return b.String()
}

func (s sizing) network() string {
	if s.Nodes == eligibility.Unbounded && s.Sampled() {
		return fmt.Sprintf("any %s, up to %.4g%% corrupt", s.wording("number of nodes", "total stake"), 100*float64(s.Corrupt)/float64(s.Nodes))
	}
	unit := s.wording("nodes", "units of stake")
	if s.Nodes == 1 {
		unit = s.wording("node", "unit of stake")
	}
	return fmt.Sprintf("%s %s, up to %s of them corrupt", words.Commas(s.Nodes), unit, words.Commas(s.Corrupt))
}

func (s sizing) wording(forNodes, forStake string) string {
	if s.Protocol == eligibility.Chain {
		return forStake
	}
	return forNodes
}

func (s sizing) saving() string {
	size, nodes := float64(s.Size), float64(s.Nodes)
	switch {
	case s.asked.Corrupt.IsMax():
		return "With --corrupt max, sampling saves nothing: everyone speaks. For a smaller\ncommittee, tolerate a smaller share, as with --corrupt 0.2."
	case !s.Sampled():
		short := "short of everyone"
		if eligibility.Seats(s.Nodes) > eligibility.MaxCommittee {
			short = "within the limit of " + words.Commas(eligibility.MaxCommittee)
		}
		return fmt.Sprintf("Sampling saves nothing here: no committee %s gives %d bits\nof security. So everyone speaks, which tolerates the most that %s can.",
			short, s.asked.Security, s.Protocol)
	case s.Nodes == eligibility.Unbounded:
		return "The committee stays this size however large the network grows."
	case 2*size > nodes:
		all := eligibility.Everyone(s.Protocol, s.Nodes, s.asked.Security)
		return fmt.Sprintf("Sampling saves only %.3g%% of the votes here. With --corrupt max everyone\nspeaks, and up to %s may be corrupt.", 100*(1-size/nodes), words.Commas(all.Corrupt))
	}
	return fmt.Sprintf("About one %s in %s at each step.",
		s.wording("node", "unit of stake"), words.Commas(uint64(math.Round(nodes/size)))+s.wording(" speaks", " wins a seat"))
}

func (s sizing) risks() string {
	if math.IsInf(s.FailureLog2(), -1) {
		return "No draw can make it fail.\n"
	}
	var b strings.Builder
	fmt.Fprintf(&b, "In one %s, each way to fail has a chance of at most 2^-%d:\n", s.wording("instance", "height"), s.asked.Security)
	for _, risk := range s.Risks() {
		chance := "never"
		if !math.IsInf(risk.Log2, -1) {
			chance = powerOfTwo(risk.Log2)
		}
		fmt.Fprintf(&b, "  %-9s  %s\n", chance, risk.Event)
	}
	return b.String()
}
