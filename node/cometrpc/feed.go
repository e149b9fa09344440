package cometrpc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
)

const (
	// maxSubscriptions is for one websocket.
	maxSubscriptions = 16
	// maxLag is how many blocks a subscriber may fall behind.
	maxLag = 1024
)

var errSlowSubscriber = fmt.Errorf("slow client: it is over %d blocks behind", maxLag)

// feeds start and await the goroutines of subscribers. Each reads the stored blocks at its own
// pace. So none holds up another, nothing is queued, and a block of many transactions loses no event.
type feeds struct {
	life    context.Context
	history *history
	index   *index.Index
	maxLag  consensus.Instance
	// matching leaves half of the processors to consensus, however many queries there are.
	matching chan struct{}

	mu    sync.Mutex // orders the start of a task against the end of life
	tasks sync.WaitGroup
}

func newFeeds(life context.Context, h *history, x *index.Index) *feeds {
	return &feeds{life: life, history: h, index: x, maxLag: maxLag, matching: make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))}
}

func (fs *feeds) spawn(task func()) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.life.Err() != nil {
		return false
	}
	fs.tasks.Go(task)
	return true
}

// wait is for after life has ended.
func (fs *feeds) wait() {
	fs.spawn(func() {}) // passes the lock, so any task has been counted
	fs.tasks.Wait()
}

// A sink is where a subscription's events go.
type sink struct {
	// send may wait until ctx ends. An error cancels the subscription.
	send func(ctx context.Context, e ctypes.ResultEvent) error
	// fail tells why the subscription was cancelled.
	fail func(error)
}

type subscription struct {
	sink
	text  string
	query *query.Query
	from  consensus.Instance
	// txs is false if no transaction can match.
	txs    bool
	ctx    context.Context
	cancel context.CancelFunc
}

// A feed has one subscriber's subscriptions, and a goroutine while there are any.
type feed struct {
	*feeds

	mu            sync.Mutex // guards the rest
	subscriptions map[string]*subscription
	stop          context.CancelFunc // nil with no goroutine
}

func (fs *feeds) open() *feed { return &feed{feeds: fs, subscriptions: map[string]*subscription{}} }

func parseSubscription(text string) (*query.Query, error) {
	q, err := parseQuery(text)
	if err != nil && !errors.Is(err, errLongQuery) {
		err = fmt.Errorf("failed to parse query: %w", err)
	}
	return q, err
}

// kindOf is the value that a query gives tm.event, or "".
func kindOf(q *query.Query) string {
	for _, c := range q.Syntax() {
		if c.Tag == cmttypes.EventTypeKey && c.Op == syntax.TEq {
			return c.Arg.Value()
		}
	}
	return ""
}

// subscribe has the events of all blocks after the node's latest go to the sink.
func (f *feed) subscribe(text string, to sink) error {
	q, err := parseSubscription(text)
	if err != nil {
		return err
	}
	kind := kindOf(q)
	if slices.Contains(roundEvents, kind) {
		return fmt.Errorf("the event %s is not supported: Tombola has only %s", kind, strings.Join(published, ", "))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.subscriptions) >= maxSubscriptions {
		return fmt.Errorf("max_subscriptions_per_client %d reached", maxSubscriptions)
	} else if f.subscriptions[q.String()] != nil {
		return pubsub.ErrAlreadySubscribed
	}
	s := &subscription{sink: to, text: text, query: q, from: f.history.node.Height() + 1, txs: kind == "" || kind == cmttypes.EventTx}
	if f.stop == nil {
		ctx, stop := context.WithCancel(f.life)
		if !f.spawn(func() { f.run(ctx, s.from) }) {
			stop()
			return index.ErrClosed
		}
		f.stop = stop
	}
	s.ctx, s.cancel = context.WithCancel(f.life)
	f.subscriptions[q.String()] = s
	return nil
}

func (f *feed) unsubscribe(text string) error {
	q, err := parseSubscription(text)
	if err != nil {
		return err
	}
	return f.remove(func(s *subscription) bool { return s.query.String() == q.String() })
}

func (f *feed) unsubscribeAll() error { return f.remove(func(*subscription) bool { return true }) }

func (f *feed) remove(chosen func(*subscription) bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := pubsub.ErrSubscriptionNotFound
	for key, s := range f.subscriptions {
		if chosen(s) {
			s.cancel()
			delete(f.subscriptions, key)
			err = nil
		}
	}
	if len(f.subscriptions) == 0 && f.stop != nil {
		f.stop()
		f.stop = nil
	}
	return err
}

// current is empty once a goroutine's ctx has ended, as another may have taken its place.
func (f *feed) current(ctx context.Context) []*subscription {
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() != nil {
		return nil
	}
	return slices.Collect(maps.Values(f.subscriptions))
}

func (f *feed) cancel(s *subscription, cause error) {
	if f.remove(func(other *subscription) bool { return other == s }) == nil {
		s.fail(fmt.Errorf("subscription was canceled (reason: %w)", cause))
	}
}

func (f *feed) run(ctx context.Context, from consensus.Instance) {
	for height := from; ctx.Err() == nil; height++ {
		// The index comes first, so that whoever hears of a transaction can find it.
		err := f.index.Await(ctx, height)
		subscriptions := slices.DeleteFunc(f.current(ctx), func(s *subscription) bool { return err == nil && s.from > height })
		if err == nil && len(subscriptions) > 0 {
			err = f.publish(ctx, height, subscriptions)
		}
		if err != nil && ctx.Err() == nil {
			for _, s := range subscriptions {
				f.cancel(s, err)
			}
		}
	}
}

func (f *feed) publish(ctx context.Context, height consensus.Instance, subscriptions []*subscription) error {
	n := f.history.node
	if n.Height() > height+f.maxLag {
		return errSlowSubscriber
	}
	block, err := f.history.at(ctx, height)
	if err != nil {
		return err
	}
	results, err := resultsOf(n.Genesis(), block)
	if err != nil {
		return err
	}
	txs := slices.ContainsFunc(subscriptions, func(s *subscription) bool { return s.txs })
	for e := range eventsOf(block, results, validatorsOf(block.outcome.Validators), txs) {
		matched, err := f.match(ctx, e, subscriptions)
		if err != nil {
			return err
		}
		for _, s := range matched {
			if s.ctx.Err() != nil {
				continue
			}
			if err := s.send(s.ctx, ctypes.ResultEvent{Query: s.text, Data: e.data, Events: e.attributes}); err != nil {
				f.cancel(s, err)
			}
		}
	}
	return nil
}

// match returns the subscriptions that want an event.
func (fs *feeds) match(ctx context.Context, e event, subscriptions []*subscription) (matched []*subscription, err error) {
	select {
	case fs.matching <- struct{}{}:
		defer func() { <-fs.matching }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	attributes := e.matchable()
	for _, s := range subscriptions {
		if matches, err := s.query.Matches(attributes); err != nil {
			return nil, err
		} else if matches {
			matched = append(matched, s)
		}
	}
	return matched, nil
}
