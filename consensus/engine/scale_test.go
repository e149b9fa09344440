//go:build unix

package engine_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// BenchmarkHeight feeds one validator the ECVRF tickets of a whole height, in batches
// of 32, until it decides. It has seen none of the keys before. Setting up a million
// validators takes some minutes, as each must draw three times.
func BenchmarkHeight(b *testing.B) {
	for _, validators := range []int{10_000, 1_000_000} {
		var h *height
		b.Run(fmt.Sprint(validators), func(b *testing.B) {
			if h == nil {
				h = drawHeight(b, validators)
			}
			runtime.GC()
			tickets, before := 0, usage(b)
			for b.Loop() {
				tickets += h.feed(b)
			}
			after := usage(b)
			cpu := after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(cpu)/1e3/float64(tickets), "cpu-µs/ticket")
			b.ReportMetric(float64(tickets)/float64(b.N), "tickets/height")
			// All that the process has ever mapped, so the setting up is in it too.
			b.ReportMetric(float64(memory.Sys)/1e6, "peak-MB")
		})
	}
}

func usage(b *testing.B) (u syscall.Rusage) {
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
		b.Fatal(err)
	}
	return u
}

type height struct {
	setup    *consensus.Setup
	messages []consensus.Certificate
}

var heightsBlock = []byte{0}

func drawHeight(b *testing.B, validators int) *height {
	s := setupOf(b, eligibility.Chain, eligibility.ECVRF(), equalStakes(validators)...)
	fifth, err := eligibility.ParseShare("1/5")
	if err == nil {
		s.Committee, err = eligibility.Size(eligibility.Request{Protocol: eligibility.Chain, Nodes: s.Roster.Total(), Corrupt: fifth})
	}
	if err != nil {
		b.Fatal(err)
	}
	s.Timing = consensus.Timing{Step: time.Hour}
	h := &height{setup: s}
	for _, kind := range []consensus.Kind{consensus.Propose, consensus.Vote, consensus.Commit} {
		h.messages = append(h.messages, consensus.Certificate{Claim: consensus.Claim{Kind: kind, Iteration: 1, Value: consensus.HashValue(sha256.Sum256(heightsBlock))}})
	}
	for i := 1; i < validators; i++ {
		drawer := consensus.Drawer{Setup: s, Self: keys.Index(i), Prover: s.Lottery.NewProver(secretOf(i))}
		for j, m := range h.messages {
			if v, won := drawer.Draw(m.Claim); won {
				h.messages[j].Tickets = append(m.Tickets, v.Ticket())
			}
		}
	}
	return h
}

// feed returns how many tickets the node verified.
func (h *height) feed(b *testing.B) (verified int) {
	e, err := engine.New(engine.Config{
		Setup: h.setup, Voter: engine.NewVoter(h.setup.Lottery, secretOf(0)), Network: new(wires), Journal: engine.NoJournal{}, Blocks: blocks{},
	})
	if err != nil {
		b.Fatal(err)
	}
	e.Begin(consensus.Value{})
	ctx, cancel := context.WithTimeout(b.Context(), time.Minute)
	defer cancel()
	done := make(chan error, 1)
	go func() {
		_, err := e.Run(ctx)
		done <- err
	}()
	if _, err := e.Pool().DeliverBlock(h.messages[0].Claim.Value, heightsBlock); err != nil {
		b.Fatal(err)
	}
	for _, m := range h.messages {
		for batch := range slices.Chunk(m.Tickets, 32) {
			fresh, err := e.Pool().Deliver(m.Claim, batch)
			if err != nil {
				b.Fatal(err)
			}
			verified += len(fresh)
		}
	}
	if err := <-done; err != nil {
		b.Fatal(err)
	}
	return verified
}
