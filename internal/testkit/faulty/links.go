package faulty

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

const (
	queuedFrames = 256
	redialPause  = 2 * time.Second
)

// An outlet holds the frames for one target, which any host's link to it may take.
type outlet struct {
	target peer.AddrInfo
	frames chan rawpeer.Frame
}

func newOutlet(target peer.AddrInfo) *outlet {
	return &outlet{target, make(chan rawpeer.Frame, queuedFrames)}
}

func (o *outlet) String() string { return o.target.ID.String() }

// send drops the frame if the target has long been out of reach.
func (o *outlet) send(f rawpeer.Frame) {
	select {
	case o.frames <- f:
	default:
	}
}

func (s *Script) serve(ctx context.Context, h host.Host) {
	dialect := rawpeer.FirstRelease
	if s.cfg.Seed%8 != 1 {
		dialect = rawpeer.LaterRelease
	}
	p := rawpeer.New(h, rawpeer.Config{NetworkID: s.cfg.Genesis.ID(), Dialect: dialect, OnRequest: s.answer, OnFrame: s.overhear})
	defer p.Close()
	var links sync.WaitGroup
	defer links.Wait()
	for _, o := range s.outlets {
		links.Go(func() {
			for ok := true; ok; ok = sleep(ctx, redialPause) {
				if link, err := p.Dial(network.WithForceDirectDial(ctx, "no back-off"), o.target, rawpeer.Tickets); err == nil {
					o.drain(link)
				}
			}
		})
	}
}

func (o *outlet) drain(link *rawpeer.Link) {
	defer link.Close()
	for err := link.Graft(rawpeer.Tickets); err == nil; {
		select {
		case <-link.Context().Done():
			return
		case f := <-o.frames:
			err = link.SendFrame(f)
		}
	}
}

// answer has nothing to give but the script's own blocks. Its errors are the asker's loss.
func (s *Script) answer(_ peer.ID, q rawpeer.Request, a rawpeer.Answer) {
	s.mu.Lock()
	if s.answered++; q.Kind == rawpeer.AskParts {
		s.effects.SketchesRead++
	}
	s.cue(fmt.Sprint("answer ", s.answered))
	answer, slow := q.EmptyAnswer(), s.chance(s.cfg.Habits.SlowAnswer)
	size, span := 1<<s.rand.IntN(24), s.lateness()
	var block []byte
	if in := s.instances[q.Instance]; in != nil && q.Kind >= rawpeer.AskBlock && q.Kind != rawpeer.AskBundle {
		held := map[rawpeer.RequestKind]map[consensus.Value][]byte{rawpeer.AskBlock: in.blocks, rawpeer.AskSketch: in.sketches, rawpeer.AskParts: in.parts}
		block = held[q.Kind][consensus.HashValue(q.Hash)]
		answer = block
	}
	s.mu.Unlock()
	switch {
	case !slow:
		_ = a.Send(answer)
	case block != nil:
		deliverSlowly(a, block, span)
	default:
		neverFinish(a, size)
	}
}

func deliverSlowly(a rawpeer.Answer, block []byte, span time.Duration) {
	const pieces = 8
	_ = a.Promise(len(block))
	for piece := range slices.Chunk(block, len(block)/pieces+1) {
		select {
		case <-a.Done():
			return
		case <-time.After(span / pieces):
			_, _ = a.Write(piece)
		}
	}
}

// neverFinish keeps back the last byte, or the answer would be seen to be garbage.
func neverFinish(a rawpeer.Answer, size int) {
	for err, left := a.Promise(size), size-1; err == nil && left > 0; left-- {
		select {
		case <-a.Done():
			return
		case <-time.After(time.Second):
			_, err = a.Write([]byte{0})
		}
	}
	a.Stall()
}
