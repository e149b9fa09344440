package chain

import (
	"context"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// A workshop makes blocks by hand with all of the keys, the same ones in each run.
type workshop struct {
	*Driver
	t   testing.TB
	now time.Time
}

// tally is an application that counts transactions. The transaction "join" adds validator 4.
type tally struct {
	Base
	count byte
	key   keys.PublicKey
}

func (a *tally) Start(_ context.Context, g *genesis.Genesis) (State, error) {
	a.key = g.Lottery.PublicKey(chaintest.Secret(4))
	return State{Signers: true}, nil
}

func (a *tally) Apply(_ context.Context, b *Block) (o Outcome, _ error) {
	for _, tx := range b.Txs {
		if a.count++; string(tx) == "join" {
			o.Validators = []keys.Member{{Key: a.key, Stake: 2}}
		}
	}
	o.Hash = []byte{a.count}
	return o, nil
}

func (a *tally) Query(context.Context, Query) (Answer, error) {
	return Answer{Value: []byte{a.count}}, nil
}

func newWorkshop(t testing.TB) *workshop {
	w := &workshop{t: t, now: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)}
	g, err := genesis.New(genesis.Options{
		Start:      w.now,
		Validators: genesis.ValidatorsOf(nil, chaintest.Secret(0), chaintest.Secret(1), chaintest.Secret(2), chaintest.Secret(3)),
		Timing:     consensus.Timing{Step: time.Second, Window: time.Second, Cap: time.Minute},
		Chain:      genesis.Chain{MaxBlockSize: 8 << 10, MaxTxSize: 4 << 10, ClockTolerance: time.Minute},
	})
	w.ok(err)
	w.Driver, err = New(context.Background(), Config{
		Genesis: g, App: &tally{}, Voter: engine.NewVoter(g.Lottery, chaintest.Secret(0)), Now: func() time.Time { return w.now },
	})
	w.ok(err)
	t.Cleanup(func() { w.ok(w.Close()) })
	return w
}

func (w *workshop) ok(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *workshop) height() *height {
	h, err := w.newHeight(&chaintest.Port{}, nil)
	w.ok(err)
	return h
}

// block is a sound next block, but for the change.
func (w *workshop) block(change func(*Block), txs ...string) *Block {
	b, err := w.height().draft()
	w.ok(err)
	for _, tx := range txs {
		b.Txs = append(b.Txs, []byte(tx))
	}
	if change != nil {
		change(b)
	}
	b.txHashes = hashEach(b.Txs)
	w.ok(b.seal())
	return b
}

func ticket(setup *consensus.Setup, sender keys.Index, kind consensus.Kind, block consensus.Hash) consensus.Verified {
	drawer := consensus.Drawer{Setup: setup, Self: sender, Prover: setup.Lottery.NewProver(chaintest.Secret(int(sender)))}
	v, _ := drawer.Draw(consensus.Claim{Kind: kind, Iteration: 1, Value: consensus.HashValue(block)})
	return v
}

// record certifies the block with the tickets of the senders.
func (w *workshop) record(b *Block, kind consensus.Kind, senders ...keys.Index) []byte {
	var cert consensus.Certificate
	setup := w.height().setup
	for _, sender := range senders {
		v := ticket(setup, sender, kind, b.Hash())
		cert.Claim, cert.Tickets = v.Claim(), append(cert.Tickets, v.Ticket())
	}
	record, err := encodeRecord(cert, b.encoded)
	w.ok(err)
	return record
}

func (w *workshop) decide(b *Block) {
	senders := []keys.Index{0, 1, 2, 4}[:w.height().setup.Roster.Len()-1]
	w.ok(w.Import(b.Height, [][]byte{w.record(b, consensus.Commit, senders...)}))
	w.now = w.now.Add(time.Second)
}

// offence is the sender's equivocation at a stored height.
func (w *workshop) offence(height consensus.Instance, sender keys.Index, kind consensus.Kind) Evidence {
	v, _, err := w.verifierAt(height)
	w.ok(err)
	return evidenceOf(v.Setup, ticket(v.Setup, sender, kind, consensus.Hash{2}), ticket(v.Setup, sender, kind, consensus.Hash{1}))
}

// history makes four blocks. The second has evidence, and the fourth a fifth validator.
func (w *workshop) history() *workshop {
	w.decide(w.block(nil, "old"))
	w.decide(w.block(func(b *Block) { b.Evidence = []Evidence{w.offence(1, 3, consensus.Vote)} }, "join", "other"))
	w.decide(w.block(nil))
	w.decide(w.block(nil, "new"))
	return w
}

func (w *workshop) export(height consensus.Instance) []byte {
	record, err := w.Export(height)
	w.ok(err)
	return record
}
