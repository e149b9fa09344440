package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node"
)

func statusCommand() *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether a running peer is ready, and how far it has come",
		Long: `Show whether a running peer is ready, and how far it has come.

The exit status is 0 whenever the peer answers, ready or not. With --wait it is
0 only if the peer is ready in time.`,
		Example: `  peer status --home net/node0
  peer status --home net/node0 --wait 30s
  peer status --api http://127.0.0.1:7601 --json`,
		Args: cobra.NoArgs,
	}
	peer := targetFlags(cmd)
	addFlag(cmd, "wait", "the `time` to wait for the peer to start and be ready", &parsedFlag[time.Duration]{&wait, parseSpan, ""})
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		api, err := peer.client()
		if err != nil {
			return err
		}
		status, err := statusWithin(cmd.Context(), api, wait)
		if err != nil {
			return callError(err)
		}
		if peer.asJSON {
			return printJSON(cmd.OutOrStdout(), status)
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), describeStatus(status))
		return failed(err)
	}
	return cmd
}

// statusWithin asks until the peer is ready. With no time to wait it takes any answer.
func statusWithin(ctx context.Context, api *client.Client, wait time.Duration) (node.Status, error) {
	if wait == 0 {
		return api.Status(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	var why error
	for poll := time.Tick(100 * time.Millisecond); ; {
		switch status, err := api.Status(ctx); {
		case err == nil && status.Ready:
			return status, nil
		case err == nil:
			why = errors.New(printable(status.Reason))
		case why == nil || ctx.Err() == nil:
			why = err
		}
		select {
		case <-poll:
		case <-ctx.Done():
			return node.Status{}, fmt.Errorf("the peer is not ready within %s: %w", wait, why)
		}
	}
}

func describeStatus(s node.Status) string {
	var b strings.Builder
	row := func(name, text string) { fmt.Fprintf(&b, "%-8s  %s\n", name, printable(text)) }
	verdict := func(yes bool, reason string) string {
		if yes {
			return "yes"
		}
		return "no: " + reason
	}
	row("ready", verdict(s.Ready, s.Reason))
	row("voting", verdict(s.Voting, s.VotingReason))
	row("network", fmt.Sprintf("%s (%s, %s, %s)", s.NetworkID, s.Name, s.Protocol, words.Counted(s.Validators, "validator")))
	row("peers", fmt.Sprint(s.Peers))
	if s.AbsentCount > 0 {
		var names []string
		for _, v := range s.Absent {
			names = append(names, v.Label())
		}
		if more := s.AbsentCount - len(s.Absent); more > 0 {
			names = append(names, fmt.Sprintf("and %d more", more))
		}
		row("absent", strings.Join(names, ", "))
	}
	for _, address := range s.Addresses {
		row("address", address)
	}
	if s.Protocol == eligibility.Chain {
		row("height", fmt.Sprint(s.Height))
		if s.Hash != "" {
			row("hash", s.Hash)
		}
		row("mempool", words.Counted(s.MempoolTxs, "transaction"))
	} else {
		if s.Height > 0 || len(s.Recent) > 0 {
			row("highest", fmt.Sprintf("instance %d", s.Height))
		}
		for _, progress := range s.Open {
			row("open", progress.String())
		}
		if more := s.OpenCount - len(s.Open); more > 0 {
			row("open", fmt.Sprintf("and %d more", more))
		}
	}
	if s.NextInstance != nil {
		row("next", fmt.Sprintf("instance %d starts at %s", *s.NextInstance, s.NextStart.Format(time.RFC3339Nano)))
	}
	for _, warning := range s.Warnings {
		row("warning", warning)
	}
	return b.String()
}
