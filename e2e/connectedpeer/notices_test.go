package connectedpeer

import (
	"bytes"
	"fmt"
	"slices"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// All the player's transactions set one key, so the application's state does not grow.
const playersKey = "player"

func isPlayers(tx []byte) bool { return bytes.HasPrefix(tx, []byte(playersKey)) }

func (p *player) tx(serial, size int) []byte {
	return append(kv.Set(playersKey, fmt.Sprint(serial)), make([]byte, size)...)
}

// anyTxs are mostly new and valid.
func (p *player) anyTxs(t *tape) [][]byte {
	count, size := mostly(t, 16, oneOf(t, 1, 1, 0, 3, 20), 300, rawpeer.MaxBundleTxs), 0
	if limit := p.genesis.Chain.MaxTxSize; count <= 3 {
		size = mostly(t, 2, 0, 900, 3000, max(limit-32, 0), limit)
	}
	txs := several(count, func() []byte {
		p.serial++
		return p.tx(p.serial, size)
	})
	if count > 0 && t.oneIn(3) {
		txs[t.below(min(count, 256))] = oneOf(t, txs[0], p.tx(p.serial-count-t.below(4), 0), nil, []byte("no equals sign"),
			kv.SetStake(p.genesis.Lottery.PublicKey(p.playerKey), 100, ""),
			rawpeer.Barrier(uint64(p.serial)), rawpeer.Tagged(1, txs[0]), rawpeer.Tagged(1, nil))
	}
	return txs
}

func (s *seat) sendNotices(t *tape) error {
	txs, fresh, promised := s.anyTxs(t), t.oneIn(2), t.oneIn(6)
	route := oneOf(t, rawpeer.Direct, rawpeer.DirectTrusted, rawpeer.Gossiped)
	if s.link.Dialect() == rawpeer.FirstRelease && !t.oneIn(8) {
		route = rawpeer.Gossiped
	}
	padding, signed, byName := mostly(t, 6, 0, 1, 2000, rawpeer.MaxRPC/3), t.oneIn(seldom), t.oneIn(8)
	s.log.Info("sending", "txs", len(txs), "route", route, "padding", padding, "promised", promised)
	nonce := uint64(t.byte()) << 32
	var after consensus.Hash
	if t.oneIn(3) {
		after = chain.TxHash(s.tx(s.serial+2-t.below(8), 0)) // earlier, in the run, or yet to come
	}
	return s.repeat(t, func() error {
		if nonce++; fresh {
			s.serial++
			txs = slices.Concat(txs[min(len(txs), 1):], [][]byte{s.tx(s.serial, 0)})
		}
		bundle := rawpeer.NewBundle(nonce, txs...).After(after)
		notice := bundle.Notice()
		if byName || promised {
			notice = rawpeer.HashNotice(bundle.Hash())
		}
		// Each transaction costs the nodes about as much as this many bytes do.
		const txBytes = 200
		if s.sent.Add(int64(len(bundle) + txBytes*len(txs))); !promised {
			s.hold(bundle.Hash(), bundle)
		}
		if route != rawpeer.Gossiped {
			return s.link.SendNotice(notice, route)
		}
		rpc := notice.RPC(padding)
		if signed {
			oneOf(t, func(m *pb.Message) { m.From, m.Seqno = []byte(s.host.ID()), make([]byte, 8) },
				func(m *pb.Message) { m.Signature, m.Key = make([]byte, 64), make([]byte, 36) },
				func(m *pb.Message) { m.Topic = anyTopic(t) },
			)(rpc.Publish[0])
		}
		return s.send(rpc)
	})
}

// anyHeld names one of the player's bundles or blocks, which the subject may have by now.
func (p *player) anyHeld(t *tape) consensus.Hash {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.order) == 0 {
		return consensus.Hash{}
	}
	return p.order[len(p.order)-1-t.below(min(len(p.order), 4))]
}
