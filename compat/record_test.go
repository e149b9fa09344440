//go:build compat && unix

package compat

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

var record = flag.Bool("record", false, "make the archive of home folders for each release that has none")

// recordedPorts is below those that other tests pick. Only the recorder binds them.
const recordedPorts = 11400

func TestRecordHomes(t *testing.T) {
	if !*record {
		t.Skip("it runs with -record, once for each release")
	}
	forEachRelease(t, func(t *testing.T, r release) {
		if _, err := os.Stat(r.homes()); err == nil {
			t.Skip("a release's archive never changes")
		}
		program, out := r.tree(t).peer(t), t.TempDir()
		args := []string{"init", "--home", operatorHome}
		for _, s := range operatorSettings() {
			args = append(args, "--"+strings.NewReplacer("_", "-", "abci.address", "abci").Replace(s.Key)+"="+s.Value)
		}
		must.Get(output(out, program, args...))
		if !t.Run("networks", func(t *testing.T) {
			for i, protocol := range eligibility.Protocols() {
				t.Run(string(protocol), func(t *testing.T) {
					t.Parallel()
					recordNetwork(t, program, protocol, recordedPorts+20*i, folder(filepath.Join(out, string(protocol))))
				})
			}
		}) {
			return
		}
		var archive bytes.Buffer
		w := zip.NewWriter(&archive)
		must.Do(w.AddFS(os.DirFS(out)))
		must.Do(w.Close())
		writeFile(r.homes(), archive.Bytes())
	})
}

// A recorder runs a network of the release, and notes what its peers say.
type recorder struct {
	*cluster
	recording
	program string
}

func recordNetwork(t *testing.T, program string, protocol eligibility.Protocol, port int, out folder) {
	observers, flags := 0, []string{"--protocol", string(protocol)}
	switch {
	case interrupts(protocol):
		flags = append(flags, "--step", "4s", "--window", "4s") // time for interrupt to act between the stages of an iteration
	case protocol == eligibility.PhaseKing:
		flags = append(flags, "--security", "10") // for fewer iterations
	}
	if protocol == eligibility.Chain {
		observers = 1
	}
	r := &recorder{program: program, cluster: newClusterAt(t, program, port, 4, observers, flags...)}
	r.start(program, []int{0, 1, 2, 3, 4}[:4+observers]...)
	if protocol == eligibility.Chain {
		r.transact()
	} else {
		r.agree()
	}
	r.NetworkID = r.reach(0, 0).NetworkID.String()
	for i := range r.peers {
		r.Peers = append(r.Peers, get[recordedPeer](r.cluster, i, "/status"))
	}
	if interrupts(protocol) {
		r.interrupt(protocol)
	}
	r.notePast(protocol)
	r.stop(syscall.SIGKILL, 0, 1)
	r.stop(syscall.SIGTERM, r.running()...)
	r.Time = time.Now()
	must.Do(os.CopyFS(string(out), os.DirFS(string(r.folder))))
	writeFile(out.recording(), must.Get(json.MarshalIndent(r.recording, "", " ")))
	if r.Interrupted != nil {
		r.start(program, 0, 1, 2)
		r.reach(0, r.Interrupted.Instance)
		writeFile(out.sequel(), r.printedProof(protocol, r.Interrupted.Instance))
	}
}

// agree has the network decide a 0 and a 1.
func (r *recorder) agree() {
	first := consensus.Instance(1)
	if next := r.reach(0, 0).NextInstance; next != nil {
		first = *next + 2
	}
	for bit := range 2 {
		for i := range r.peers {
			r.input(i, first+consensus.Instance(bit), bit)
		}
	}
	for k := first; k < first+2; k++ {
		for i := range r.peers {
			r.decision(i, k)
		}
		r.Decisions = append(r.Decisions, r.decision(0, k))
	}
}

// transact sets some keys, and puts node 4 in node 3's place. That removal is sent
// twice for one block, so that a transaction fails.
func (r *recorder) transact() {
	key := func(i int) string { return "validator:" + get[recordedPeer](r.cluster, i, "/status").Key }
	for _, txs := range [][]string{
		{"colour=blue", "size=9", "empty="},
		{"colour=green", "large=" + strings.Repeat("0123456789", 500), key(4) + "=1"},
		{key(3) + "=0#first", key(3) + "=0#second"},
	} {
		r.reach(0, r.reach(0, 0).Height+1) // so that they come at the start of an interval
		for _, tx := range txs {
			r.hand(0, "/txs", tx)
		}
		for _, tx := range txs {
			r.eventually(func() error {
				receipt, err := ask[recordedReceipt](r.cluster, 0, fmt.Sprint("GET /txs/", chain.TxHash([]byte(tx))), "")
				if err == nil {
					r.Receipts = append(r.Receipts, receipt)
				}
				return err
			})
		}
	}
	for i := range r.peers {
		r.reach(i, r.Receipts[len(r.Receipts)-1].Height+3)
	}
	r.Values = map[string]string{}
	for _, k := range []string{"colour", "size", "empty", "large", key(3), key(4)} {
		r.Values[k] = get[struct{ Value string }](r.cluster, 0, "/query?data=", k).Value
	}
}

// interrupt leaves nodes 0 and 1 running, locked and one Commit short. They are frozen
// while node 2 votes, and it is frozen while they do, so it never sees a certificate.
func (r *recorder) interrupt(protocol eligibility.Protocol) {
	r.stop(syscall.SIGTERM, r.running()[2:]...)
	if protocol != eligibility.Chain {
		r.input(0, 3, 1)
		r.input(1, 3, 1)
	}
	r.until(0, "in iteration 2", func(s node.Status) bool { return len(s.Open) == 1 && s.Open[0].Iteration == 2 })
	r.start(r.program, 2)
	// A chain's three proposals differ, and one that is missed could split the votes.
	needed := 1
	if protocol == eligibility.Chain {
		needed = 3
	}
	for i := range 3 {
		r.until(i, "holding the proposals", func(s node.Status) bool {
			return len(s.Open) == 1 && needed <= len(slices.DeleteFunc(s.Open[0].Tickets, func(c node.Count) bool {
				return c.Kind != "propose" || c.Iteration != 2
			}))
		})
	}
	r.signal(syscall.SIGSTOP, 0, 1)
	holds := func(kind string, seats eligibility.Seats) func(node.Status) bool {
		return func(s node.Status) bool {
			for _, open := range s.Open {
				for _, c := range open.Tickets {
					if c.Kind == kind && c.Iteration == 2 && c.Seats == seats {
						r.Interrupted = &interruption{open.Instance, c.Iteration, c.Value}
						return true
					}
				}
			}
			return false
		}
	}
	r.until(2, "alone in voting", holds("vote", 1))
	time.Sleep(300 * time.Millisecond) // there is no event for the arrival of a ticket at a frozen process
	r.signal(syscall.SIGSTOP, 2)       // a kill now would reset the connections that hold its Vote
	r.signal(syscall.SIGCONT, 0, 1)
	for i := range 2 {
		r.Peers[i].Height = r.until(i, "one Commit short", holds("commit", 2)).Height
	}
	r.stop(syscall.SIGKILL, 2)
}

// notePast takes node 0's blocks, and its proofs as its commands print them.
func (r *recorder) notePast(protocol eligibility.Protocol) {
	for _, d := range r.Decisions {
		writeFile(r.proof(d.Instance), r.printedProof(protocol, d.Instance))
	}
	for h := consensus.Instance(1); protocol == eligibility.Chain && h <= r.Peers[0].Height; h++ {
		r.Blocks = append(r.Blocks, get[recordedBlock](r.cluster, 0, "/blocks/", h))
		writeFile(r.proof(h), r.printedProof(protocol, h))
	}
}

func (r *recorder) printedProof(protocol eligibility.Protocol, k consensus.Instance) []byte {
	if protocol == eligibility.Chain {
		return r.run(r.program, "block", "--home", "node0", "--proof", fmt.Sprint(k))
	}
	return r.run(r.program, "agree", "--home", "node0", "--instance", fmt.Sprint(k), "--input", "1", "--json")
}
