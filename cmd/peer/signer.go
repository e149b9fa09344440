package main

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/signer"
	"github.com/tombola-bft/tombola/p2p"
)

func signerCommand() *cobra.Command {
	var dir home.Dir
	var listen string
	var allow []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "signer",
		Short: "Hold a validator's key for peers on other machines",
		Long: `Hold a validator's key for peers on other machines, until interrupted.

It needs a home folder with the key and the genesis, and prints the address to give
those peers as signer.address. It records each vote before it signs, and refuses one
that would contradict another, whichever peer asks. Logs go to standard error.`,
		Example: "  peer signer --home vault --listen 192.0.2.1:7602 --allow 12D3KooW...",
		Args:    cobra.NoArgs,
	}
	homeFlag(cmd, &dir)
	cmd.Flags().StringVar(&listen, "listen", fmt.Sprintf("127.0.0.1:%d", home.DefaultPort+2), "where to accept peers, as `HOST:PORT`")
	cmd.Flags().StringSliceVar(&allow, "allow", nil, "the `ids` of the peers that may use the key")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the address as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := signerConfig(dir, allow)
		if err != nil {
			return err
		}
		if _, _, err := net.SplitHostPort(listen); err != nil {
			return fmt.Errorf("--listen: %.80q is not HOST:PORT", listen)
		}
		server, err := signer.Open(cfg)
		if err != nil {
			return failed(err)
		}
		listener, err := net.Listen("tcp", listen)
		if err != nil {
			return failed(errors.Join(err, server.Close()))
		}
		addr, _ := manet.FromNetAddr(listener.Addr()) // A TCP address always converts.
		address := fmt.Sprintf("%s/p2p/%s", addr, p2p.PeerID(cfg.Identity))
		if asJSON {
			_ = printJSON(cmd.OutOrStdout(), map[string]string{"address": address}) // It signs even if nobody reads.
		} else {
			fmt.Fprintf(cmd.OutOrStdout(), "Signing at %s\n", address)
		}
		return failed(errors.Join(server.Serve(cmd.Context(), listener), server.Close()))
	}
	return cmd
}

func signerConfig(dir home.Dir, allow []string) (cfg signer.Config, err error) {
	if len(allow) == 0 {
		return cfg, errors.New("--allow is needed: the id of each peer that may use the key, as `peer init` printed it")
	}
	for _, text := range allow {
		id, err := peer.Decode(strings.TrimSpace(text))
		if err != nil {
			return cfg, fmt.Errorf("--allow: %.80q is not a peer id such as 12D3KooW...", text) //nolint:revive,staticcheck // the dots are the example's
		}
		cfg.Allow = append(cfg.Allow, id)
	}
	h, err := home.Load(dir, home.Override{Key: "signer.address"})
	if err != nil {
		return cfg, err
	}
	if h.Validator.IsZero() {
		return cfg, fmt.Errorf("%s has no keys/validator.key to sign with", dir)
	}
	cfg.Genesis, cfg.Key, cfg.Identity = h.Genesis, h.Validator, h.Identity
	cfg.DataDir, cfg.SigningRecords, cfg.Logger = dir.Data(), dir.SigningRecords(), setUpLogging(h.Config.Log).With("logger", "signer")
	for _, warning := range h.Warnings {
		cfg.Logger.Warn(warning)
	}
	return cfg, nil
}
