package testnet

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
)

const (
	// A run is given up after patientIterations, or after hopelessIterations if more
	// hosts are faulty than it tolerates. phase-king ends by itself.
	patientIterations  = 128
	hopelessIterations = 8
	hopelessSteps      = 60
)

// overrun reports whether more hosts are faulty than the committee tolerates.
func (n *Network) overrun() bool { return n.cfg.Faulty > int(n.setup.Committee.Corrupt) }

func (n *Network) exhausted(iteration consensus.Iteration) error {
	limit := consensus.Iteration(patientIterations)
	if n.overrun() {
		limit = hopelessIterations
	}
	if iteration <= limit || n.cfg.Protocol == eligibility.PhaseKing {
		return nil
	}
	return fmt.Errorf("gave up after %d iterations", limit)
}

// limit is how long a run may take, or a chain's next block. On the wall clock, hosts
// that wait for good look just like slow ones, so a hopeless run may be cut short.
func (n *Network) limit(cutShort bool) time.Duration {
	if cutShort && n.overrun() {
		return min(n.cfg.Timeout, hopelessSteps*n.setup.Timing.Step)
	}
	return n.cfg.Timeout
}

// wait returns when every honest host has ended, or with the reason to give up. In a chain,
// blocks says how many have been made, and each starts the limit again.
func (n *Network) wait(ctx context.Context, record *recorder, limit time.Duration, blocks func() (made, of int)) error {
	timeout, ticker := time.NewTimer(limit), time.NewTicker(progressPause)
	defer timeout.Stop()
	defer ticker.Stop()
	for made := 0; ; {
		select {
		case <-record.over:
			return record.failure()
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-timeout.C:
			if blocks == nil {
				return fmt.Errorf("timed out after %s", limit)
			}
			if now, _ := blocks(); now == made {
				return fmt.Errorf("no block in %s", limit)
			}
		case <-ticker.C:
		}
		progress := record.progress(Agreeing)
		err := n.exhausted(progress.Iteration)
		if blocks != nil {
			progress.Stage, err = MakingBlocks, cmp.Or(record.failure(), err)
			if progress.Done, progress.Total = blocks(); progress.Done > made {
				made = progress.Done
				timeout.Reset(limit)
			}
		}
		if n.cfg.Progress(progress); err != nil {
			return err
		}
	}
}
