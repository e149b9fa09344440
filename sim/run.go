package sim

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
)

// Trials run side by side only while they hold about this many nodes in all.
const concurrentNodes = 1_000_000

// Run plays the trials of c. The same Config gives the same Result, on any number
// of processors. A violation is a result and not an error; an adversary that breaks
// the rules of the model is one.
func Run(ctx context.Context, c Config) (*Result, error) {
	c, committee, err := c.resolve()
	if err != nil {
		return nil, err
	}
	nodes, err := newPopulation(ctx, c.Nodes, c.Lottery)
	if err != nil {
		return nil, err
	}
	play := func(seed Seed, trace *Trace) (Trial, error) {
		trial, err := newWorld(ctx, c, committee, nodes, seed, trace).play()
		if err != nil {
			return trial, fmt.Errorf("the trial with seed %d: %w", seed, err)
		}
		return trial, nil
	}

	trials := make([]Trial, c.Trials)
	workers := min(runtime.GOMAXPROCS(0), c.Trials, max(1, concurrentNodes/c.Nodes))
	if err := forEach(c.Trials, workers, func(i int) (err error) {
		trials[i], err = play(c.Seed+Seed(i), nil)
		return err
	}); err != nil {
		return nil, err
	}

	// Tracing costs more than a trial does, so the one that is wanted is played again.
	result := summarize(committee, c.Budget, trials)
	if seed := result.FirstFailingSeed; seed != nil || c.Trace {
		if seed == nil {
			seed = &c.Seed
		}
		result.Trace = new(Trace)
		if result.Trace.Trial, err = play(*seed, result.Trace); err != nil {
			return nil, err
		}
		if result.Trace.Trial != trials[*seed-c.Seed] {
			return nil, fmt.Errorf("the trial with seed %d went differently when replayed: an adversary must take all its chances from World.Rand", *seed)
		}
	}
	return result, nil
}

// forEach calls do for 0 to n-1, and returns the error of the lowest that failed.
func forEach(n, workers int, do func(i int) error) error {
	var (
		next   atomic.Int64
		failed atomic.Bool
		group  sync.WaitGroup
	)
	errs := make([]error, n)
	for range workers {
		group.Go(func() {
			for !failed.Load() {
				i := int(next.Add(1) - 1)
				if i >= n {
					return
				}
				if errs[i] = do(i); errs[i] != nil {
					failed.Store(true)
				}
			}
		})
	}
	group.Wait()
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
