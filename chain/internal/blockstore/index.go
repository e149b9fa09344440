package blockstore

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"sort"

	"github.com/tombola-bft/tombola/consensus"
)

// Hashes are random, so in a B-tree each transaction would cost a page of writing.
// The index is log-structured instead. It is cut into shards by hash, and each block
// moves one shard's recent entries to a sorted run on disk, which is merged with
// earlier runs of like size. So a block writes little and in order, and memory holds
// only part of the last 64 blocks.
const (
	shards = 64
	// A run is merged into the one before it unless that is this many times larger.
	growth = 4

	// Finding another transaction with a given one's prefix takes 2^128 tries.
	prefixSize = 16
	entrySize  = prefixSize + 8 + 4
)

// A Place is where a transaction is in the chain.
type Place struct {
	Height consensus.Instance
	Index  uint32
}

type prefix [prefixSize]byte

type index struct {
	recent [shards]map[prefix]Place
	// floor is the lowest height whose entries outlast a merge.
	floor consensus.Instance
}

func shardOf(tx consensus.Hash) uint64 { return uint64(tx[prefixSize]) % shards }

func runKey(shard uint64, level int) uint64 { return shard<<8 | uint64(level) }

func (x *index) add(height consensus.Instance, txs []consensus.Hash) {
	for i, tx := range txs {
		recent := &x.recent[shardOf(tx)]
		if *recent == nil {
			*recent = map[prefix]Place{}
		}
		(*recent)[prefix(tx[:])] = Place{height, uint32(i)}
	}
}

// drop forgets the recent entries of the shard whose turn it is at the height.
func (x *index) drop(height consensus.Instance) { x.recent[height%shards] = nil }

func (x *index) flush(t tables, height consensus.Instance) error {
	shard := uint64(height % shards)
	recent := x.recent[shard]
	if len(recent) == 0 {
		return nil
	}
	x.drop(height)
	run := make([]byte, 0, len(recent)*entrySize)
	for _, p := range slices.SortedFunc(maps.Keys(recent), func(a, b prefix) int { return bytes.Compare(a[:], b[:]) }) {
		run = binary.BigEndian.AppendUint64(append(run, p[:]...), uint64(recent[p].Height))
		run = binary.BigEndian.AppendUint32(run, recent[p].Index)
	}
	runs := runsOf(t, shard)
	level := len(runs)
	for ; level > 0 && len(runs[level-1]) < growth*len(run); level-- {
		run = merge(runs[level-1], run, x.floor)
		if err := t.put(indexTable, runKey(shard, level-1), nil); err != nil {
			return err
		}
	}
	return t.put(indexTable, runKey(shard, level), run)
}

// runsOf returns a shard's runs, the oldest and largest first. It is never nil.
func runsOf(t tables, shard uint64) [][]byte {
	runs := [][]byte{}
	for run := t.get(indexTable, runKey(shard, 0)); run != nil; run = t.get(indexTable, runKey(shard, len(runs))) {
		runs = append(runs, run)
	}
	return runs
}

// merge keeps the newer place of a transaction that is in both, and no older one below the floor.
func merge(older, newer []byte, floor consensus.Instance) []byte {
	merged := make([]byte, 0, len(older)+len(newer))
	for len(older) > 0 {
		order := -1
		if len(newer) > 0 {
			order = bytes.Compare(older[:prefixSize], newer[:prefixSize])
		}
		switch {
		case order < 0 && binary.BigEndian.Uint64(older[prefixSize:]) >= uint64(floor):
			merged, older = append(merged, older[:entrySize]...), older[entrySize:]
		case order > 0:
			merged, newer = append(merged, newer[:entrySize]...), newer[entrySize:]
		default:
			older = older[entrySize:]
		}
	}
	return append(merged, newer...)
}

func (x *index) find(t tables, txs []consensus.Hash) []Place {
	places := make([]Place, len(txs))
	var runs [shards][][]byte
	for i, tx := range txs {
		shard, p := shardOf(tx), prefix(tx[:])
		if places[i] = x.recent[shard][p]; places[i].Height > 0 {
			continue
		}
		if runs[shard] == nil {
			runs[shard] = runsOf(t, shard)
		}
		for _, run := range slices.Backward(runs[shard]) {
			if places[i] = search(run, p); places[i].Height > 0 {
				break
			}
		}
	}
	return places
}

func search(run []byte, p prefix) Place {
	n, lead := len(run)/entrySize, binary.BigEndian.Uint64(p[:])
	leadAt := func(i int) uint64 { return binary.BigEndian.Uint64(run[i*entrySize:]) }
	for i := sort.Search(n, func(i int) bool { return leadAt(i) >= lead }); i < n && leadAt(i) == lead; i++ {
		if entry := run[i*entrySize:]; prefix(entry) == p {
			return Place{consensus.Instance(binary.BigEndian.Uint64(entry[prefixSize:])), binary.BigEndian.Uint32(entry[prefixSize+8:])}
		}
	}
	return Place{}
}
