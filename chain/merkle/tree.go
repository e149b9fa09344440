package merkle

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"sort"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// pathSize is how much of a key's hash is kept. Two keys that share it take 2^80 tries to find.
	pathSize = 20
	// A subtree of up to bucketSize leaves is one list, and the hashes within it are not kept.
	bucketSize = 16

	leafPrefix, innerPrefix = 0, 1
)

// A path leads from the root to a key's leaf, one bit at a time.
type path [pathSize]byte

func pathOf(key []byte) path {
	sum := sha256.Sum256(key)
	return path(sum[:])
}

func (p *path) right(depth int) bool { return p[depth/8]&(0x80>>(depth%8)) != 0 }

// A leaf stands for a record in the log. As a change, one with no size deletes its key.
type leaf struct {
	at   position
	size uint32
	path path
	hash consensus.Hash
}

func compareLeaves(a, b leaf) int { return bytes.Compare(a.path[:], b.path[:]) }

func leafHash(keyHash [32]byte, value []byte) consensus.Hash {
	var b [65]byte
	valueHash := sha256.Sum256(provable(value))
	b[0] = leafPrefix
	copy(b[1:], keyHash[:])
	copy(b[33:], valueHash[:])
	return sha256.Sum256(b[:])
}

// provable adds a zero to a value that has no other byte, since ICS-23 cannot prove an empty one.
func provable(value []byte) []byte {
	if slices.ContainsFunc(value, func(b byte) bool { return b != 0 }) {
		return value
	}
	return make([]byte, len(value)+1)
}

func innerHash(left, right consensus.Hash) consensus.Hash {
	var b [65]byte
	b[0] = innerPrefix
	copy(b[1:], left[:])
	copy(b[33:], right[:])
	return sha256.Sum256(b[:])
}

// A node is a subtree: a bucket of leaves, or else two halves. It never changes, so states
// share what they have in common. An empty one is nil.
type node struct {
	sum    consensus.Hash
	halves [2]*node
	bucket []leaf
	count  int
}

// hash is zero for no leaf, and a lone leaf's own at any depth.
func (n *node) hash() (sum consensus.Hash) {
	if n != nil {
		sum = n.sum
	}
	return sum
}

func (n *node) len() int {
	if n == nil {
		return 0
	}
	return n.count
}

// divide parts sorted leaves by their bit at the depth.
func divide(leaves []leaf, depth int) (left, right []leaf) {
	i := sort.Search(len(leaves), func(i int) bool { return leaves[i].path.right(depth) })
	return leaves[:i], leaves[i:]
}

func hashOfLeaves(leaves []leaf, depth int) (sum consensus.Hash) {
	switch len(leaves) {
	case 0:
		return sum
	case 1:
		return leaves[0].hash
	}
	left, right := divide(leaves, depth)
	return innerHash(hashOfLeaves(left, depth+1), hashOfLeaves(right, depth+1))
}

func join(left, right *node, depth int) *node {
	count := left.len() + right.len()
	if count > bucketSize/2 {
		return &node{sum: innerHash(left.hash(), right.hash()), halves: [2]*node{left, right}, count: count}
	}
	return build(slices.AppendSeq(slices.Collect(left.leaves), right.leaves), depth)
}

// build copies the sorted leaves.
func build(leaves []leaf, depth int) *node {
	switch {
	case len(leaves) == 0:
		return nil
	case len(leaves) <= bucketSize:
		return &node{sum: hashOfLeaves(leaves, depth), bucket: slices.Clone(leaves), count: len(leaves)}
	}
	left, right := divide(leaves, depth)
	return join(build(left, depth+1), build(right, depth+1), depth)
}

// An editor makes new trees of old ones.
type editor struct {
	// growth is by how many bytes the records in use have grown.
	growth  int64
	scratch []leaf
}

// apply takes changes that are sorted, and each of another key.
func (e *editor) apply(n *node, changes []leaf, depth int) *node {
	if len(changes) == 0 {
		return n
	}
	if n != nil && n.bucket == nil {
		left, right := divide(changes, depth)
		return join(e.apply(n.halves[0], left, depth+1), e.apply(n.halves[1], right, depth+1), depth)
	}
	var old []leaf
	if n != nil {
		old = n.bucket
	}
	merged := e.scratch[:0]
	for _, change := range changes {
		i, found := slices.BinarySearchFunc(old, change, compareLeaves)
		if merged, old = append(merged, old[:i]...), old[i:]; found {
			e.growth, old = e.growth-int64(old[0].size), old[1:]
		}
		if change.size > 0 {
			e.growth, merged = e.growth+int64(change.size), append(merged, change)
		}
	}
	e.scratch = append(merged, old...)
	return build(e.scratch, depth)
}

// leaves yields them in the order of their paths.
func (n *node) leaves(yield func(leaf) bool) { n.walk(yield) }

func (n *node) walk(yield func(leaf) bool) bool {
	if n == nil {
		return true
	}
	for _, l := range n.bucket {
		if !yield(l) {
			return false
		}
	}
	return n.halves[0].walk(yield) && n.halves[1].walk(yield)
}

// rank is how many leaves come before the path, and whether the next has it.
func (n *node) rank(p path) (before int, found *leaf) {
	for depth := 0; n != nil && n.bucket == nil; depth++ {
		if p.right(depth) {
			before, n = before+n.halves[0].len(), n.halves[1]
		} else {
			n = n.halves[0]
		}
	}
	if n == nil {
		return before, nil
	}
	i, ok := slices.BinarySearchFunc(n.bucket, leaf{path: p}, compareLeaves)
	if ok {
		found = &n.bucket[i]
	}
	return before + i, found
}

// A step is one level of the way to a leaf.
type step struct {
	right   bool
	sibling consensus.Hash
}

// way returns the leaf of a rank, and the steps to it from the root.
func (n *node) way(rank int) (leaf, []step) {
	var steps []step
	for n.bucket == nil {
		if left := n.halves[0]; rank < left.len() {
			steps, n = append(steps, step{false, n.halves[1].hash()}), left
		} else {
			steps, rank, n = append(steps, step{true, left.hash()}), rank-left.len(), n.halves[1]
		}
	}
	leaves := n.bucket
	for len(leaves) > 1 {
		depth := len(steps)
		if left, right := divide(leaves, depth); rank < len(left) {
			steps, leaves = append(steps, step{false, hashOfLeaves(right, depth+1)}), left
		} else {
			steps, rank, leaves = append(steps, step{true, hashOfLeaves(left, depth+1)}), rank-len(left), right
		}
	}
	return leaves[0], steps
}
