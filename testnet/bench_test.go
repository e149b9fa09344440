package testnet_test

import (
	"fmt"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/testnet"
)

func BenchmarkConnect(b *testing.B) {
	for b.Loop() {
		network, err := testnet.Start(b.Context(), testnet.Config{Nodes: 100})
		if err != nil {
			b.Fatal(err)
		}
		b.StopTimer()
		if err := network.Close(); err != nil {
			b.Fatal(err)
		}
		b.StartTimer()
	}
}

func BenchmarkAgree(b *testing.B) {
	for _, nodes := range []int{100, 500} {
		b.Run(fmt.Sprint(nodes), func(b *testing.B) {
			network := start(b, testnet.Config{Nodes: nodes, Corrupt: share(b, "0.1")})
			var bytes, tickets float64
			for b.Loop() {
				result, err := network.Agree(b.Context(), consensus.SplitInputs)
				if err != nil {
					b.Fatal(err)
				}
				bytes, tickets = bytes+result.BytesPerNode, tickets+result.TicketsPerNode
			}
			b.ReportMetric(bytes/tickets, "B/ticket")
		})
	}
}
