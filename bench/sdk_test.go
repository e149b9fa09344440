//go:build linux

package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
)

func TestAnAccountSendsAgainOnceItsLastIsFinal(t *testing.T) {
	c := newSDKClient(newWatch(4), nil, 1, workload{Validators: 4, InFlight: 8}, nil)
	<-c.room
	own, start := types.Tx("own"), time.Now()
	c.pending[own.Key()] = sending{<-c.ready, start}
	latencies := c.settle(types.Txs{types.Tx("another node's"), own, own}, start.Add(7*ms))
	if !slices.Equal(latencies, []time.Duration{7 * ms}) || c.waiting() != 0 || len(c.room) != 2 {
		t.Errorf("latencies %v, %d waiting, and room for %d", latencies, c.waiting(), len(c.room))
	}
	for range sdkAccounts/4 - 1 {
		<-c.ready
	}
	if next := <-c.ready; next != 1+sdkAccounts {
		t.Errorf("after all the others comes transfer %d", next)
	}
}

func TestAConnectionAroundTheLinksIsFound(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer func() { check(l.Close()) }()
	network := sdkNetwork{{address: address{at: l.Addr().String()}}}
	conn, err := net.Dial("tcp", l.Addr().String())
	check(err)
	check(network.checkLinked())

	// The connection becomes another program's.
	file, err := conn.(*net.TCPConn).File()
	check(err)
	other := exec.Command("sleep", "60")
	other.ExtraFiles = []*os.File{file}
	check(other.Start())
	defer func() { _, _ = other.Process.Kill(), other.Wait() }()
	check(conn.Close())
	check(file.Close())
	if network.checkLinked() == nil {
		t.Error("another program's connection went unseen")
	}
}

func TestSDKPartsAreJudgedOnEachEnginesBest(t *testing.T) {
	of := func(part string, e engineName, median, rate float64) result {
		return result{trial: trial{workload: workload{Part: part, Delay: farDelay, InFlight: 1}, Engine: e}, MedianMs: median, P99Ms: 1, TxsPerSecond: rate, Cores: 1}
	}
	var got []string
	for _, r := range reportOf([]result{
		of(sdkLatency, cometBFT, 500, 21), of(sdkLatency, cometBFT, 400, 19), of(sdkLatency, tombola, 300, 20),
		of(sdkLoad, cometBFT, 900, 400), of(sdkLoad, cometBFT, 100, 100), of(sdkLoad, tombola, 100, 200), of(sdkLoad, tombola, 900, 360),
	}).Rows {
		if r.Met != nil {
			got = append(got, fmt.Sprint(r.Ratio, *r.Met))
		}
	}
	if want := []string{"0.75 true", "0.9 false"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
