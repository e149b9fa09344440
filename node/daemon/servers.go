package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc"
	"github.com/tombola-bft/tombola/node/home"
)

// servers are a peer's API and RPC. The peer stops when either ends.
type servers struct {
	stop  context.CancelFunc
	tasks errgroup.Group
	rpc   *cometrpc.Service
}

func (s *servers) start(serve func() error) {
	s.tasks.Go(func() error {
		defer s.stop()
		return serve()
	})
}

func (s *servers) startRPC(ctx context.Context, h *home.Home, n *node.Node, app chain.Application, o Options) (err error) {
	cfg := cometrpc.Config{IndexDir: h.Dir.Index(), NoIndex: o.NoIndex, App: app, Moniker: o.Moniker, Logger: o.Logger.With("logger", "api")}
	if h.Config.RPC.Listen == "" {
		s.rpc, err = cometrpc.Open(n, cfg)
	} else if err = s.serveRPC(ctx, h, n, cfg); err != nil {
		err = fmt.Errorf("serving CometBFT's RPC: %w", err)
	}
	if err != nil || o.CometRPC == nil {
		return err
	}
	return o.CometRPC(s.rpc.Client())
}

func (s *servers) serveRPC(ctx context.Context, h *home.Home, n *node.Node, cfg cometrpc.Config) error {
	token, err := h.Token()
	if err != nil {
		return err
	}
	access := cometrpc.Access{Public: h.Config.RPC.Public, Token: string(token)}
	for _, origin := range h.Config.RPC.CORSOrigins {
		access.Origins = append(access.Origins, string(origin))
	}
	listener, err := net.Listen("tcp", h.Config.RPC.Listen)
	if err != nil {
		return err
	}
	cfg.Address = listener.Addr()
	if s.rpc, err = cometrpc.Open(n, cfg); err != nil {
		return errors.Join(err, listener.Close())
	}
	s.start(func() error { return s.rpc.Serve(ctx, listener, access) })
	return nil
}

func (s *servers) close() error {
	s.stop()
	err := s.tasks.Wait()
	if s.rpc != nil {
		err = errors.Join(err, s.rpc.Close())
	}
	return err
}
