package outsider

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// offerRun leaves out the link where the first release's protocol is spoken, which has none.
func (l *link) offerRun(after consensus.Hash, txs ...[]byte) error {
	if l.route == rawpeer.Gossiped {
		after = consensus.Hash{}
	}
	return l.offer(rawpeer.NewBundle(l.random.Uint64(), txs...).After(after))
}

func falseLinks(o *outsider) behaviour {
	size := min(oneOf(o, 0, 0, rawpeer.MaxNotice), o.MaxTxSize)
	return doing(func(l *link) error {
		a, b := o.supply.tx(size), o.supply.tx(size)
		switch o.random.IntN(4) {
		case 0:
			return l.offerRun(o.randomHash(), a, b)
		case 1:
			return l.offerRun(chain.TxHash(b), a, b)
		case 2:
			return errors.Join(l.offerRun(chain.TxHash(b), a), l.offerRun(chain.TxHash(a), b))
		}
		err := l.offerRun(chain.TxHash(a), b)
		_ = sleep(l.ctx, between(o, 0, 600*time.Millisecond))
		return errors.Join(err, l.offerRun(consensus.Hash{}, a))
	})
}

func echo(o *outsider) behaviour {
	// Each target's notices wait in heard to be read, and others' transactions in toSend.
	heard, toSend := map[peer.ID]chan rawpeer.Notice{}, map[peer.ID]chan []byte{}
	for _, target := range o.Targets {
		heard[target.ID], toSend[target.ID] = make(chan rawpeer.Notice, outboxSize), make(chan []byte, outboxSize)
	}
	read := func(l *link) error {
		n, err := next(l.ctx, heard[l.raw.To()])
		bundle, _ := n.Bundle()
		if hash, named := n.Hash(); named {
			bundle, err = l.ask(rawpeer.Request{Kind: rawpeer.AskBundle, Hash: hash}.Encode())
		}
		_, txs, _ := bundle.Run() // a bad one tells nothing
		for _, tx := range txs {
			for _, queue := range toSend {
				if !bytes.HasPrefix(tx, []byte(supplyKey)) {
					put(queue, tx)
				}
			}
		}
		return err
	}
	send := func(l *link) error {
		tx, err := next(l.ctx, toSend[l.raw.To()])
		if err != nil {
			return err
		}
		own := o.supply.tx(0)
		after := oneOf(o, consensus.Hash{}, o.randomHash(), chain.TxHash(own))
		return l.offerRun(after, oneOf(o, [][]byte{tx}, [][]byte{tx, own}, [][]byte{own, tx})...)
	}
	return behaviour{acts: []act{read, send}, notice: func(from peer.ID, n rawpeer.Notice) { put(heard[from], n) }}
}

// put drops what the queue has no room for.
func put[T any](queue chan<- T, item T) {
	select {
	case queue <- item:
	default:
	}
}

func next[T any](ctx context.Context, queue <-chan T) (item T, err error) {
	select {
	case item = <-queue:
	case <-ctx.Done():
	}
	return item, ctx.Err()
}

func barriers(o *outsider) behaviour {
	count := oneOf(o, 1, 20, 300)
	return doing(func(l *link) error {
		txs := make([][]byte, count)
		for i := range txs {
			txs[i] = rawpeer.Barrier(o.random.Uint64())
		}
		return l.offerRun(consensus.Hash{}, txs...)
	})
}

func badEnvelopes(o *outsider) behaviour {
	return doing(func(l *link) error {
		bad, tx := rawpeer.MalformedEnvelope(o.random), o.supply.tx(0)
		return l.offerRun(oneOf(o, consensus.Hash{}, chain.TxHash(bad)), tx, bad, rawpeer.Tagged(o.random.Uint64(), tx))
	})
}
