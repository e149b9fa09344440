//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// A reading is taken from the kernel, so it is made in one way for both engines.
type reading struct {
	counts
	at  time.Time
	cpu time.Duration
	// received is the TCP payload of each connection, by its inode.
	received map[uint64]uint64
	// linked is the number of connections that go through links.
	linked int
}

func read(w *watch, l *links) (reading, error) {
	r := reading{counts: w.read(), at: time.Now(), received: map[uint64]uint64{}}
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		return r, err
	}
	r.cpu = time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	if l != nil {
		// The kernel would count each byte twice.
		r.received[0], r.linked = l.carried.Load(), int(l.open.Load())
		return r, nil
	}
	files, err := os.ReadDir("/proc/self/fd")
	for _, file := range files {
		fd, _ := strconv.Atoi(file.Name())
		var stat unix.Stat_t
		// Only a TCP socket has this option.
		info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		if err == nil && info.State == unix.BPF_TCP_ESTABLISHED && unix.Fstat(fd, &stat) == nil {
			r.received[stat.Ino] = info.Bytes_received
		}
	}
	return r, err
}

// A result's bytes and CPU are for each block and node.
type result struct {
	trial
	Blocks     float64 `json:"blocks"`
	Peers      float64 `json:"peers"`
	Bytes      float64 `json:"bytes"`
	CPUMs      float64 `json:"cpu_ms"`
	IntervalMs float64 `json:"interval_ms"`
	// Closed counts the sockets whose bytes are missing.
	Closed int `json:"closed_sockets,omitempty"`
	// Cores is how many were busy, on average.
	Cores float64 `json:"cores"`

	TxsPerSecond     float64 `json:"txs_per_second,omitempty"`
	RefusedPerSecond float64 `json:"refused_per_second,omitempty"`
	BlockBytes       float64 `json:"block_tx_bytes,omitempty"`
	MedianMs         float64 `json:"median_latency_ms,omitempty"`
	P99Ms            float64 `json:"p99_latency_ms,omitempty"`
}

func resultOf(t trial, before, after reading) (result, error) {
	var bytes uint64
	for inode, received := range after.received {
		bytes += received - before.received[inode]
	}
	closed := 0
	for inode := range before.received {
		if _, ok := after.received[inode]; !ok {
			closed++
		}
	}
	// Too few bytes would flatter Tombola. For CometBFT they only make the ratio worse.
	if closed > 0 && t.Engine == tombola {
		return result{}, errors.New("a connection closed, and took its count of bytes with it")
	}
	nodes, commits, txs := float64(t.Validators), float64(after.blocks-before.blocks), float64(after.txs-before.txs)
	took, cpu := after.at.Sub(before.at), after.cpu-before.cpu
	r := result{
		trial: t, Closed: closed, Blocks: commits / nodes, Peers: float64(cmp.Or(2*after.linked, len(after.received))) / nodes,
		Bytes: float64(bytes) / commits, CPUMs: millis(cpu) / commits, IntervalMs: millis(took) / commits * nodes,
		Cores:            cpu.Seconds() / took.Seconds(),
		RefusedPerSecond: float64(after.refused-before.refused) / took.Seconds(),
		TxsPerSecond:     txs / nodes / took.Seconds(), BlockBytes: txs * float64(t.TxSize) / commits,
	}
	if latencies := slices.Sorted(slices.Values(after.latencies[len(before.latencies):])); len(latencies) > 0 {
		r.MedianMs, r.P99Ms = millis(latencies[len(latencies)/2]), millis(latencies[len(latencies)*99/100])
	} else if t.loaded() {
		return result{}, fmt.Errorf("no transaction was committed in %s", took)
	}
	return r, nil
}

func millis(d time.Duration) float64 { return float64(d) / float64(ms) }

func (r result) String() string {
	s := fmt.Sprintf("%s: %.0f blocks, %.1f peers, %.1f cores; %.1f kB, %.2f ms CPU, every %.1f ms",
		r.trial, r.Blocks, r.Peers, r.Cores, r.Bytes/1e3, r.CPUMs, r.IntervalMs)
	if r.loaded() {
		s += fmt.Sprintf("; blocks of %.0f kB, %.0f tx/s, median %.0f ms, p99 %.0f ms", r.BlockBytes/1e3, r.TxsPerSecond, r.MedianMs, r.P99Ms)
	}
	if r.Offered > 0 {
		s += fmt.Sprintf("; %.0f refused a second", r.RefusedPerSecond)
	}
	if r.Closed > 0 {
		s += fmt.Sprintf("; the bytes of %d closed sockets are missing", r.Closed)
	}
	return s
}
