//go:build linux

package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
)

type engineName string

const (
	cometBFT engineName = "cometbft"
	tombola  engineName = "tombola"
)

const (
	ms            = time.Millisecond
	maxValidators = 200
	// mempoolTxs leaves room for all that are in flight, even at a node that is behind.
	mempoolTxs = 100_000
)

// A workload is what both engines are asked to do.
type workload struct {
	Part       string `json:"part"`
	Validators int    `json:"validators"`
	MaxBlock   int    `json:"max_block_bytes"`
	// InFlight transactions of TxSize bytes are kept waiting, spread over the nodes.
	TxSize   int           `json:"tx_bytes,omitempty"`
	InFlight int           `json:"in_flight,omitempty"`
	Span     time.Duration `json:"span_ns"`
}

// waits are the settings that are tuned. Each engine has its own.
type waits struct {
	// Tombola's step, its least proposal window, and the time for which tickets
	// gather, which it picks itself if that is 0.
	Step   time.Duration `json:"step_ns,omitempty"`
	Window time.Duration `json:"window_ns,omitempty"`
	Batch  time.Duration `json:"batch_ns,omitempty"`
	// CometBFT's peer_gossip_sleep_duration and flush_throttle_timeout.
	Gossip time.Duration `json:"gossip_ns,omitempty"`
	Flush  time.Duration `json:"flush_ns,omitempty"`
}

func (w waits) engine() engineName {
	if w.Window > 0 {
		return tombola
	}
	return cometBFT
}

func (w waits) String() string {
	switch {
	case w.engine() == cometBFT:
		return fmt.Sprintf("gossip=%s,flush=%s", w.Gossip, w.Flush)
	case w.Batch == 0:
		return fmt.Sprintf("step=%s,window=%s", w.Step, w.Window)
	}
	return fmt.Sprintf("step=%s,window=%s,batch=%s", w.Step, w.Window, w.Batch)
}

// builtInWaits are few, to keep a run short. The window must cover the time by which
// nodes drift apart, and on shared cores that grows with their number.
func builtInWaits(w workload) []waits {
	comet := func(gossip, flush time.Duration) waits { return waits{Gossip: gossip, Flush: flush} }
	ours := func(step, window time.Duration) waits { return waits{Step: step, Window: window} }
	switch n := time.Duration(w.Validators) * ms; {
	case w.Part == "large":
		return []waits{comet(10*ms, 10*ms), ours(2*time.Second, 500*ms)}
	case w.Part == "load":
		return []waits{comet(ms, ms), comet(10*ms, 10*ms), ours(500*ms, 250*ms)}
	case w.Validators <= 5:
		return []waits{comet(ms/10, ms/10), comet(ms, ms/10), comet(10*ms, 10*ms), ours(100*ms, 50*ms)}
	case w.Validators <= 32:
		return []waits{comet(3*ms, ms), comet(10*ms, ms), comet(10*ms, 10*ms), ours(12*n, 2*n), ours(12*n, 4*n)}
	case w.Validators <= 64:
		return []waits{comet(10*ms, 10*ms), comet(50*ms, 10*ms), ours(12*n, 3*n), ours(12*n, 6*n)}
	default:
		return []waits{comet(10*ms, 10*ms), ours(12*n, 6*n)}
	}
}

func workloadsOf(part string) ([]workload, error) {
	switch n, _ := strconv.Atoi(part); {
	case part == "load":
		light := workload{Part: part, Validators: 4, MaxBlock: 4 << 20, TxSize: 250, InFlight: 4000, Span: 5 * time.Second}
		heavy := light
		heavy.InFlight = 32_000
		return []workload{light, heavy}, nil
	case part == "large":
		return []workload{{Part: part, Validators: 32, MaxBlock: 1e6, TxSize: 4000, InFlight: 640, Span: 8 * time.Second}}, nil
	case n >= 2 && n <= maxValidators:
		span := min(max(time.Duration(n)*200*ms, 3*time.Second), 12*time.Second)
		return []workload{{Part: strconv.Itoa(n), Validators: n, MaxBlock: 4 << 20, Span: span}}, nil
	}
	return nil, fmt.Errorf("unknown part %.40q: use load, large, or from 2 to %d validators", part, maxValidators)
}

func planOf(o options) (plan []trial, err error) {
	engines := map[engineName]bool{}
	for name := range strings.SplitSeq(o.engines, ",") {
		e := engineName(strings.TrimSpace(name))
		if engines[e] = true; e != cometBFT && e != tombola {
			return nil, fmt.Errorf("unknown engine %.40q: use cometbft or tombola", name)
		}
	}
	given, err := parseWaits(o.waits)
	if err != nil {
		return nil, err
	}
	if o.span < 0 || o.span > time.Hour {
		return nil, fmt.Errorf("the span must be from 0 to 1h, not %s", o.span)
	}
	for part := range strings.SplitSeq(o.parts, ",") {
		workloads, err := workloadsOf(strings.TrimSpace(part))
		if err != nil {
			return nil, err
		}
		for _, w := range workloads {
			w.Span = cmp.Or(o.span, w.Span)
			candidates := given
			if given == nil {
				candidates = builtInWaits(w)
			}
			for _, c := range candidates {
				if engines[c.engine()] {
					plan = append(plan, trial{workload: w, Engine: c.engine(), Waits: c})
				}
			}
		}
	}
	if plan == nil {
		return nil, fmt.Errorf("none of the waits is for %s", o.engines)
	}
	return plan, nil
}

func parseWaits(text string) (all []waits, err error) {
	if text == "" {
		return nil, nil
	}
	for setting := range strings.SplitSeq(text, "/") {
		var w waits
		fields := map[string]*time.Duration{"step": &w.Step, "window": &w.Window, "batch": &w.Batch, "gossip": &w.Gossip, "flush": &w.Flush}
		for pair := range strings.SplitSeq(setting, ",") {
			name, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			d, err := time.ParseDuration(value)
			if fields[name] == nil || err != nil || d <= 0 || d > time.Minute {
				return nil, fmt.Errorf("%.40q is not step, window, batch, gossip or flush with a time above 0 and up to 1m, as in window=20ms", pair)
			}
			*fields[name] = d
		}
		if ours, theirs := w.Step+w.Window+w.Batch != 0, w.Gossip+w.Flush != 0; ours == theirs || min(w.Step, w.Window)+min(w.Gossip, w.Flush) == 0 {
			return nil, fmt.Errorf("%.80q must give either step, window and perhaps batch, or gossip and flush", setting)
		}
		all = append(all, w)
	}
	return all, nil
}
