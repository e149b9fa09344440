package faulty

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/node"
)

// haltCheck is how often a twin's operator looks whether it still votes.
const haltCheck = 2 * time.Second

// A Twin is a real node whose key runs elsewhere too. A node halts its key when it sees
// that, so the twin has an operator who lifts each halt and starts it again.
type Twin struct {
	// Node is complete but for its host, which NewHost makes at each start.
	Node    node.Config
	NewHost func() (host.Host, error)
	// Drive, if set, is called at each start to give the node its inputs until ctx ends.
	Drive func(context.Context, *node.Node)
}

// Run runs the twin until ctx ends, or until it fails.
func (t Twin) Run(ctx context.Context) (err error) {
	for err == nil && ctx.Err() == nil {
		if err = t.runUntilHalted(ctx); err == nil {
			err = t.liftHalt()
		}
	}
	return err
}

func (t Twin) runUntilHalted(ctx context.Context) (err error) {
	if t.Node.Network.Host, err = t.NewHost(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Node.Network.Host.Close()) }()
	n, err := node.Start(context.WithoutCancel(ctx), t.Node)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var driving sync.WaitGroup
	if t.Drive != nil {
		driving.Go(func() { t.Drive(ctx, n) })
	}
	for voting := true; voting; {
		voting = sleep(ctx, haltCheck) && n.Status().Voting
	}
	stop()
	driving.Wait()
	return n.Close()
}

func (t Twin) liftHalt() error {
	dir, err := datadir.Open(t.Node.DataDir, t.Node.Genesis.ID())
	if err != nil {
		return err
	}
	if err = os.Remove(dir.HaltPath()); errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, dir.Close())
}
