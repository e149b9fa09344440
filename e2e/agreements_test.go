//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

func TestFourPeersAgree(t *testing.T) {
	for _, protocol := range []string{"psync", "sync"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 4, 0, "--protocol", protocol)
			c.connect(0, 1, 2, 3)
			var status node.Status
			if err := json.Unmarshal([]byte(succeed(t, c.on(0, "status", "--json")...)), &status); err != nil || status.NetworkID != c.genesis.ID() {
				t.Fatalf("status %+v, %v", status, err)
			}
			// Three seconds leave even a loaded machine time to start four commands.
			k := max(c.genesis.Next(time.Now().Add(3*time.Second)), 1)
			proofs := make([]string, 4)
			var wg sync.WaitGroup
			for i, input := range []string{"1", "1", "1", "0"} {
				wg.Go(func() {
					var stderr string
					if proofs[i], stderr, _ = peer(t, c.on(i, "agree", "--instance", fmt.Sprint(k), "--input", input, "--json")...); proofs[i] == "" {
						t.Errorf("node %d: %s", i, stderr)
					}
				})
			}
			wg.Wait()
			c.stop(0, syscall.SIGINT)
			c.stop(1, syscall.SIGTERM)
			c.kill(2, 3)

			values := map[consensus.Bit]bool{}
			for _, proof := range proofs {
				var d genesis.Decision
				if err := json.Unmarshal([]byte(proof), &d); err != nil || d.Instance != k || c.verify(proof) != 0 {
					t.Fatalf("not a valid proof of instance %d: %v: %s", k, err, proof)
				}
				values[d.Value] = true
			}
			if len(values) != 1 {
				t.Errorf("the values are %v", values)
			}
			c.wantEachChangeRefused(proofs[0])
		})
	}
}

var jsonValue = regexp.MustCompile(`": "?([^\s"\[{,]+)`)

// wantEachChangeRefused alters one character of each value in turn.
func (c *cluster) wantEachChangeRefused(proof string) {
	c.t.Helper()
	values := jsonValue.FindAllStringSubmatchIndex(proof, -1)
	if len(values) < 10 {
		c.t.Fatalf("only %d values were found in %s", len(values), proof)
	}
	for _, span := range values {
		changed := []byte(proof)
		if last := span[3] - 1; changed[last] == '0' {
			changed[last] = '1'
		} else {
			changed[last] = '0'
		}
		if c.verify(string(changed)) == 0 {
			c.t.Errorf("a change to %s was accepted", proof[span[2]:span[3]])
		}
	}
}

// Each round gives split inputs for several instances, and kills some peers, or all,
// while those are under way.
func TestAgreementsSurviveKills(t *testing.T) {
	t.Parallel()
	rounds, batch := consensus.Instance(4), consensus.Instance(5)
	if long() {
		rounds = 40
	}
	random := rand.New(rand.NewPCG(1, 2))
	c := newCluster(t, 4, 0, "--protocol", "psync", "--step", "50ms")
	c.connect(0, 1, 2, 3)
	decided := map[consensus.Instance]consensus.Bit{}
	check := func(i int, k consensus.Instance, wait time.Duration) {
		d, err := c.peers[i].Decision(t.Context(), k, wait)
		if err == nil {
			err = d.Verify(c.genesis)
		}
		if first, ok := decided[k]; err != nil || ok && first != d.Value {
			t.Fatalf("node %d, instance %d: %d against %d: %v", i, k, d.Value, first, err)
		}
		decided[k] = d.Value
	}
	for round := range rounds {
		give := func() {
			for k := round * batch; k < (round+1)*batch; k++ {
				for i, m := range c.peers {
					_, _ = m.Agree(t.Context(), k, consensus.Bit(i%2), 0) // it is not decided yet, or check will tell
				}
			}
		}
		give()
		<-time.After(time.Duration(random.IntN(60)) * time.Millisecond)
		victims := random.Perm(4)[:1+round%4]
		c.kill(victims...)
		c.connect(victims...)
		give() // an input that the kill kept from the journal was never acknowledged
		for k := round * batch; k < (round+1)*batch; k++ {
			for i := range c.peers {
				check(i, k, patience)
			}
		}
	}

	// Alone, a peer has only its own disk to go by.
	c.kill(0, 1, 2, 3)
	for i := range c.peers {
		c.start(i)
		if s := c.reach(i, 0); s != rounds*batch-1 {
			t.Errorf("node %d came back at instance %d", i, s)
		}
		for k := range rounds * batch {
			check(i, k, 0)
		}
		if s := must.Get(c.peers[i].Status(t.Context())); !s.Voting {
			t.Errorf("node %d: %s", i, s.VotingReason)
		}
		c.kill(i)
	}
}
