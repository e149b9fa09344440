//go:build docker

package docker

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node"
)

const lossPercent = 20

func TestLossPartitionsAndKills(t *testing.T) {
	t.Parallel()
	// Each pass is a partition and four kills, and each of those has two batches.
	passes, batch := 4, 5
	transports := map[string]string{"TCP": "/ip4/0.0.0.0/tcp/7600", "QUIC": "/ip4/0.0.0.0/udp/7600/quic-v1"}
	if testing.Short() {
		passes, batch = 1, 2
		delete(transports, "QUIC")
	}
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStorm(t, listen, batch)
			for pass := range passes {
				s.partition(t, 1+pass%3)
				for _, victim := range s.peers {
					s.kill(t, victim)
				}
			}
			s.conclude(t, 10*passes*batch)
		})
	}
}

// A storm is four peers that lose a fifth of their packets all the time.
type storm struct {
	*ledger
	network string
	peers   []*peer
	batch   int
	// The filters count these, to show that they did their work.
	lost, passed, cut int
	// interrupted counts the instances that were open at a peer when it was killed.
	interrupted int
}

func newStorm(t *testing.T, listen string, batch int) *storm {
	s := &storm{network: newNetwork(t, "lan"), batch: batch}
	peers, g := newPeers(t, 4, 0, "--p2p.mdns", "--p2p.listen", listen)
	s.peers, s.ledger = peers, newLedger(g)
	for _, p := range peers {
		p.create(t, s.network)
		p.start(t, s.network)
	}
	for _, p := range peers {
		p.await(t, "meet the others", func(s node.Status) bool { return s.Peers == 3 })
	}
	s.confine(t, peers)
	return s
}

// partition cuts the first peer and one other off from the rest, with instances under way.
func (s *storm) partition(t *testing.T, other int) {
	left := []*peer{s.peers[0], s.peers[other]}
	s.open(t, s.batch, s.peers)
	s.confine(t, left)
	s.confine(t, s.without(left...))
	s.open(t, s.batch, s.peers)
	// Long enough for the iterations to time out, and for TCP to back off.
	if d, err := s.peers[0].api.Decision(t.Context(), s.opened, 8*time.Second); !isNotFound(err) {
		t.Fatalf("two peers of four gave %+v, %v", d, err)
	}
	s.confine(t, s.peers)
	healed := time.Now()
	s.settle(t, s.peers)
	t.Logf("up to instance %d: all decided %s after the partition healed", s.opened, time.Since(healed).Round(time.Millisecond))
}

// kill restarts its victim out of reach of the others, so that the decisions which
// it then has can only have come from its own disk.
func (s *storm) kill(t *testing.T, victim *peer) {
	started, others := time.Now(), s.without(victim)
	s.count(t, victim)
	s.open(t, s.batch, s.peers)
	// A different moment each time, from before the first vote until after the last.
	_, _ = victim.api.Decision(t.Context(), s.opened, time.Duration(s.random.IntN(800))*time.Millisecond)
	stored := s.heldBy(t, victim)
	run(t, "docker", "kill", "--signal", "KILL", victim.name)
	s.interrupted += int(s.opened) - len(stored)
	s.open(t, s.batch, others)

	s.confine(t, others)
	run(t, "docker", "wait", victim.name)
	victim.start(t, s.network)
	kept := s.heldBy(t, victim)
	if status := victim.await(t, "answer", func(node.Status) bool { return true }); status.Peers > 0 || !status.Voting {
		t.Fatalf("after its restart %s should be alone and able to vote: %+v", victim.name, status)
	}
	if lost := slices.DeleteFunc(stored, func(k consensus.Instance) bool { return slices.Contains(kept, k) }); len(lost) > 0 {
		t.Fatalf("%s lost its decisions of the instances %v", victim.name, lost)
	}
	s.confine(t, s.peers)
	s.settle(t, s.peers)
	t.Logf("up to instance %d: a kill and its recovery took %s", s.opened, time.Since(started).Round(time.Millisecond))
}

func (s *storm) conclude(t *testing.T, instances int) {
	for _, p := range s.peers {
		s.count(t, p)
	}
	var last consensus.Iteration
	for _, d := range s.decided {
		last = max(last, d.Iteration)
	}
	loss := 100 * float64(s.lost) / float64(s.lost+s.passed)
	t.Logf("%d instances decided, by iteration %d at the latest; %d were open at a kill; %.1f%% of %d packets were lost, and %d more cut off",
		len(s.decided), last, s.interrupted, loss, s.lost+s.passed, s.cut)
	if len(s.decided) != instances || s.cut == 0 || !(loss > lossPercent-5 && loss < lossPercent+5) {
		t.Errorf("want %d instances, a loss of %d%%, and packets cut off", instances, lossPercent)
	}
}

func (s *storm) without(gone ...*peer) []*peer {
	return slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return slices.Contains(gone, p) })
}

// confine lets the peers of a group hear only each other, and the test.
func (s *storm) confine(t *testing.T, group []*peer) {
	var ips []string
	for _, p := range group {
		ips = append(ips, p.ip)
	}
	for _, p := range group {
		p.nft(t, fmt.Sprintf(`
add table inet faults
flush table inet faults
table inet faults {
	counter cut {}
	counter lost {}
	counter passed {}
	chain in {
		type filter hook input priority 0
		iif lo accept
		tcp dport %s accept
		ip saddr != { %s } counter name cut drop
		numgen random mod 100 < %d counter name lost drop
		counter name passed
	}
}
`, apiPort, strings.Join(ips, ", "), lossPercent))
	}
}

var counterSyntax = regexp.MustCompile(`counter (\w+) \{\s+packets (\d+)`)

// count collects a peer's counters, which go with its container.
func (s *storm) count(t *testing.T, p *peer) {
	totals := map[string]*int{"cut": &s.cut, "lost": &s.lost, "passed": &s.passed}
	for _, match := range counterSyntax.FindAllStringSubmatch(p.nft(t, "list counters table inet faults\n"), -1) {
		packets, _ := strconv.Atoi(match[2])
		*totals[match[1]] += packets
	}
}

// nft runs a script in the container's network namespace.
func (p *peer) nft(t *testing.T, script string) string {
	pid := run(t, "docker", "inspect", "--format", "{{.State.Pid}}", p.name)
	if pid == "0" {
		t.Fatalf("%s has stopped", p.name)
	}
	cmd := exec.Command("nsenter", "--target", pid, "--net", "nft", "--file", "-")
	cmd.Stdin = strings.NewReader(script)
	out, err := output(cmd)
	check(t, err)
	return out
}
