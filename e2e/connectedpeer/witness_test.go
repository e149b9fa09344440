package connectedpeer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

// The first release cuts off a peer for this much waste. It may have no use for anything
// that it is sent, as when it is far behind and its mempool is full.
const (
	wastePerSecond, wasteBurst = 4000, 8000
	wasteBytes                 = 1024
	wasteBundle                = 20
	wasteBundleBytes           = 16 << 10
)

const (
	keptFrames = 32
	askTimeout = 5 * time.Second
)

// A witness is an honest neighbour of both nodes. It checks all that they send it, with a
// decoder of its own, and tells the player of the tickets that it hears.
type witness struct {
	*world
	host   host.Host
	peer   *rawpeer.Peer
	proofs eligibility.Verifier
	// joined is closed once links and waste are set.
	joined chan struct{}
	links  map[peer.ID]*rawpeer.Link
	waste  map[peer.ID]*rate.Limiter

	mu    sync.Mutex
	heard []rawpeer.Frame // with tickets, the oldest first
	// named is the latest notice of the subject's that names a bundle.
	named       rawpeer.Notice
	candidacies rawpeer.Frame // the latest
}

func newWitness(w *world) *witness {
	v := &witness{
		world: w, host: w.newHost(w.net.NewMachine(0)), proofs: w.genesis.Lottery.NewVerifier(),
		joined: make(chan struct{}), links: map[peer.ID]*rawpeer.Link{}, waste: map[peer.ID]*rate.Limiter{},
	}
	v.peer = rawpeer.New(v.host, rawpeer.Config{
		NetworkID: w.genesis.ID(), Dialect: w.plan.witness,
		OnRPC: v.onRPC, OnFrame: v.onFrame, OnNotice: v.onNotice, OnMalformed: w.punish,
	})
	return v
}

func (v *witness) join() {
	defer close(v.joined)
	for _, m := range [...]*member{v.subject, v.behind} {
		link := must.Get(v.peer.Dial(v.ctx, m.info(), rawpeer.Tickets, rawpeer.Transactions))
		v.links[m.host.ID()], v.waste[m.host.ID()] = link, rate.NewLimiter(wastePerSecond, wasteBurst)
		if err := link.Graft(rawpeer.Tickets, rawpeer.Transactions); err != nil {
			v.t.Fatal(err)
		}
	}
}

// punish fails the test, unless err is nil.
func (w *world) punish(from peer.ID, err error) {
	if name := w.subject.name; err != nil {
		if from == w.behind.host.ID() {
			name = w.behind.name
		}
		w.t.Errorf("%s: %s sent what an honest peer would punish: %v", time.Now().UTC().Format("04:05.000"), name, err)
	}
}

func (v *witness) charge(from peer.ID, cost int) {
	if v.plan.witness == rawpeer.FirstRelease && !v.waste[from].AllowN(time.Now(), cost) {
		v.punish(from, errors.New("more messages than the first release allows to be useless"))
	}
}

func (v *witness) onRPC(from peer.ID, rpc *pb.RPC) {
	<-v.joined
	parts := []proto.Message{rpc, rpc.Partial, rpc.Control}
	for _, m := range rpc.Publish {
		if parts = append(parts, m); len(m.From)+len(m.Seqno)+len(m.Signature)+len(m.Key) > 0 {
			v.punish(from, errors.New("a notice with an author or a signature"))
		}
	}
	for _, m := range parts {
		if unknown := m.ProtoReflect().GetUnknown(); len(unknown) > 0 {
			v.punish(from, fmt.Errorf("%d bytes of unknown fields", len(unknown)))
		}
	}
	v.charge(from, max(1, len(rpc.Publish))+(128+proto.Size(rpc.Partial))/wasteBytes)
}

func (v *witness) onFrame(from peer.ID, f rawpeer.Frame) {
	if v.plan.witness == rawpeer.FirstRelease && (f.Own || f.Direct || f.Candidacies || f.Sketch != nil) {
		v.punish(from, errors.New("a flag that the first release does not know"))
	}
	if f.Candidacies {
		v.punish(from, v.checkCandidacies(f))
		return
	}
	v.punish(from, v.checkTickets(f.Instance, consensus.Certificate{Claim: f.Claim, Tickets: f.Tickets}, false))
	for _, sender := range slices.Concat(f.Have, f.Want) {
		if int64(sender) >= int64(v.genesis.Roster().Len()) {
			v.punish(from, fmt.Errorf("a frame that names the sender %d", sender))
		}
	}
	if f.Block != nil && (v.protocol != eligibility.Chain || f.Claim.Kind != consensus.Propose) {
		v.punish(from, fmt.Errorf("a block with %s", f.Claim))
	}
	if slices.Contains(f.Have, v.playerIndex()) || slices.ContainsFunc(f.Tickets, func(t consensus.Ticket) bool { return t.Sender == v.playerIndex() }) {
		v.reached.note(ticketRelayed)
	}
	if len(f.Tickets) > 0 {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.heard = append(v.heard[max(0, len(v.heard)-keptFrames+1):], f)
	}
}

func (v *witness) checkCandidacies(f rawpeer.Frame) (err error) {
	setup := v.genesis.Setup(f.Instance)
	setup.Seed, _ = f.Claim.Value.Hash()
	for _, t := range f.Tickets {
		_, bad := consensus.Verifier{Setup: setup, Proofs: v.proofs}.Candidacy(t)
		err = errors.Join(err, bad)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.candidacies = f
	return err
}

func (v *witness) lastCandidacies() rawpeer.Frame {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.candidacies
}

func (w *world) playerIndex() keys.Index {
	i, _ := w.genesis.Roster().Find(w.genesis.Lottery.PublicKey(w.playerKey))
	return i
}

// checkTickets holds them to a certificate's threshold if they are said to be whole.
func (v *witness) checkTickets(k consensus.Instance, batch consensus.Certificate, whole bool) error {
	setup, known := v.setup(k)
	if !known {
		return fmt.Errorf("%s at height %d, which has not begun", batch.Claim, k)
	}
	err, verifier := setup.Check(batch.Claim), consensus.Verifier{Setup: setup, Proofs: v.proofs}
	switch {
	case err != nil:
	case whole:
		_, err = verifier.Certificate(batch)
	case len(batch.Tickets) > setup.Roster.Len():
		err = fmt.Errorf("%d tickets of %d senders", len(batch.Tickets), setup.Roster.Len())
	case len(batch.Tickets) > 0:
		_, err = verifier.Tickets(batch.Claim, batch.Tickets)
	}
	return err
}

func (v *witness) onNotice(from peer.ID, n rawpeer.Notice, via rawpeer.Route) {
	<-v.joined
	take := func(b rawpeer.Bundle) {
		if txs, err := b.Read(via); err != nil {
			v.punish(from, err)
		} else if v.charge(from, wasteBundle+len(b)/wasteBundleBytes); slices.ContainsFunc(txs, isPlayers) {
			v.reached.note(map[bool]milestone{true: txGossiped, false: txSentDirect}[via == rawpeer.Gossiped])
		}
	}
	if b, ok := n.Bundle(); ok {
		take(b)
		return
	}
	if from == v.subject.host.ID() {
		v.mu.Lock()
		v.named = n
		v.mu.Unlock()
	}
	hash, _ := n.Hash()
	if answer, err := v.ask(v.links[from], rawpeer.Request{Kind: rawpeer.AskBundle, Hash: hash}); err == nil && len(answer) > 0 {
		take(answer)
		v.reached.note(bundlePulled)
	}
}

// ask checks the answer. A node is free to give none.
func (v *witness) ask(link *rawpeer.Link, q rawpeer.Request) ([]byte, error) {
	ctx, cancel := context.WithTimeout(v.ctx, askTimeout)
	defer cancel()
	answer, err := link.Ask(ctx, q)
	if err == nil {
		v.punish(link.To(), v.checkAnswer(q, answer))
	}
	return answer, err
}

func (v *witness) checkAnswer(q rawpeer.Request, answer []byte) error {
	switch q.Kind {
	case rawpeer.AskSummary:
		_, err := rawpeer.DecodeSummary(answer)
		return err
	case rawpeer.AskTickets, rawpeer.AskRecords:
		reply, err := rawpeer.DecodeReply(answer)
		for i, batch := range slices.Concat(reply.Whole, reply.Loose) {
			err = errors.Join(err, v.checkTickets(q.Instance, batch, i < len(reply.Whole)))
		}
		return err
	case rawpeer.AskBundle:
		if len(answer) > 0 && rawpeer.Bundle(answer).Hash() != q.Hash {
			return errors.New("another bundle than was asked for")
		}
	}
	return nil
}

// recall returns a frame with valid tickets, counting back from the latest.
func (v *witness) recall(back int) (f rawpeer.Frame, ok bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.heard) == 0 {
		return f, false
	}
	return v.heard[len(v.heard)-1-back%len(v.heard)], true
}

func (v *witness) lastNamed() rawpeer.Notice {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.named
}

// ticketsOf returns those heard for a claim, with repeats.
func (v *witness) ticketsOf(k consensus.Instance, c consensus.Claim) (tickets []consensus.Ticket) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, f := range v.heard {
		if f.Instance == k && f.Claim == c {
			tickets = append(tickets, f.Tickets...)
		}
	}
	return tickets
}
