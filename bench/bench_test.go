//go:build linux

package main

import (
	"io"
	"net"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEveryNodeHasEightPeersOrAll(t *testing.T) {
	for n := 2; n <= 100; n++ {
		peers := make([]int, n)
		for i, earlier := range topology(n, "") {
			for _, j := range earlier {
				peers[i]++
				peers[j]++
			}
		}
		for i, got := range peers {
			if got != min(peersEach, n-1) {
				t.Fatalf("node %d of %d has %d peers", i, n, got)
			}
		}
	}
}

func TestTheMeterCountsWhatIsReceived(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	client, err := net.Dial("tcp", l.Addr().String())
	check(err)
	server, err := l.Accept()
	check(err)

	w := newWatch(2)
	before, err := read(w, nil)
	check(err)
	_, err = client.Write(make([]byte, 1000))
	check(err)
	_, err = io.ReadFull(server, make([]byte, 1000))
	check(err)
	w.committed(1, [32]byte{1}, 0, nil)
	w.committed(1, [32]byte{1}, 0, nil)
	after, err := read(w, nil)
	check(err)
	r, err := resultOf(trial{workload: workload{Validators: 2}}, before, after)
	if err != nil || r.Bytes != 500 || r.Peers != 1 || r.Blocks != 1 {
		t.Errorf("got %+v, %v", r, err)
	}
	for _, c := range []io.Closer{client, server, l} {
		check(c.Close())
	}
}

func TestALinkDelaysAndAnUplinkIsShared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, start := newLinks(workload{Validators: 1, Delay: 50 * ms, UplinkMbps: 8}), time.Now()
		var readers sync.WaitGroup
		for range 2 {
			sender, from := net.Pipe()
			to, receiver := net.Pipe()
			go l.carry(from, to, &l.uplinks[0])
			go func() {
				_, _ = sender.Write(make([]byte, 500_000))
				_ = sender.Close()
			}()
			readers.Go(func() { _, _ = io.Copy(io.Discard, receiver) })
		}
		if readers.Wait(); time.Since(start).Round(ms) != 1050*ms || l.carried.Load() != 1e6 {
			t.Errorf("%d bytes took %s", l.carried.Load(), time.Since(start))
		}
	})
}

func TestAForkFailsTheTrial(t *testing.T) {
	w := newWatch(3)
	w.committed(1, [32]byte{1}, 0, nil)
	w.committed(1, [32]byte{2}, 0, nil)
	if err := w.await(1, 0); err == nil || err.Error() != "the nodes differ at height 1" {
		t.Errorf("got %v", err)
	}
}

func TestEachEngineIsJudgedOnItsFastestTrial(t *testing.T) {
	of := func(e engineName, interval, bytes float64) result {
		return result{trial: trial{workload: workload{Part: "64", Validators: 64}, Engine: e}, IntervalMs: interval, Bytes: bytes, CPUMs: 1}
	}
	rows := reportOf([]result{of(cometBFT, 30, 9000), of(cometBFT, 20, 8000), of(tombola, 10, 2000), of(tombola, 40, 1000)}).Rows
	if bytes, interval := rows[0], rows[2]; bytes.Ratio != 0.25 || *bytes.Met || interval.Ratio != 0.5 || !*interval.Met {
		t.Errorf("got %+v", rows)
	}
}

func FuzzWaits(f *testing.F) {
	f.Add("step=1s,window=20ms, batch=2ms")
	f.Add("gossip=1ms,flush=100us")
	f.Add("window=1s,flush=1s")
	f.Fuzz(func(t *testing.T, text string) {
		all, _ := parseWaits(text)
		for _, w := range all {
			if again, err := parseWaits(w.String()); err != nil || !reflect.DeepEqual(again, []waits{w}) {
				t.Errorf("%q gave %+v, which reads back as %+v, %v", text, w, again, err)
			}
		}
	})
}
