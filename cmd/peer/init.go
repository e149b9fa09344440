package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
)

const importWarning = "the CometBFT node with this key must have stopped for good before this peer starts. " +
	"Neither engine knows what the other has signed, so the key could vote for two blocks at one height."

func initCommand() *cobra.Command {
	options := home.InitOptions{Lottery: eligibility.ECVRF(), Stake: 1}
	var dir home.Dir
	var validatorKey, nodeKey string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a peer's keys and settings",
		Long: `Make a home folder with new keys and a commented config.toml. Send validator.json,
and nothing else, to whoever makes the genesis. No file is ever overwritten.

The peer listens on loopback alone unless a flag here, or config.toml, says otherwise.

--comet-key imports a CometBFT validator, which keeps its public key and address.
Stop its CometBFT node for good first.`,
		Example: `  peer init --home alice --name alice
  peer init --p2p.listen /ip4/0.0.0.0/tcp/7600 --p2p.mdns
  peer init --home alice --comet-key ~/.simd/config/priv_validator_key.json`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().SortFlags = false
	homeFlag(cmd, &dir)
	cmd.Flags().StringVar(&options.Name, "name", "", "the validator's `name` in the genesis")
	addFlag(cmd, "stake", "the validator's voting `weight`", &parsedFlag[keys.Stake]{&options.Stake, parseStake, "1"})
	lotteryFlag(cmd, &options.Lottery)
	cmd.Flags().StringVar(&validatorKey, "comet-key", "", "take the validator's key from this priv_validator_key.json `file`")
	cmd.Flags().StringVar(&nodeKey, "comet-node-key", "", "take the key of the peer id from this node_key.json `file`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	overrides := settingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		options.Settings = overrides()
		var warning string
		if cmd.Flags().Changed("comet-key") {
			if options.Validator, err = comet.ReadValidatorKey(withoutTilde(validatorKey)); err != nil {
				return fmt.Errorf("--comet-key: %w", err)
			}
			warning = importWarning
		}
		if cmd.Flags().Changed("comet-node-key") {
			if options.Identity, err = comet.ReadNodeKey(withoutTilde(nodeKey)); err != nil {
				return fmt.Errorf("--comet-node-key: %w", err)
			}
		}
		public, err := home.Init(dir, options)
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), initResult{dir, dir.ValidatorFile(), public.Validator.Key, public.PeerID.String(), warning})
		}
		if warning != "" {
			warning = "\nWarning: " + strings.ReplaceAll(warning, ". ", ".\n") + "\n"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), `Made %s

  validator key  %s
  peer id        %s

Send %s to whoever makes the genesis, and keep keys/ secret.
Put the genesis at %s, and the peer can start.
%s`, dir, public.Validator.Key, public.PeerID, dir.ValidatorFile(), dir.GenesisFile(), warning)
		return failed(err)
	}
	return cmd
}

type initResult struct {
	Home          home.Dir       `json:"home"`
	ValidatorFile string         `json:"validator_file"`
	Key           keys.PublicKey `json:"key"`
	PeerID        string         `json:"peer_id"`
	Warning       string         `json:"warning,omitempty"`
}

func parseStake(text string) (keys.Stake, error) {
	stake, err := parseNetworkSize(text)
	if err != nil || stake == 0 || stake >= keys.MaxTotalStake {
		return 0, fmt.Errorf("a stake is a whole number from 1 to %d", keys.MaxTotalStake-1)
	}
	return stake, nil
}
