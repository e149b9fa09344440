//go:build compat && unix

package compat

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

const (
	validators = 4
	// The observers of a chain are of the release and of this tree.
	oldObserver, newObserver = validators, validators + 1
	// largeValue is well over the sizes at which bundles and blocks are pulled.
	largeValue = 16 << 10
	// missedBlocks is how far a stopped peer falls behind, so that tickets cannot bring it back.
	missedBlocks = 4
)

// An upgrade is a network that the release made, whose validators move to this tree
// in the order of their numbers.
type upgrade struct {
	*cluster
	released, current string
	upgraded          int
	sent              int
}

func newUpgrade(t *testing.T, r release, observers int, flags ...string) *upgrade {
	u := &upgrade{released: r.tree(t).peer(t), current: thisTree.peer(t)}
	u.cluster = newCluster(t, u.released, validators, observers, flags...)
	u.start(u.released, 0, 1, 2, 3)
	return u
}

func (u *upgrade) programOf(i int) string {
	if i < u.upgraded || i == newObserver {
		return u.current
	}
	return u.released
}

// leave stops a peer, and first reads the counts that end with its process.
func (u *upgrade) leave(i int) {
	u.t.Helper()
	u.require(u.atPeace())
	u.stop(syscall.SIGTERM, i)
}

func (u *upgrade) upgradeNext() {
	u.t.Helper()
	u.leave(u.upgraded)
	u.upgraded++
	u.start(u.current, u.upgraded-1)
}

func (u *upgrade) require(err error) {
	u.t.Helper()
	if err != nil {
		u.t.Fatalf("with %d upgraded and %v running: %v", u.upgraded, u.running(), err)
	}
}

// atPeace checks that no running peer has banned or blamed another, or lost its vote.
func (c *cluster) atPeace() (err error) {
	for _, i := range c.running() {
		for _, name := range []string{"p2p_cut_off_total", "equivocations_total"} {
			if count := c.metric(i, name); count > 0 {
				err = errors.Join(err, fmt.Errorf("node %d has %s %v", i, name, count))
			}
		}
		if s := c.reach(i, 0); i < validators && !s.Voting {
			err = errors.Join(err, fmt.Errorf("node %d does not vote: %s", i, s.VotingReason))
		}
	}
	return err
}

// oneChain checks that all have the same block at a height, and so at each before it.
func (c *cluster) oneChain(height consensus.Instance) error {
	hashes := map[string][]int{}
	for _, i := range c.running() {
		c.reach(i, height)
		hash := get[recordedBlock](c, i, "/blocks/", height).Hash
		hashes[hash] = append(hashes[hash], i)
	}
	if len(hashes) != 1 {
		return fmt.Errorf("a fork at height %d: %v", height, hashes)
	}
	return nil
}

func TestAChainUpgradesOnePeerAtATime(t *testing.T) {
	forEachRelease(t, func(t *testing.T, r release) {
		u := newUpgrade(t, r, 2, "--step", "250ms", "--block-interval", "200ms")
		defer u.load()()
		u.observe(newObserver)
		for range validators - 1 {
			u.upgradeNext()
			// Any three of the four must make the quorum. With one upgraded, node 0 then
			// catches up from the release alone, and with three, node 3 from this tree alone.
			for absent := range validators {
				u.leave(absent)
				left := u.reach(u.running()[0], 0).Height
				u.transact(u.running()...)
				u.catchUp(absent, left+missedBlocks)
			}
		}
		u.upgradeNext()
		u.observe(oldObserver)
		height := u.transact(u.running()...)
		u.require(u.atPeace())
		writeFile(u.path("proof.json"), u.run(u.released, "block", "--home", "node0", "--proof", fmt.Sprint(height)))
		u.run(u.released, "verify", "--genesis", "genesis.json", "proof.json")
		loaded := 0
		for h := range height {
			for _, tx := range get[recordedBlock](u.cluster, 0, "/blocks/", h+1).Txs {
				if strings.HasPrefix(string(tx), "load") {
					loaded++
				}
			}
		}
		if t.Logf("%d blocks, with %d transactions that were followed and %d of the load", height, u.sent, loaded); loaded < u.sent {
			t.Error("the load did not get in")
		}
	})
}

// load sends transactions of both sizes to each validator in turn, until it is told to stop.
func (u *upgrade) load() (stop func()) {
	var wg sync.WaitGroup
	done := make(chan struct{})
	wg.Go(func() {
		for n, tick := 0, time.Tick(50*time.Millisecond); ; n++ {
			select {
			case <-done:
				return
			case <-tick:
			}
			size := 10
			if n%5 == 0 {
				size = largeValue
			}
			// The peer may be down. transact follows transactions to their end.
			_, _, _ = u.call(n%validators, "POST /txs?wait=0", fmt.Sprintf("load%d=%0*d", n%16, size, n))
		}
	})
	return func() {
		close(done)
		wg.Wait()
	}
}

// transact gives each of the peers a small and a large transaction, and returns a
// height by which all are final at every peer that runs.
func (u *upgrade) transact(peers ...int) (height consensus.Instance) {
	u.t.Helper()
	receipts, errs := make([]recordedReceipt, 2*len(peers)), make([]error, 2*len(peers))
	var wg sync.WaitGroup
	for n := range receipts {
		u.sent++
		tx := fmt.Sprintf("tx%d=%s", u.sent, strings.Repeat("x", n%2*largeValue))
		wg.Go(func() { receipts[n], errs[n] = ask[recordedReceipt](u.cluster, peers[n/2], "POST /txs?wait=100s", tx) })
	}
	wg.Wait()
	u.require(errors.Join(errs...))
	for _, want := range receipts {
		height = max(height, want.Height)
		for _, i := range u.running() {
			u.reach(i, want.Height)
			if got := get[recordedReceipt](u.cluster, i, "/txs/", want.Tx); got != want || got.Code != 0 {
				u.require(fmt.Errorf("node %d has the receipt %+v, and the sender got %+v", i, got, want))
			}
		}
	}
	u.require(u.oneChain(height))
	return height
}

// catchUp starts a peer once the others have come to a height.
func (u *upgrade) catchUp(i int, height consensus.Instance) {
	u.t.Helper()
	height = u.reach(u.running()[0], height).Height
	u.start(u.programOf(i), i)
	u.require(u.oneChain(height + 1))
	if u.metric(i, "p2p_imported_total") == 0 {
		u.require(fmt.Errorf("node %d fetched no block from its peers' stores", i))
	}
}

// observe has an observer fetch the whole chain from validators of the other version.
// It authors no block, so its transactions are final only if they cross by gossip.
func (u *upgrade) observe(i int) {
	u.t.Helper()
	u.catchUp(i, u.transact(u.running()...)+missedBlocks)
	u.transact(i)
	u.leave(i)
}

func TestPsyncUpgradesOnePeerAtATime(t *testing.T) {
	forEachRelease(t, func(t *testing.T, r release) {
		u := newUpgrade(t, r, 0, "--protocol", "psync", "--step", "200ms")
		var k consensus.Instance
		agreed := func() {
			t.Helper()
			want := u.decision(u.running()[0], k)
			if i := slices.IndexFunc(u.running(), func(i int) bool { return u.decision(i, k) != want }); i >= 0 {
				u.require(fmt.Errorf("node %d did not decide %+v", u.running()[i], want))
			}
		}
		agree := func() {
			t.Helper()
			k++
			for _, i := range u.running() {
				u.input(i, k, (i+int(k))%2)
			}
			agreed()
		}
		agree()
		for range validators {
			u.upgradeNext()
			for _, absent := range []int{0, validators - 1} {
				u.leave(absent)
				agree()
				u.start(u.programOf(absent), absent)
				agreed()
			}
		}
		u.require(u.atPeace())
	})
}

func TestTheChecksOfAnUpgradeCanFail(t *testing.T) {
	released := releases[0].tree(t).peer(t)
	t.Run("a request that the release does not know", func(t *testing.T) {
		stranger := releases[0].edited(t, "stranger", edit{"p2p/messages.go", "return q.summary.appendTo(b)", "return []byte{200}"}).peer(t)
		c := newCluster(t, released, validators, 0)
		c.start(released, 0)
		c.launch(stranger, 1)
		c.reach(1, 0)
		c.eventually(func() error {
			if err := c.atPeace(); err == nil || !strings.Contains(err.Error(), "node 0 has p2p_cut_off_total") {
				return errors.Join(errors.New("no ban is reported"), err)
			}
			return nil
		})
	})
	t.Run("a fork", func(t *testing.T) {
		// One key on two peers that never meet.
		c := newCluster(t, released, 1, 1, "--block-interval", "100ms")
		writeFile(c.path("node1/keys/validator.key"), must.Get(os.ReadFile(c.path("node0/keys/validator.key"))))
		for i := range 2 {
			c.launch(released, i, "--p2p.static=")
			c.reach(i, 3)
		}
		wantFindings(t, fmt.Sprint(c.oneChain(3)), "a fork at height 3")
	})
}
