package peers

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// repayPause is how often debts are paid down.
	repayPause = 10 * time.Millisecond
	// A debt is forgotten once its peer has been gone or quiet for forgetAfter, or those
	// who have left would take the share of those who stay.
	forgetAfter = 10 * time.Second
)

// A Cost is an amount of work, in the unit of its budget.
type Cost float64

// A Limit is a steady rate, and how far ahead of it one may get.
type Limit struct{ PerSecond, Burst Cost }

// Rates are those of each friend, of all friends by merit together, of each stranger, and
// of all strangers together.
type Rates struct{ Friend, ByMerit, Stranger, Strangers Limit }

// A Budget divides one kind of work among peers. Each named friend has its own. Friends by
// merit, and strangers, split theirs evenly among those who are using it, so a flood takes
// only the flooder's share.
type Budget struct {
	table *Table
	rates Rates

	mu       sync.Mutex           // guards the rest, and is never held while the table's is taken
	accounts map[peer.ID]*account // of those with a debt
	// debtors is how many of them have each standing.
	debtors [Named + 1]int
	repaid  time.Time
}

type account struct {
	debt Cost
	used time.Time
}

// NewBudget returns one in which nobody has spent anything.
func (t *Table) NewBudget(rates Rates) *Budget {
	return &Budget{table: t, rates: rates, accounts: map[peer.ID]*account{}}
}

// Spend adds to the peer's debt, which it returns.
func (b *Budget) Spend(p peer.ID, cost Cost) Cost {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.repay()
	a := b.accounts[p]
	if a == nil {
		a = new(account)
		b.accounts[p] = a
		b.debtors[b.table.Standing(p)]++
	}
	a.debt, a.used = a.debt+cost, now
	return a.debt
}

// Overdrawn reports whether the peer must wait before it costs more.
func (b *Budget) Overdrawn(p peer.ID) bool { return b.delay(p) > 0 }

// Allow spends the cost, unless the peer is overdrawn.
func (b *Budget) Allow(p peer.ID, cost Cost) bool {
	if b.Overdrawn(p) {
		return false
	}
	b.Spend(p, cost)
	return true
}

// Wait returns once the peer is not overdrawn, or ctx has ended.
func (b *Budget) Wait(ctx context.Context, p peer.ID) error {
	delay := b.delay(p)
	if delay > 0 {
		b.table.cfg.Counters.Slowed.Add(1)
	}
	// Its share may grow meanwhile.
	for delay > 0 && tasks.Sleep(ctx, min(delay, time.Second)) {
		delay = b.delay(p)
	}
	return ctx.Err()
}

func (b *Budget) delay(p peer.ID) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.accounts[p]
	if a == nil {
		return 0
	}
	a.used = time.Now()
	b.repay()
	limit := b.limit(b.table.Standing(p))
	if a.debt <= limit.Burst {
		return 0
	}
	return max(time.Duration(float64((a.debt-limit.Burst)/limit.PerSecond)*float64(time.Second)), repayPause)
}

func (b *Budget) limit(s Standing) Limit {
	switch s {
	case Named:
		return b.rates.Friend
	case Stranger:
		return share(b.rates.Stranger, b.rates.Strangers, b.debtors[Stranger])
	}
	return share(b.rates.Friend, b.rates.ByMerit, b.debtors[Earned]+b.debtors[Proven])
}

func share(each, all Limit, among int) Limit {
	n := Cost(max(among, 1))
	return Limit{PerSecond: min(each.PerSecond, all.PerSecond/n), Burst: min(each.Burst, all.Burst/n)}
}

// repay pays down the debts for the time that has passed, and returns the present.
func (b *Budget) repay() time.Time {
	now := time.Now()
	passed := now.Sub(b.repaid)
	if passed < repayPause {
		return now
	}
	view, debtors := b.table.View(), [Named + 1]int{}
	for p, a := range b.accounts {
		standing := view.Standing(p)
		if a.debt -= b.limit(standing).PerSecond * Cost(passed.Seconds()); a.debt <= 0 || now.Sub(a.used) > forgetAfter {
			delete(b.accounts, p)
		} else {
			debtors[standing]++
		}
	}
	b.debtors, b.repaid = debtors, now
	return now
}
