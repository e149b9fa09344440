package wholenode

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

// A failureKind names the promise that a run broke.
type failureKind string

const (
	fork         failureKind = "fork"
	invalid      failureKind = "invalid decision"
	equivocation failureKind = "equivocation"
	unjournaled  failureKind = "unjournaled ticket"
	ban          failureKind = "honest ban"
	lost         failureKind = "lost"
	twice        failureKind = "applied twice"
	stale        failureKind = "stale read"
	stopped      failureKind = "stopped"
	ranOn        failureKind = "ran on"
	halted       failureKind = "halted key"
	exposed      failureKind = "address given out"
	memory       failureKind = "memory"
	goroutines   failureKind = "goroutines"
	disk         failureKind = "disk"
	noRecovery   failureKind = "no recovery"
	tooSlow      failureKind = "too slow"
	unfair       failureKind = "unfair"
	censored     failureKind = "transaction not final"
	leak         failureKind = "leak"
	frozen       failureKind = "frozen"
	broken       failureKind = "broken test"
)

type failure struct {
	kind   failureKind
	detail string
}

func (f *failure) Error() string { return fmt.Sprintf("%s: %s", f.kind, f.detail) }

// The judge is told what honest nodes do, and keeps the first thing that is wrong. It knows
// nothing of how they are run, and is safe for concurrent use.
type judge struct {
	// ended is called once, at the first failure.
	ended func(*failure)

	mu        sync.Mutex
	failure   *failure
	decisions map[consensus.Instance]decision
	attempts  map[turn]consensus.Value
	// sendable holds the journaled claims, as the log writes them.
	sendable map[loggedClaim]bool
	acks     map[nodeID]map[consensus.Instance]bool
	receipts map[nodeID][]chain.Receipt
	history
	// tickets counts the attempts that the log has shown.
	tickets int
	// links counts the times that an outsider has joined a node.
	links int
}

type decision struct {
	value consensus.Value
	first nodeID
	// byFaulty and size are a block's.
	byFaulty bool
	size     int
}

// A turn is one node's one chance to speak.
type turn struct {
	node      nodeID
	instance  consensus.Instance
	kind      consensus.Kind
	iteration consensus.Iteration
}

type loggedClaim struct {
	node     nodeID
	instance consensus.Instance
	text     string
}

func newJudge(ended func(*failure)) *judge {
	return &judge{
		ended: ended, decisions: map[consensus.Instance]decision{}, attempts: map[turn]consensus.Value{},
		sendable: map[loggedClaim]bool{}, acks: map[nodeID]map[consensus.Instance]bool{}, receipts: map[nodeID][]chain.Receipt{},
		history: newHistory(),
	}
}

func (j *judge) failf(kind failureKind, format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.failLocked(kind, format, args...)
}

func (j *judge) failLocked(kind failureKind, format string, args ...any) {
	if j.failure == nil {
		j.failure = &failure{kind, fmt.Sprintf(format, args...)}
		j.ended(j.failure)
	}
}

// must reports whether the test's own machinery has worked.
func (j *judge) must(err error) bool {
	if err != nil {
		j.failf(broken, "%v", err)
	}
	return err == nil
}

func (j *judge) verdict() *failure {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

func (j *judge) decided(k consensus.Instance, d decision) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if first, ok := j.decisions[k]; !ok {
		j.decisions[k] = d
	} else if first.value != d.value {
		j.failLocked(fork, "at %d, %s decided %s and %s decided %s", k, first.first, first.value, d.first, d.value)
	}
}

// agreed is decided for a bit, which must be the honest nodes' input if they all had one.
func (j *judge) agreed(id nodeID, k consensus.Instance, bit consensus.Bit, unanimous consensus.Value) {
	value := consensus.BitValue(bit)
	if !unanimous.IsZero() && value != unanimous {
		j.failf(invalid, "%s decided %s in instance %d, where every honest input was %s", id, value, k, unanimous)
	}
	j.decided(k, decision{value: value, first: id})
	j.acknowledged(id, k)
}

// journaled notes an attempt that the journal has acknowledged. Any later one at the same
// turn must be the same, whatever has happened to the node.
func (j *judge) journaled(id nodeID, k consensus.Instance, c consensus.Claim) {
	j.mu.Lock()
	defer j.mu.Unlock()
	at := turn{id, k, c.Kind, c.Iteration}
	if before, ok := j.attempts[at]; ok && before != c.Value {
		j.failLocked(equivocation, "%s attempted %s at %d, after the same for %s", id, c, k, before)
	}
	j.attempts[at], j.sendable[loggedClaim{id, k, c.String()}] = c.Value, true
}

// drew notes an attempt whose ticket is about to be sent.
func (j *judge) drew(id nodeID, k consensus.Instance, claim string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.tickets++; !j.sendable[loggedClaim{id, k, claim}] {
		j.failLocked(unjournaled, "%s drew for %s at %d, which its journal had not acknowledged", id, claim, k)
	}
}

// acknowledged notes that the node has said that an instance is on its disk.
func (j *judge) acknowledged(id nodeID, k consensus.Instance) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.acks[id] == nil {
		j.acks[id] = map[consensus.Instance]bool{}
	}
	j.acks[id][k] = true
}

func (j *judge) acknowledgedBy(id nodeID) []consensus.Instance {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Sorted(maps.Keys(j.acks[id]))
}

// kept holds what a node's store has for an instance against what it acknowledged.
func (j *judge) kept(id nodeID, k consensus.Instance, stored consensus.Value) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if want := j.decisions[k].value; stored != want {
		j.failLocked(lost, "%s acknowledged %s at %d, and now holds %s", id, want, k, stored)
	}
}

// gaveReceipt notes a node's word to a client, which must name the block that was decided.
func (j *judge) gaveReceipt(id nodeID, r chain.Receipt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if want := j.decisions[r.Height].value; consensus.HashValue(r.Block) != want {
		j.failLocked(lost, "%s gave a receipt for block %s at %d, where %s was decided", id, r.Block, r.Height, want)
	}
	j.receipts[id] = append(j.receipts[id], r)
}

// keptReceipts looks up again each receipt that the node has given.
func (j *judge) keptReceipts(id nodeID, find func(tx consensus.Hash) (chain.Receipt, error)) {
	j.mu.Lock()
	given := slices.Clone(j.receipts[id])
	j.mu.Unlock()
	for _, r := range given {
		if now, err := find(r.Tx); err != nil || now.Block != r.Block || now.Index != r.Index {
			j.failf(lost, "%s gave the receipt %+v, and now has %+v: %v", id, r, now, err)
		}
	}
}

// highest is the latest instance that any node has decided.
func (j *judge) highest() (k consensus.Instance) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for decided := range j.decisions {
		k = max(k, decided)
	}
	return k
}

// behind lists the nodes that have not acknowledged the instance.
func (j *judge) behind(ids []nodeID, k consensus.Instance) []nodeID {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(ids), func(id nodeID) bool { return j.acks[id][k] })
}

// blocks sums up those from first to last.
func (j *judge) blocks(first, last consensus.Instance) (byFaulty, size int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for k := first; k <= last; k++ {
		if size += j.decisions[k].size; j.decisions[k].byFaulty {
			byFaulty++
		}
	}
	return byFaulty, size
}

// sawTickets fails a run in which the log showed no attempt, as drew would then check nothing.
func (j *judge) sawTickets() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.tickets == 0 {
		j.failLocked(broken, "the log showed no attempt: has its wording changed?")
	}
}

// outsiderEnded notes how often an outsider got in, and whose addresses it was told.
func (j *judge) outsiderEnded(links int, learned map[peer.ID]bool, hidden map[peer.ID]nodeID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.links += links
	for p, id := range hidden {
		if learned[p] {
			j.failLocked(exposed, "an outsider was told where %s is, behind its sentries", id)
		}
	}
}

// sawOutsiders fails a run whose outsiders never got in, as they would then try nothing.
func (j *judge) sawOutsiders() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.links == 0 {
		j.failLocked(broken, "no outsider ever joined a node")
	}
}
