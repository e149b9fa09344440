package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/examples/ledger/wallet"
)

func walletCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "wallet", Short: "Serve the wallet page", Args: cobra.NoArgs}
	target := targetFlags(cmd)
	listen := cmd.Flags().String("listen", "127.0.0.1:7780", "the page's `address`, which the peer's api.cors_origins must name")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		_, g, err := target.open()
		if err != nil {
			return err
		}
		page, err := wallet.Handler(target.api, g.ID())
		if err != nil {
			return err
		}
		listener, err := net.Listen("tcp", *listen)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "the wallet is at http://%s\n", listener.Addr())
		server := &http.Server{Handler: page, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, MaxHeaderBytes: 16 << 10}
		defer context.AfterFunc(cmd.Context(), func() { _ = server.Close() })()
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	}
	return cmd
}
