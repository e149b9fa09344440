package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"

	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

var errInterrupted = errors.New("interrupted")

func testnetCommand() *cobra.Command {
	cfg := testnet.Config{Protocol: eligibility.PartialSync, Lottery: eligibility.ECVRF(), Inputs: consensus.SplitInputs, Fault: testnet.Silent}
	cfg.Corrupt, _ = eligibility.ParseShare("0.1") // a valid share
	var (
		sender int
		asJSON bool
		page   reportFlag
	)
	cmd := &cobra.Command{
		Use:   "testnet",
		Short: "Run many real hosts in this process, and have them agree",
		Long: `Start libp2p hosts on loopback, each with its own keys, and have them find each
other and agree. Steps last as long as this machine needs, unless --step is given.
The faulty nodes are the last ones.`,
		Example: `  peer testnet
  peer testnet --protocol sync --nodes 200 --corrupt 0.2 --faulty 40 --fault equivocate
  peer testnet --report run.html
  peer testnet --sender 3 --inputs 1
  peer testnet --protocol chain --nodes 16 --blocks 20 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			changed := cmd.Flags().Changed
			if cfg.Broadcast = changed("sender"); cfg.Broadcast && !changed("protocol") {
				cfg.Protocol = eligibility.Sync
			}
			if cfg.Sender = keys.Index(sender); sender < 0 || sender >= testnet.MaxNodes {
				return fmt.Errorf("there is no node %d to be the sender", sender)
			}
			if changed("blocks") && (cfg.Protocol != eligibility.Chain || cfg.Blocks == 0) {
				return errors.New("--blocks needs --protocol chain, and a number from 1 up")
			}
			if !changed("seed") {
				cfg.Seed = uint64(rand.Uint32())
			}
			if err := cmp.Or(cfg.Validate(), page.check()); err != nil {
				return err
			}
			return failed(runTestnet(cmd, cfg, func(run testnetRun, failure error) (err error) {
				if asJSON {
					err = printJSON(cmd.OutOrStdout(), run.object())
				} else {
					_, err = io.WriteString(cmd.OutOrStdout(), run.summary())
				}
				return errors.Join(err, page.write(run.page(failure, page.command())))
			}))
		},
	}
	flags := cmd.Flags()
	protocolFlag(cmd, &cfg.Protocol)
	flags.IntVar(&cfg.Nodes, "nodes", 100, "the `number` of hosts")
	corruptFlag(cmd, &cfg.Corrupt)
	securityFlag(cmd, &cfg.Security)
	lotteryFlag(cmd, &cfg.Lottery)
	inputsFlag(cmd, &cfg.Inputs)
	flags.IntVar(&cfg.Faulty, "faulty", 0, "the `number` of faulty nodes")
	addFlag(cmd, "fault", "their `behaviour`: silent or equivocate",
		&parsedFlag[testnet.Fault]{&cfg.Fault, testnet.ParseFault, string(cfg.Fault)}, "silent", "equivocate")
	flags.IntVar(&sender, "sender", 0, "broadcast the input of this `node`, on sync")
	flags.IntVar(&cfg.Blocks, "blocks", 10, "the `number` of blocks that a chain makes")
	flags.Uint64Var(&cfg.Seed, "seed", 0, "the `seed` of the keys and of random inputs (default random)")
	flags.DurationVar(&cfg.Step, "step", 0, "run on the wall clock, with steps of this `length`")
	flags.IntVar(&cfg.Push, "push", 0, "the `number` of mesh peers that get each relayed ticket unasked (default: fitted to the network)")
	flags.DurationVar(&cfg.Timeout, "timeout", 0, "give up connecting, agreeing or making a block after this `time` (default 30m)")
	page.add(cmd)
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

// runTestnet shows the result before it stops the hosts, and on an interrupt does not
// wait for them.
func runTestnet(cmd *cobra.Command, cfg testnet.Config, show func(run testnetRun, failure error) error) error {
	ctx, meter := cmd.Context(), newMeter(cmd.ErrOrStderr())
	defer meter.finish()
	defer tuneHeap(cfg.Nodes)()
	cfg.Progress = meter.show
	if warning := cfg.Warning(); warning != "" {
		_, _ = fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	// libp2p logs an error for a host that stops while it accepts a connection.
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	done := make(chan error, 1)
	go func() {
		network, err := testnet.Start(ctx, cfg)
		if err != nil {
			done <- err
			return
		}
		result, err := network.Run(ctx)
		if meter.finish(); result != nil && ctx.Err() == nil {
			err = errors.Join(err, show(testnetRun{cfg, result}, err))
		}
		done <- errors.Join(err, network.Close())
	}()
	select {
	case err := <-done:
		if ctx.Err() == nil {
			return err
		}
	case <-ctx.Done():
	}
	return errInterrupted
}
