package cometrpc

import (
	"context"
	"sync"

	"github.com/cometbft/cometbft/libs/pubsub"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
)

// localSubscriptions are those of this process. Each has a feed of its own, so that a channel
// which nobody reads holds up no other.
type localSubscriptions struct {
	mu    sync.Mutex
	feeds map[localKey]*feed
}

type localKey struct{ subscriber, query string }

// Subscribe never closes the channel, like CometBFT's clients.
func (c *client) Subscribe(_ context.Context, subscriber, text string, capacity ...int) (<-chan ctypes.ResultEvent, error) {
	q, err := parseSubscription(text)
	if err != nil {
		return nil, err
	}
	key, f, out := localKey{subscriber, q.String()}, c.feeds.open(), make(chan ctypes.ResultEvent, max(append(capacity, 1)[0], 0))
	c.local.mu.Lock()
	defer c.local.mu.Unlock()
	if c.local.feeds[key] != nil {
		return nil, pubsub.ErrAlreadySubscribed
	}
	err = f.subscribe(text, sink{
		send: func(ctx context.Context, e ctypes.ResultEvent) error {
			select {
			case out <- e:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		},
		fail: func(err error) {
			c.cfg.Logger.Warn("a subscription has ended", "subscriber", subscriber, "query", text, "error", err)
			_ = c.local.remove(func(_ localKey, other *feed) bool { return other == f })
		},
	})
	if err != nil {
		return nil, err
	}
	if c.local.feeds == nil {
		c.local.feeds = map[localKey]*feed{}
	}
	c.local.feeds[key] = f
	return out, nil
}

func (c *client) Unsubscribe(_ context.Context, subscriber, text string) error {
	q, err := parseSubscription(text)
	if err != nil {
		return err
	}
	return c.local.remove(func(key localKey, _ *feed) bool { return key == localKey{subscriber, q.String()} })
}

func (c *client) UnsubscribeAll(_ context.Context, subscriber string) error {
	return c.local.remove(func(key localKey, _ *feed) bool { return key.subscriber == subscriber })
}

func (l *localSubscriptions) remove(chosen func(localKey, *feed) bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := pubsub.ErrSubscriptionNotFound
	for key, f := range l.feeds {
		if chosen(key, f) {
			_ = f.unsubscribeAll() // it may have been cancelled
			delete(l.feeds, key)
			err = nil
		}
	}
	return err
}
