package apptest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/keys"
)

// A member is one node, across its restarts.
type member struct {
	net    *Network
	index  int
	secret keys.Secret // zero for an observer
	dir    string

	driver  *chain.Driver // nil while it is stopped
	closers []func() error
}

func (m *member) start() (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("starting node %d: %w", m.index, errors.Join(err, m.stop()))
		}
	}()
	n, appDir := m.net, filepath.Join(m.dir, "app")
	if err := os.MkdirAll(appDir, 0o700); err != nil {
		return err
	}
	application, err := n.options.New(appDir)
	if err != nil {
		return err
	}
	if closer, ok := application.(io.Closer); ok {
		m.closers = append(m.closers, closer.Close)
	}
	attempts, err := journal.Open(filepath.Join(m.dir, "journal"), journal.Options{Network: n.genesis.ID(), NoSync: true})
	if err != nil {
		return err
	}
	m.closers = append(m.closers, attempts.Close)
	cfg := chain.Config{Genesis: n.genesis, App: observed{application, m}, Journal: attempts, Path: filepath.Join(m.dir, "blocks.db"), NoSync: true}
	if !m.secret.IsZero() {
		cfg.Voter = engine.NewVoter(n.genesis.Lottery, m.secret)
	}
	driver, err := chain.New(n.ctx, cfg)
	if err != nil {
		return err
	}
	port := n.hub.Join(m.index, driver)
	ctx, cancel := context.WithCancel(n.ctx)
	var running sync.WaitGroup
	running.Go(func() {
		if err := driver.Run(ctx, port); ctx.Err() == nil {
			n.fail(fmt.Errorf("node %d stopped: %w", m.index, err))
		}
	})
	m.driver, m.closers = driver, append(m.closers, func() error {
		cancel()
		running.Wait()
		port.Close()
		return driver.Close()
	})
	return nil
}

func (m *member) stop() (err error) {
	for _, closer := range slices.Backward(m.closers) {
		err = errors.Join(err, closer())
	}
	m.driver, m.closers = nil, nil
	return err
}
