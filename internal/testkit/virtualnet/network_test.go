package virtualnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const delay = 50 * time.Millisecond

// A pair is two connected hosts, 50 ms apart.
type pair struct {
	*testing.T
	net      *Network
	machines [2]*Machine
	hosts    [2]host.Host
	accepted chan network.Stream
}

func withPair(t *testing.T, uplink Speed, test func(*pair)) {
	synctest.Test(t, func(t *testing.T) {
		p := &pair{T: t, net: New(Config{Link: func(_, _ MachineID) Link { return Link{Delay: delay} }}), accepted: make(chan network.Stream, 8)}
		defer time.Sleep(time.Hour) // for libp2p's timers to run out
		for i := range p.hosts {
			p.machines[i] = p.net.NewMachine(uplink)
			h, err := p.machines[i].NewHost(nil)
			p.must(err)
			defer func() { _ = h.Close() }()
			p.hosts[i] = h
		}
		p.hosts[1].SetStreamHandler("/test", func(s network.Stream) { p.accepted <- s })
		p.must(p.dial())
		time.Sleep(time.Second)
		test(p)
	})
}

func (p *pair) must(err error) {
	if p.Helper(); err != nil {
		p.Fatal(err)
	}
}

func (p *pair) dial() error {
	ctx, cancel := context.WithTimeout(network.WithForceDirectDial(p.Context(), "no back-off"), 3*time.Second)
	defer cancel()
	return p.hosts[0].Connect(ctx, peer.AddrInfo{ID: p.hosts[1].ID(), Addrs: p.hosts[1].Addrs()})
}

func (p *pair) open() (ours, theirs network.Stream) {
	ours, err := p.hosts[0].NewStream(p.Context(), p.hosts[1].ID(), "/test")
	p.must(err)
	_, err = ours.Write(nil)
	p.must(err)
	return ours, <-p.accepted
}

// carry returns how long the data takes to arrive whole.
func (p *pair) carry(from, to network.Stream, size int) time.Duration {
	data, got, start := make([]byte, size), make([]byte, size), time.Now()
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	go func() { _, _ = from.Write(data) }()
	if _, err := io.ReadFull(to, got); err != nil || !bytes.Equal(got, data) {
		p.Errorf("the data did not arrive whole: %v", err)
	}
	return time.Since(start)
}

func (p *pair) within(what string, got, least, most time.Duration) {
	if p.Helper(); got < least || got > most {
		p.Errorf("%s took %s, and should take from %s to %s", what, got, least, most)
	}
}

func (p *pair) connected(side int) bool { return len(p.hosts[side].Network().Peers()) > 0 }

func (p *pair) set(link Link) { p.net.SetLink(p.machines[0], p.machines[1], link) }

func TestDataTakesTheDelayAndEndsWithEOF(t *testing.T) {
	withPair(t, 0, func(p *pair) {
		ours, theirs := p.open()
		p.within("a message", p.carry(ours, theirs, 100), delay, delay)
		p.must(ours.CloseWrite())
		if _, err := theirs.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			p.Errorf("after CloseWrite, Read gave %v", err)
		}
		p.within("the answer", p.carry(theirs, ours, 100), delay, delay)
	})
}

func TestStreamsShareTheUplink(t *testing.T) {
	withPair(t, 8*Mbps, func(p *pair) {
		var both sync.WaitGroup
		a, b := p.open()
		c, d := p.open()
		e, f := p.open()
		both.Go(func() {
			p.within("one of two megabytes", p.carry(a, b, 1e6), 1950*time.Millisecond, 2150*time.Millisecond)
		})
		both.Go(func() { p.within("the other", p.carry(c, d, 1e6), 1950*time.Millisecond, 2150*time.Millisecond) })
		time.Sleep(time.Second)
		p.within("a short message beside them", p.carry(e, f, 100), delay, delay+40*time.Millisecond)
		both.Wait()
	})
}

func TestAReaderThatStopsBlocksTheWriter(t *testing.T) {
	withPair(t, 0, func(p *pair) {
		ours, theirs := p.open()
		p.must(ours.SetWriteDeadline(time.Now().Add(time.Second)))
		n, err := ours.Write(make([]byte, 2*defaultWindow))
		if !os.IsTimeout(err) || n > defaultWindow || n < defaultWindow-100 {
			p.Fatalf("wrote %d bytes into a window of %d: %v", n, defaultWindow, err)
		}
		_, err = io.ReadFull(theirs, make([]byte, n))
		p.must(errors.Join(err, ours.SetWriteDeadline(time.Time{})))
		p.within("a message that waits for credit", p.carry(ours, theirs, 100), 2*delay, 2*delay)
	})
}

func TestReadEndsAtItsDeadlineAndAtAReset(t *testing.T) {
	withPair(t, 0, func(p *pair) {
		ours, theirs := p.open()
		p.must(theirs.SetReadDeadline(time.Now().Add(time.Second)))
		if _, err := theirs.Read(make([]byte, 1)); !os.IsTimeout(err) {
			p.Errorf("at the deadline, Read gave %v", err)
		}
		p.must(errors.Join(theirs.SetReadDeadline(time.Time{}), ours.Reset()))
		if _, err := theirs.Read(make([]byte, 1)); !errors.Is(err, network.ErrReset) {
			p.Errorf("after a reset, Read gave %v", err)
		}
	})
}

func TestLossDelaysAndLosesNothing(t *testing.T) {
	withPair(t, 0, func(p *pair) {
		ours, theirs := p.open()
		p.set(Link{Delay: delay, Loss: 0.5})
		p.within("twelve lossy segments", p.carry(ours, theirs, 12*segmentSize), delay+shortestTimeout, keepAlive)
	})
}

func TestABlackHoleOrAPauseHoldsDataAndInTheEndDropsTheConnection(t *testing.T) {
	for name, block := range map[string]func(*pair, bool){
		"black hole": func(p *pair, on bool) {
			p.set(Link{Delay: delay, State: map[bool]LinkState{true: BlackHole}[on]})
		},
		"pause": func(p *pair, on bool) { p.machines[1].SetPaused(on) },
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, 0, func(p *pair) {
				ours, theirs := p.open()
				block(p, true)
				time.AfterFunc(10*time.Second, func() { block(p, false) })
				p.within("a held message", p.carry(ours, theirs, 100), 10*time.Second, 10*time.Second+delay)

				block(p, true)
				_, err := ours.Write([]byte{1})
				p.must(err)
				if time.Sleep(keepAlive + time.Second); p.connected(0) || p.connected(1) {
					p.Error("the connection outlived its path")
				}
				start := time.Now()
				if p.dial() == nil {
					p.Error("a dial got through")
				}
				p.within("a dial", time.Since(start), 3*time.Second, 3*time.Second)
			})
		})
	}
}

func TestARefusingLinkEndsConnectionsAndRefusesDials(t *testing.T) {
	withPair(t, 0, func(p *pair) {
		p.set(Link{Delay: delay, State: Refusing})
		if synctest.Wait(); p.connected(0) || p.connected(1) {
			p.Error("the connection is still there")
		}
		if err := p.dial(); !errors.Is(err, errRefused) {
			p.Errorf("a dial gave %v", err)
		}
		p.set(Link{Delay: delay})
		p.must(p.dial())
	})
}

func TestPeersSeeAKillAtOnceAndAPowerCutLate(t *testing.T) {
	for _, powerCut := range []bool{false, true} {
		withPair(t, 0, func(p *pair) {
			p.machines[1].Crash(powerCut)
			if time.Sleep(time.Second); p.connected(0) != powerCut {
				p.Errorf("power cut %v: connected after a second: %v", powerCut, !powerCut)
			}
			if time.Sleep(keepAlive); p.connected(0) || p.dial() == nil {
				p.Errorf("power cut %v: the crashed host can still be reached", powerCut)
			}
			h, err := p.machines[1].NewHost(nil)
			p.must(err)
			if !h.Addrs()[0].Equal(p.machines[1].Addr()) {
				p.Errorf("the next host is at %s, not %s", h.Addrs(), p.machines[1].Addr())
			}
			p.must(h.Close())
		})
	}
}
