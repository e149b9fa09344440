package outsider

import (
	"context"
	"sync"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/proto"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

const (
	followPause = time.Second
	askTimeout  = 5 * time.Second
)

// A link is an identity's tie to one target. All that it sends is paced.
type link struct {
	*identity
	raw   *rawpeer.Link
	ctx   context.Context
	route rawpeer.Route
}

// An act is one step of misbehaviour, which a link repeats for as long as it lasts.
type act func(*link) error

func (l *link) run() {
	defer l.raw.Close()
	acts := append([]act{(*link).graft}, l.acts...)
	if l.listens {
		acts = append(acts, (*link).follow, (*link).forward)
	}
	var wg sync.WaitGroup
	for _, step := range acts {
		wg.Go(func() {
			for l.ctx.Err() == nil {
				if step(l) != nil {
					_ = sleep(l.ctx, failurePause)
				}
			}
		})
	}
	wg.Wait()
}

// every is an act with a pause after it.
func every(pause time.Duration, step act) act {
	return func(l *link) error {
		err := step(l)
		_ = sleep(l.ctx, pause)
		return err
	}
}

func (l *link) graft() error {
	if err := l.raw.Graft(rawpeer.Tickets, rawpeer.Transactions); err != nil {
		return err
	}
	return sleep(l.ctx, graftPause)
}

// follow asks for the height and the tickets that the outsider is not sent.
func (l *link) follow() error {
	defer func() { _ = sleep(l.ctx, followPause) }()
	if !l.heard.stale(followPause) {
		return nil
	}
	data, err := l.ask(rawpeer.Request{Kind: rawpeer.AskSummary, Summary: rawpeer.Summary{Clock: time.Now()}}.Encode())
	if err != nil {
		return err
	}
	summary, _ := rawpeer.DecodeSummary(data) // a bad one tells nothing
	l.heard.summary(summary)
	for _, instance := range append(summary.Open[:min(len(summary.Open), 1)], l.heard.instance()-1) {
		if err := l.askTickets(instance); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) askTickets(instance consensus.Instance) error {
	data, err := l.ask(rawpeer.Request{Kind: rawpeer.AskTickets, Instance: instance, Iteration: 1}.Encode())
	reply, _ := rawpeer.DecodeReply(data) // a bad one tells nothing
	for _, batch := range reply.Loose {
		l.onFrame(l.raw.To(), rawpeer.Frame{Instance: instance, Claim: batch.Claim, Tickets: batch.Tickets[:min(len(batch.Tickets), rawpeer.MaxFrameTickets)]})
	}
	return err
}

func (l *link) forward() error {
	select {
	case <-l.ctx.Done():
		return nil
	case f := <-l.outboxes[l.raw.To()]:
		return l.send(f.RPC())
	}
}

func (l *link) send(rpc *pb.RPC) error {
	message, err := proto.Marshal(rpc)
	if err == nil {
		err = l.spend(l.ctx, max(1, len(rpc.Publish)), len(message))
	}
	if err != nil {
		return err
	}
	return l.raw.SendRaw(message)
}

// notify sends notices by the link's route.
func (l *link) notify(notices ...rawpeer.Notice) error {
	size, rpc := 0, &pb.RPC{}
	for _, n := range notices {
		size, rpc.Publish = size+len(n), append(rpc.Publish, n.RPC(0).Publish...)
	}
	if err := l.spend(l.ctx, len(notices), size); err != nil {
		return err
	}
	if l.route == rawpeer.Gossiped {
		return l.raw.SendRPC(rpc)
	}
	for _, n := range notices {
		if err := l.raw.SendNotice(n, l.route); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) ask(request []byte) ([]byte, error) {
	if err := l.spend(l.ctx, 1, len(request)); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(l.ctx, askTimeout)
	defer cancel()
	return l.raw.AskRaw(ctx, request)
}
