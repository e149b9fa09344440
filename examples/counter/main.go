// Command counter runs one peer of a replicated sum. Its argument is a home folder.
package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

type counter struct {
	chain.Base // keeps nothing on disk, so each start replays the blocks
	total      int64
}

// Apply gets the same final blocks on every peer, in the same order.
func (c *counter) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	results := make([]chain.Result, len(b.Txs))
	for i, tx := range b.Txs {
		if n, err := strconv.ParseInt(string(tx), 10, 32); err != nil {
			results[i] = chain.Result{Code: 1, Log: "not a 32-bit number"}
		} else {
			c.total += n
		}
	}
	// Peers compare the hash, and one that differs stops. A state this small is its own.
	return chain.Outcome{Hash: fmt.Append(nil, c.total), Results: results}, nil
}

func (c *counter) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{Value: fmt.Append(nil, c.total)}, nil
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: counter HOME")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	h, err := home.Load(home.Dir(os.Args[1]))
	if err == nil {
		err = daemon.Run(ctx, h, new(counter), slog.Default())
	}
	if stop(); err != nil {
		log.Fatal(err)
	}
}
