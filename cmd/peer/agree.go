package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

func agreeCommand() *cobra.Command {
	var (
		instance string
		input    consensus.Bit
		timeout  = 5 * time.Minute
	)
	cmd := &cobra.Command{
		Use:   "agree --instance K --input BIT",
		Short: "Give a running peer its input for an agreement, and wait for the decision",
		Long: `Give a running peer its input for an agreement, and wait for the decision.

Every peer is given an input for the same instance. In sync and phase-king that must
happen before the instance starts: "next" names the first that has not, and peer status
shows when it will. With --json the output is the proof that peer verify reads.`,
		Example: `  peer agree --home net/node0 --instance 1 --input 1
  peer agree --home net/node0 --instance next --input 0 --json > decision.json`,
		Args: cobra.NoArgs,
	}
	peer := targetFlags(cmd)
	cmd.Flags().StringVar(&instance, "instance", "", "the `number` of the instance, or next")
	addFlag(cmd, "input", "this peer's `bit`: 0 or 1", &parsedFlag[consensus.Bit]{&input, parseInputBit, ""}, "0", "1")
	timeoutFlag(cmd, &timeout, "the `time` to wait for the decision; the peer goes on after it")
	// These fail only for a flag that is missing.
	_, _ = cmd.MarkFlagRequired("instance"), cmd.MarkFlagRequired("input")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		api, err := peer.client()
		if err != nil {
			return err
		}
		k, err := resolveInstance(cmd, api, instance)
		if err != nil {
			return err
		}
		d, err := api.Agree(cmd.Context(), k, input, timeout)
		if err != nil {
			return callError(err)
		}
		if peer.asJSON {
			return printJSON(cmd.OutOrStdout(), d)
		}
		proof := "proved by " + words.Counted(len(d.Tickets), "ticket")
		if d.Protocol == eligibility.PhaseKing {
			proof = "with no proof, as phase-king makes none"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "instance %d decided %d in iteration %d, %s\n", d.Instance, d.Value, d.Iteration, proof)
		return failed(err)
	}
	return cmd
}

func parseInputBit(text string) (consensus.Bit, error) {
	switch strings.TrimSpace(text) {
	case "0":
		return 0, nil
	case "1":
		return 1, nil
	}
	return 0, errors.New("the input is 0 or 1")
}

func resolveInstance(cmd *cobra.Command, api *client.Client, text string) (consensus.Instance, error) {
	if !strings.EqualFold(strings.TrimSpace(text), "next") {
		return parseSequence(text, "an instance: write a whole number, or next")
	}
	status, err := api.Status(cmd.Context())
	if err != nil {
		return 0, callError(err)
	}
	if status.NextInstance == nil {
		return 0, fmt.Errorf("next is for sync and phase-king, whose instances follow the clock; this network runs %s", printable(string(status.Protocol)))
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "instance %d starts at %s\n", *status.NextInstance, status.NextStart.Format(time.RFC3339Nano))
	return *status.NextInstance, nil
}
