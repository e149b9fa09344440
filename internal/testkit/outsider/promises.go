package outsider

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// answerRoom is what version 1 lets an answer hold besides a block.
const answerRoom = 12 << 20

// An answerer reports whether it has dealt with a request. If not, the plain answer goes.
type answerer func(*identity, rawpeer.Request, rawpeer.Answer) bool

// only leaves the other kinds of request alone.
func (f answerer) only(kinds ...rawpeer.RequestKind) answerer {
	return func(id *identity, q rawpeer.Request, a rawpeer.Answer) bool {
		return slices.Contains(kinds, q.Kind) && f(id, q, a)
	}
}

// promisedSize is mostly the largest answer, which buys the most time and memory.
func (o *outsider) promisedSize() int {
	return oneOf(o, o.MaxBlockSize+answerRoom, o.MaxBlockSize+answerRoom, o.MaxBlockSize, o.MaxBlockSize/16)
}

// stall sends nothing, or only an answer's length.
func stall(o *outsider) answerer {
	size, promises := o.promisedSize(), between(o, 0, 3) > 0
	return func(_ *identity, _ rawpeer.Request, a rawpeer.Answer) bool {
		o.count(func(s *Stats) { s.Withheld++ })
		if !promises || a.Promise(size) == nil {
			a.Stall()
		}
		return true
	}
}

// trickle always has a few more bytes on the way, and never the last.
func trickle(o *outsider) answerer {
	size, pause := o.promisedSize(), between(o, 50*time.Millisecond, 900*time.Millisecond)
	drop := make([]byte, oneOf(o, 1, 100, 4<<10))
	return func(id *identity, _ rawpeer.Request, a rawpeer.Answer) bool {
		o.count(func(s *Stats) { s.Withheld++ })
		err := a.Promise(size)
		for left := size; err == nil && left > len(drop); left -= len(drop) {
			if sleep(id.ctx, pause) != nil || o.spend(id.ctx, 1, len(drop)) != nil {
				return true
			}
			_, err = a.Write(drop)
		}
		if err == nil {
			a.Stall()
		}
		return true
	}
}

func withhold(o *outsider) answerer { return oneOf(o, stall, stall, trickle)(o) }

// promiseBlock passes a proposal on without its block, and says that it has the block.
func promiseBlock(id *identity, from peer.ID, f rawpeer.Frame) {
	if _, isBlock := f.Claim.Value.Hash(); isBlock && f.Claim.Kind == consensus.Propose {
		id.tellOthers(from, rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, HasBlock: true, Tickets: f.Tickets})
	}
}

func promisedBlocks(o *outsider) behaviour {
	return behaviour{listens: true, hear: promiseBlock, answer: withhold(o).only(rawpeer.AskBlock)}
}

func promiseBundles(count int) act {
	return func(l *link) error {
		notices := make([]rawpeer.Notice, count)
		for i := range notices {
			notices[i] = rawpeer.HashNotice(l.randomHash())
		}
		return l.notify(notices...)
	}
}

func promisedBundles(o *outsider) behaviour {
	return behaviour{
		acts:   []act{every(between(o, 500*time.Millisecond, 4*time.Second), promiseBundles(between(o, 24, 64)))},
		answer: withhold(o).only(rawpeer.AskBundle),
	}
}

// promiseTickets offers all the tickets of the step after the one that it has heard of.
func promiseTickets(id *identity, _ peer.ID, f rawpeer.Frame) {
	next := f.Claim
	switch f.Claim.Kind {
	case consensus.Propose:
		next.Kind = consensus.Vote
	case consensus.Vote:
		next.Kind = consensus.Commit
	default:
		return
	}
	id.tellOthers("", rawpeer.Frame{Instance: f.Instance, Claim: next, Have: id.heard.validators()})
}

func promisedTickets(o *outsider) behaviour {
	return behaviour{listens: true, hear: promiseTickets, answer: withhold(o).only(rawpeer.AskTickets)}
}

// boast is a summary that is ahead by so many instances.
func (o *outsider) boast(lead consensus.Instance) rawpeer.Summary {
	return rawpeer.Summary{Clock: time.Now(), Decided: []engine.Span{{First: 1, Last: o.heard.instance() + lead}}}
}

func claimHeight(lead consensus.Instance) act {
	return func(l *link) error {
		data, err := l.ask(rawpeer.Request{Kind: rawpeer.AskSummary, Summary: l.boast(lead)}.Encode())
		theirs, _ := rawpeer.DecodeSummary(data) // a bad one tells nothing
		l.heard.summary(theirs)
		return err
	}
}

func falseHeight(o *outsider) behaviour {
	lead, records := oneOf[consensus.Instance](o, 2, 50, 1<<20, 1<<60), withhold(o).only(rawpeer.AskRecords)
	if between(o, 0, 3) == 0 {
		records = records.only() // it owns up at once, and then claims the same again
	}
	return behaviour{
		acts: []act{every(between(o, 200*time.Millisecond, 2*time.Second), claimHeight(lead))},
		answer: func(id *identity, q rawpeer.Request, a rawpeer.Answer) bool {
			if q.Kind != rawpeer.AskSummary {
				return records(id, q, a)
			}
			_ = a.Send(o.boast(lead).Encode()) // the asker may have gone
			return true
		},
	}
}

// inviting gives a node every reason to ask it something.
func inviting(o *outsider, answer answerer) behaviour {
	pause := between(o, 500*time.Millisecond, 2*time.Second)
	return behaviour{
		acts:    []act{every(pause, claimHeight(10)), every(pause, promiseBundles(between(o, 1, 4)))},
		listens: true, answer: answer,
		hear: func(id *identity, from peer.ID, f rawpeer.Frame) {
			promiseBlock(id, from, f)
			promiseTickets(id, from, f)
		},
	}
}
