package connectedpeer

import (
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

func (p *player) anySummary(t *tape) rawpeer.Summary {
	s := rawpeer.Summary{Clock: time.Now().Add(mostly(t, 4, 0, time.Minute, -time.Hour, math.MaxInt64, math.MinInt64))}
	s.Decided = several(mostly(t, 8, 1, 0, 2, engine.MaxSpans), func() engine.Span {
		first, last := mostly(t, 4, 1, p.anyInstance(t)), p.anyInstance(t)
		return engine.Span{First: min(first, last), Last: max(first, last)}
	})
	next := p.anyInstance(t)
	s.Open = several(mostly(t, 4, 1, 0, 8, rawpeer.MaxOpen), func() consensus.Instance { next++; return next - 1 })
	return s
}

func (p *player) anyRequest(t *tape) rawpeer.Request {
	q := rawpeer.Request{Kind: mostly(t, 16, rawpeer.AskSummary+rawpeer.RequestKind(t.below(7)), 0, 32, 255), Instance: p.anyInstance(t)}
	if f, ok := p.witness.recall(0); ok && !t.oneIn(3) {
		q.Instance = f.Instance
	}
	switch q.Kind {
	case rawpeer.AskSummary:
		q.Summary = p.anySummary(t)
	case rawpeer.AskTickets:
		q.Iteration, q.Whole = mostly[consensus.Iteration](t, 3, 1, 0, 2, math.MaxUint32), t.oneIn(2)
		q.Held = several(t.below(3), func() rawpeer.Holding {
			return rawpeer.Holding{Claim: p.anyClaim(t, q.Instance), Complete: t.oneIn(4), Senders: p.anySenders(t)}
		})
		q.Held = slices.Repeat(q.Held, mostly(t, 16, 1, rawpeer.MaxClaims/2))
	case rawpeer.AskRecords:
		q.Instance, q.Count = oneOf(t, 1, q.Instance), oneOf(t, 1, 0, 3, rawpeer.MaxRecords)
	case rawpeer.AskBlock, rawpeer.AskSketch, rawpeer.AskParts:
		q.Hash, q.Missing = p.anyHash(t, q.Instance), randomBytes(uint64(t.byte()), oneOf(t, 1, 0, 20_000))
	case rawpeer.AskBundle:
		named, _ := p.witness.lastNamed().Hash()
		q.Hash = mostly(t, 3, named, p.anyHeld(t))
	}
	return q
}

// request asks in the background, and holds each answer to what the witness would.
func (s *seat) request(t *tape) error {
	q, link := s.anyRequest(t), s.link
	s.log.Info("asking", "kind", q.Kind, "instance", q.Instance)
	for range mostly(t, 8, 1, 3, 40) {
		s.sent.Add(int64(len(q.Encode())))
		s.tasks.Go(func() {
			if answer, err := s.witness.ask(link, q); err == nil && len(answer) > len(q.EmptyAnswer()) {
				s.reached.note(served[q.Kind])
			}
		})
	}
	return nil
}

// A manner is a way to answer the subject's requests.
type manner string

const (
	// truthful gives what the player holds, or else what the node behind answers.
	truthful manner = "truthful"
	empty    manner = "empty"
	// inventive makes up a well-formed answer.
	inventive manner = "inventive"
	// tampering changes a true answer in a way that leaves it well-formed.
	tampering manner = "tampering"
	// These two boast in summaries, and never finish any other answer.
	stalling  manner = "stalling"
	trickling manner = "trickling"
)

var manners = []manner{truthful, truthful, empty, inventive, inventive, tampering, stalling, trickling}

// longestAnswer is what the first release accepts.
const longestAnswer = maxBlock + 12<<20

func (s *seat) changeManner(t *tape) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.manner, s.script = oneOf(t, manners...), t.fork()
	s.log.Info("answering", "manner", s.manner)
	return nil
}

// cue returns the choices for one answer.
func (s *seat) cue() (manner, *tape) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.manner, s.script.fork()
}

func (s *seat) answer(_ peer.ID, q rawpeer.Request, a rawpeer.Answer) {
	<-s.witness.joined
	manner, t := s.cue()
	s.reached.note(asked[q.Kind])
	answer := q.EmptyAnswer()
	switch withholds := manner == stalling || manner == trickling; {
	case manner == empty || s.sent.Load() > maxSentBytes && !withholds && q.Kind != rawpeer.AskBundle:
	case manner == inventive || withholds && q.Kind == rawpeer.AskSummary:
		answer = s.invent(t, q)
	case withholds:
		s.withhold(t, a, manner)
		return
	case manner == tampering:
		answer = tamper(t, q, s.truth(q))
	default:
		answer = s.truth(q)
	}
	if q.Kind != rawpeer.AskBundle { // which is paid for with its notice
		s.sent.Add(int64(len(answer)))
	}
	_ = a.Send(answer) // the subject may have given up
}

func (s *seat) withhold(t *tape, a rawpeer.Answer, manner manner) {
	size := oneOf(t, longestAnswer, longestAnswer, maxBlock, 0)
	if size > 0 && a.Promise(size) == nil && manner == trickling {
		drop, pause := make([]byte, oneOf(t, 1, 1000)), oneOf(t, step, time.Second)
		for left := min(size/len(drop)-1, 16); left > 0 && sleep(s.ctx, pause); left-- {
			if _, err := a.Write(drop); err != nil {
				return
			}
		}
	}
	a.Stall()
}

func (p *player) truth(q rawpeer.Request) []byte {
	p.mu.Lock()
	held := p.held[q.Hash]
	p.mu.Unlock()
	if held != nil {
		return held
	}
	answer, err := p.witness.ask(p.witness.links[p.behind.host.ID()], q)
	if err != nil {
		return q.EmptyAnswer()
	}
	return answer
}

func (p *player) invent(t *tape, q rawpeer.Request) []byte {
	switch q.Kind {
	case rawpeer.AskSummary:
		return p.anySummary(t).Encode()
	case rawpeer.AskBlock, rawpeer.AskBundle, rawpeer.AskSketch, rawpeer.AskParts:
		q.Hash = mostly(t, 4, q.Hash, p.anyHeld(t))
		return p.truth(q)
	}
	batch := func() consensus.Certificate {
		c := p.anyClaim(t, q.Instance)
		if f, ok := p.witness.recall(t.below(8)); ok && f.Instance == q.Instance && t.oneIn(2) {
			c = f.Claim
		}
		return consensus.Certificate{Claim: c, Tickets: p.anyTickets(t, q.Instance, c)}
	}
	reply := rawpeer.Reply{Whole: several(mostly(t, 6, 0, 1), batch), Loose: several(t.below(4), batch)}
	other := rawpeer.Request{Kind: rawpeer.AskRecords, Instance: mostly(t, 2, q.Instance, 1, q.Instance-1, q.Instance+1), Count: t.below(4)}
	if honest, err := rawpeer.DecodeReply(p.truth(other)); err == nil {
		reply.Records = honest.Records
	}
	return must.Get(reply.Encode())
}

func tamper(t *tape, q rawpeer.Request, answer []byte) []byte {
	flip := func(data []byte) []byte {
		if data = slices.Clone(data); len(data) > 0 {
			data[(int(t.byte())<<8|int(t.byte()))%len(data)] ^= 1 << t.below(8)
		}
		return data
	}
	if q.Kind >= rawpeer.AskBlock {
		return flip(answer)
	}
	reply, err := rawpeer.DecodeReply(answer)
	if q.Kind == rawpeer.AskSummary || err != nil {
		return answer
	}
	switch t.below(4) {
	case 0:
		reply.Whole, reply.Loose = reply.Loose, reply.Whole
	case 1:
		slices.Reverse(reply.Records)
		for i, cert := range reply.Whole {
			reply.Whole[i].Tickets = slices.Repeat(cert.Tickets[:min(len(cert.Tickets), 1)], len(cert.Tickets))
		}
	case 2:
		if n := len(reply.Records); n > 0 {
			reply.Records[n-1] = flip(reply.Records[n-1])
		}
	case 3:
		if n := len(reply.Records); n > 0 {
			reply.Records[n-1] = reply.Records[n-1][:len(reply.Records[n-1])/2]
		}
	}
	return must.Get(reply.Encode())
}
