package node

import (
	"fmt"
	"math"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func absentOf(s Status) (keys []string) {
	for _, v := range s.Absent {
		keys = append(keys, v.Key.String())
	}
	return keys
}

func chainEvery(interval time.Duration) genesis.Options {
	return genesis.Options{Chain: genesis.Chain{BlockInterval: interval}}
}

func TestTheListAndTheMetricsShowWhoIsAbsent(t *testing.T) {
	inCluster(t, 4, chainEvery(time.Second), func(c *cluster) {
		registry := prometheus.NewRegistry()
		c.members[0].cfg.Metrics = registry
		c.startAll()
		key := func(i int) string { return c.genesis.Validators[i].Key.String() }
		record := func(i int) Validator { return must.Get(c.members[0].Validators(0, keys.Index(i), 1)).Validators[0] }
		c.until(0, "told of an author", func(Status) bool { return record(3).LastAuthored.Height > 0 })
		c.stop(3)
		gone := c.members[0].Height()
		if s := c.until(0, "missing one", func(s Status) bool { return s.AbsentCount > 0 }); !slices.Equal(absentOf(s), []string{key(3)}) || s.AbsentStake != 1 {
			c.t.Fatalf("absent: %+v", s.Absent)
		}
		before := record(3)
		if !before.Absent || before.LastSigned.Height > gone+1 || before.LastSigned.Height < before.LastAuthored.Height || record(2).Absent || record(2).LastSigned.Height <= gone+1 {
			c.t.Errorf("it went at %d: %+v, beside %+v", gone, before, record(2))
		}
		metrics := httptest.NewRecorder()
		promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(metrics, httptest.NewRequest("GET", "/", nil))
		wantText(c.t, metrics.Body, "tombola_absent_validators 1", `tombola_validator_absent{key="`+key(3)+`",name=""} 1`, `tombola_validator_absent{key="`+key(2)+`",name=""} 0`)

		c.stop(0)
		c.start(0)
		c.until(0, "missing it again", func(s Status) bool { return s.AbsentCount == 1 })
		if after := record(3); !after.Absent || after.LastAuthored != before.LastAuthored || after.LastSigned.Height == 0 {
			c.t.Errorf("after a restart: %+v", after)
		}
		// With the chain stopped, those who wait must still count as present.
		c.stop(2)
		time.Sleep(5 * time.Minute)
		if got := absentOf(c.members[0].Status()); !slices.Equal(got, []string{key(2), key(3)}) {
			c.t.Errorf("with the chain stopped: %q", got)
		}
		c.start(2, 3)
		c.until(0, "missing none", func(s Status) bool { return s.Ready && s.AbsentCount == 0 })
	})
}

func TestAValidatorThatIsNeverInAQuorumIsNotAbsent(t *testing.T) {
	inCluster(t, 4, chainEvery(200*time.Millisecond), func(c *cluster) {
		c.startAll()
		for _, near := range c.members[:3] {
			for _, link := range c.links.LinksBetweenPeers(near.host.ID(), c.members[3].host.ID()) {
				link.SetOptions(mocknet.LinkOptions{Latency: 80 * time.Millisecond})
			}
		}
		for range 40 {
			time.Sleep(time.Second)
			if s := c.members[0].Status(); s.AbsentCount > 0 {
				c.t.Fatalf("at height %d: %+v", s.Height, s.Absent)
			}
		}
	})
}

func TestTheStatusNamesBothGeneses(t *testing.T) {
	inCluster(t, 2, chainEvery(time.Second), func(c *cluster) {
		other := genesisOf(2, chainEvery(2*time.Second))
		c.members[1].cfg.Genesis = other
		c.start(0, 1)
		for i := range 2 {
			wantText(c.t, c.untilNotReady(i, "another genesis").Reason, "isolated", c.genesis.ID().String(), other.ID().String())
		}
	})
}

func TestAStrandedPeerOfARestingChainIsNotReady(t *testing.T) {
	o := chainEvery(100 * time.Millisecond)
	o.Chain.EmptyBlockInterval = time.Hour
	inCluster(t, 1, o, func(c *cluster) {
		source := c.members[0]
		source.cfg.App, source.cfg.KeepBlocks = forgetful{kv.New()}, 2
		c.start(0)
		for i := range 30 {
			must.Get(source.Submit(c.context(), kv.Set("a", fmt.Sprint(i))))
		}
		late := c.add(keys.Secret{})
		c.start(late)
		time.Sleep(5 * time.Minute)
		if s := c.members[late].Status(); s.Ready || !strings.Contains(s.Reason, "cannot catch up") || !source.Status().Ready {
			c.t.Errorf("it says %q, and its peer %q", s.Reason, source.Status().Reason)
		}
	})
}

// forgetful asks for no block to be kept.
type forgetful struct{ *kv.App }

func (forgetful) RetainFrom() consensus.Instance { return math.MaxInt64 }

func TestAKeyThatComesBackFromASignerSitsOutWhatItsJournalHolds(t *testing.T) {
	inCluster(t, 2, chainEvery(time.Second), func(c *cluster) {
		c.start(0)
		c.until(0, "attempting", func(s Status) bool { return len(s.Open[0].Tickets) > 0 })
		c.stop(0)
		must.Do(os.WriteFile(filepath.Join(c.members[0].cfg.DataDir, signerFile), nil, 0o600))
		for range 2 {
			c.start(0)
			time.Sleep(5 * time.Second)
			if s := c.members[0].Status(); s.Voting || !strings.Contains(s.VotingReason, "by itself from 2") {
				c.t.Errorf("it says %q", s.VotingReason)
			}
			c.stop(0)
		}
	})
}
