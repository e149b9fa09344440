//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// The parts that run the Cosmos SDK application, as a program for each validator.
const (
	sdkLatency = "sdk-latency"
	sdkLoad    = "sdk-load"

	sdkValidators = 4
	// sdkAccounts are more than are ever in flight, so that none sends twice in a block.
	sdkAccounts = 4000
)

func (w workload) sdk() bool { return w.Part == sdkLatency || w.Part == sdkLoad }

func sdkWorkloads(part string) []workload {
	of := func(part string, offered, inFlight int, span time.Duration) workload {
		return workload{Part: part, Validators: sdkValidators, Offered: offered, InFlight: inFlight, Delay: farDelay, Span: span}
	}
	all := []workload{of(sdkLatency, 20, 0, 8*time.Second), of(sdkLoad, 0, 1600, 24*time.Second)}
	return slices.DeleteFunc(all, func(w workload) bool { return part != "sdk" && part != w.Part })
}

func serveSDKTrial(job order) (err error) {
	t, ctx := job.Trial, context.Background()
	transfers, err := readTransfers(job.SDKHomes)
	if err != nil {
		return err
	}
	job.Trial.TxSize = len(transfers[0])
	w, links := newWatch(t.Validators), newLinks(t.workload)
	network, err := startSDKNetwork(job, links, w)
	defer func() { network.stop(err != nil) }()
	if err != nil {
		return err
	}
	first, err := network.awaitMesh(ctx, w)
	if err != nil {
		return err
	}
	clients := make([]*sdkClient, t.Validators)
	for i, n := range network {
		clients[i] = newSDKClient(w, n.rpc, i, t.workload, transfers)
		if err := clients[i].follow(ctx, first); err != nil {
			return err
		}
	}
	blocks := warmBlocks
	if t.Engine == tombola {
		blocks = settlingBlocks
	}
	if err := w.await(blocks, 0); err != nil {
		return err
	}
	sending, stopSending := context.WithCancel(ctx)
	defer stopSending()
	for _, c := range clients {
		c.feed(sending)
	}
	if err := w.await(warmBlocks, t.Span/3); err != nil {
		return err
	}
	r, err := measure(job, w, func() (reading, error) {
		r, err := read(w, links)
		cpu, cpuErr := network.cpu()
		r.cpu += cpu
		return r, errors.Join(err, cpuErr, network.checkLinked())
	})
	if err != nil {
		return err
	}
	stopSending()
	if err := checkAllPaid(ctx, job, w, network, clients); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(r)
}

// checkAllPaid keeps an engine from gaining by transfers that it lost, or that failed.
func checkAllPaid(ctx context.Context, job order, w *watch, network sdkNetwork, clients []*sdkClient) error {
	sent := 0
	for _, c := range clients {
		c.senders.Wait()
		for start := time.Now(); c.waiting() > 0; {
			if time.Since(start) > stallLimit {
				return fmt.Errorf("%d transfers were accepted, and not final after %s", c.waiting(), stallLimit)
			}
			if err := w.await(1, 0); err != nil {
				return err
			}
		}
		sent += int(c.sent.Load())
	}
	// The first node may be behind the others.
	if err := w.await(warmBlocks, 0); err != nil {
		return err
	}
	payee, err := simd(job.Programs).payee(ctx, job.SDKHomes)
	if err != nil {
		return err
	}
	// The request is an address and a denomination, and the answer a coin: that and an amount.
	answer, err := network[0].rpc.ABCIQuery(ctx, "/cosmos.bank.v1beta1.Query/Balance", message(payee, sdkDenom))
	if err != nil {
		return err
	}
	if r := answer.Response; !bytes.Equal(r.Value, message(string(message(sdkDenom, strconv.Itoa(sent))))) {
		return fmt.Errorf("%d transfers of one token are final, and the payee's balance is %.100q %s", sent, r.Value, r.Log)
	}
	return nil
}

// message is one of Protocol Buffers, whose fields are numbered from 1.
func message(fields ...string) (b []byte) {
	for i, field := range fields {
		b = protowire.AppendString(protowire.AppendTag(b, protowire.Number(i+1), protowire.BytesType), field)
	}
	return b
}
