package sim

import (
	"context"
	"encoding/binary"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A population is the nodes' keys. The trials of a run share it, and differ in
// their network id, which redraws every ticket.
type population struct {
	roster  *keys.Roster
	words   []uint64             // the keys, for the oracle
	provers []eligibility.Prover // or for a real lottery
}

func newPopulation(ctx context.Context, n int, lottery eligibility.Lottery) (*population, error) {
	p := new(population)
	members := make([]keys.Member, n)
	for i := range members {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		var seed [32]byte
		binary.BigEndian.PutUint64(seed[:], uint64(i))
		secret := keys.FromSeed(seed)
		members[i].Stake = 1
		if lottery == nil {
			members[i].Key = (*oracle)(nil).PublicKey(secret)
			p.words = append(p.words, binary.BigEndian.Uint64(members[i].Key))
		} else {
			members[i].Key = lottery.PublicKey(secret)
			p.provers = append(p.provers, lottery.NewProver(secret))
		}
	}
	var err error
	p.roster, err = keys.NewRoster(members)
	return p, err
}

// A drum draws for many nodes at once. Every ticket comes from a consensus.Drawer;
// with the oracle, losers are sifted out before they reach it.
type drum struct {
	ctx    context.Context
	setup  *consensus.Setup
	nodes  *population
	oracle *oracleProver // nil with a real lottery
	sifted []keys.Index
}

// winners returns those of the nodes that win for c. The slice is reused.
func (d *drum) winners(c consensus.Claim, nodes []keys.Index) []keys.Index {
	won := d.sifted[:0]
	if d.oracle == nil || c.Kind == consensus.Send {
		for _, node := range nodes {
			if d.ctx.Err() == nil && d.drawer(node).Wins(c) {
				won = append(won, node)
			}
		}
	} else {
		digest, chance := d.oracle.oracle.digestOf(d.setup.LotteryInput(c)), d.setup.Chance(c.Kind)
		for _, node := range nodes {
			if wins(mix(digest^d.nodes.words[node]), chance) {
				won = append(won, node)
			}
		}
	}
	d.sifted = won
	return won
}

// tickets returns those that the nodes win for c.
func (d *drum) tickets(c consensus.Claim, nodes []keys.Index) []consensus.Verified {
	winners := d.winners(c, nodes)
	tickets := make([]consensus.Verified, 0, len(winners))
	for _, node := range winners {
		if ticket, won := d.drawer(node).Draw(c); won {
			tickets = append(tickets, ticket)
		}
	}
	return tickets
}

// drawer is good until the next call.
func (d *drum) drawer(node keys.Index) consensus.Drawer {
	if d.oracle == nil {
		return consensus.Drawer{Setup: d.setup, Self: node, Prover: d.nodes.provers[node]}
	}
	d.oracle.key = d.nodes.words[node]
	return consensus.Drawer{Setup: d.setup, Self: node, Prover: d.oracle}
}
