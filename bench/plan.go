//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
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
	farDelay      = 50 * ms
	// mempoolTxs leaves room for all that are in flight, even at a node that is behind.
	mempoolTxs = 100_000
)

// A workload is what both engines are asked to do.
type workload struct {
	Part       string `json:"part"`
	Validators int    `json:"validators"`
	MaxBlock   int    `json:"max_block_bytes"`
	// InFlight transactions of TxSize bytes are kept waiting, spread over the nodes.
	TxSize   int `json:"tx_bytes,omitempty"`
	InFlight int `json:"in_flight,omitempty"`
	// Offered transactions a second are sent instead, whatever becomes of them.
	Offered int `json:"offered_per_second,omitempty"`
	// Delay is one way, and UplinkMbps is each validator's. 0 means none and no limit.
	Delay      time.Duration `json:"delay_ns,omitempty"`
	UplinkMbps int           `json:"uplink_mbps,omitempty"`
	Span       time.Duration `json:"span_ns"`
}

func (w workload) linked() bool { return w.Delay > 0 || w.UplinkMbps > 0 }
func (w workload) loaded() bool { return w.InFlight > 0 || w.Offered > 0 }

// A layout says how validators find each other. With none they form the random graph.
type layout string

const (
	fullMesh layout = "mesh"
	// clusterHomes are those of peer cluster, and announced validators know only the
	// first one's address and what the others announce.
	clusterHomes layout = "cluster"
	announced    layout = "announced"
)

// waits are the settings that are tuned. Each engine has its own.
type waits struct {
	Layout layout `json:"layout,omitempty"`
	// Tombola's first guess at a step and a window, and the time for which tickets
	// gather. Each is the default if it is 0.
	Step   time.Duration `json:"step_ns,omitempty"`
	Window time.Duration `json:"window_ns,omitempty"`
	Batch  time.Duration `json:"batch_ns,omitempty"`
	// CometBFT's peer_gossip_sleep_duration and flush_throttle_timeout.
	Gossip time.Duration `json:"gossip_ns,omitempty"`
	Flush  time.Duration `json:"flush_ns,omitempty"`
	// Interval is the pause after a block, in an SDK application under either engine.
	Interval time.Duration `json:"interval_ns,omitempty"`
}

func (w waits) engine() engineName {
	if w.Gossip > 0 {
		return cometBFT
	}
	return tombola
}

func (w waits) String() string {
	switch {
	case w.Layout != "":
		rest := w
		rest.Layout = ""
		return string(w.Layout) + "," + rest.String()
	case w.Interval > 0:
		rest := w
		rest.Interval = 0
		return fmt.Sprintf("%s,interval=%s", rest, w.Interval)
	case w.engine() == cometBFT:
		return fmt.Sprintf("gossip=%s,flush=%s", w.Gossip, w.Flush)
	case w.Step == 0:
		return "defaults"
	case w.Batch == 0:
		return fmt.Sprintf("step=%s,window=%s", w.Step, w.Window)
	}
	return fmt.Sprintf("step=%s,window=%s,batch=%s", w.Step, w.Window, w.Batch)
}

// builtInWaits are few, to keep a run short. Tombola has its defaults.
func builtInWaits(w workload) []waits {
	comet := func(gossip, flush time.Duration) waits { return waits{Gossip: gossip, Flush: flush} }
	meshed := func(w waits) waits {
		w.Layout = fullMesh
		return w
	}
	var ours waits
	switch {
	case w.Part == sdkLatency:
		return []waits{meshed(comet(ms, ms/10)), meshed(comet(10*ms, ms)), meshed(comet(10*ms, 10*ms)), meshed(ours)}
	case w.Part == sdkLoad:
		// Fewer and larger blocks cost the application less.
		paused := func(w waits) waits {
			w.Interval = time.Second
			return meshed(w)
		}
		return []waits{meshed(comet(ms, ms)), meshed(comet(10*ms, 10*ms)), paused(comet(10*ms, 10*ms)), meshed(ours), paused(ours)}
	case w.Offered > 0 || w.linked() && w.loaded() && w.Validators > 4:
		return []waits{meshed(ours)}
	case w.linked() && w.loaded():
		return []waits{meshed(comet(ms, ms)), meshed(comet(10*ms, 10*ms)), meshed(ours)}
	case w.linked() && w.Validators <= 5:
		return []waits{meshed(comet(ms, ms/10)), meshed(comet(10*ms, ms)), meshed(ours), {Layout: clusterHomes}, {Layout: announced}}
	case w.linked():
		return []waits{comet(3*ms, ms), comet(10*ms, ms), meshed(comet(10*ms, ms)), meshed(ours), {Layout: clusterHomes}, {Layout: announced}}
	case w.Part == "large":
		return []waits{comet(10*ms, 10*ms), ours}
	case w.Part == "load":
		return []waits{comet(ms, ms), comet(10*ms, 10*ms), ours}
	case w.Validators <= 5:
		return []waits{comet(ms/10, ms/10), comet(ms, ms/10), comet(10*ms, 10*ms), ours}
	case w.Validators <= 32:
		return []waits{comet(3*ms, ms), comet(10*ms, ms), comet(10*ms, 10*ms), ours}
	case w.Validators <= 64:
		return []waits{comet(10*ms, 10*ms), comet(50*ms, 10*ms), ours}
	default:
		return []waits{comet(10*ms, 10*ms), ours}
	}
}

func workloadsOf(part string) ([]workload, error) {
	count, far := strings.CutPrefix(part, "far-")
	narrow := workload{Part: part, Validators: 4, MaxBlock: 4 << 20, TxSize: 250, Delay: farDelay, UplinkMbps: 100, Span: 8 * time.Second}
	switch n, _ := strconv.Atoi(count); {
	case part == "sdk" || part == sdkLatency || part == sdkLoad:
		return sdkWorkloads(part), nil
	case part == "narrow":
		light, heavy := narrow, narrow
		light.InFlight, heavy.InFlight = 8000, 40_000
		return []workload{light, heavy}, nil
	case part == "narrow-16":
		narrow.Validators, narrow.InFlight = 16, 16_000
		return []workload{narrow}, nil
	case part == "half":
		narrow.Offered = 15_000
		return []workload{narrow}, nil
	case part == "overload":
		narrow.Offered = 600_000
		return []workload{narrow}, nil
	case far && n >= 2 && n <= maxValidators:
		return []workload{{Part: part, Validators: n, MaxBlock: 4 << 20, Delay: farDelay, Span: 8 * time.Second}}, nil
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
	return nil, fmt.Errorf("unknown part %.40q: use load, large, narrow, narrow-16, half, overload, sdk, sdk-latency, sdk-load, or from 2 to %d validators, alone or after far-", part, maxValidators)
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
	if o.delay < 0 || o.delay > time.Second || o.uplink < 0 || o.uplink > 100_000 {
		return nil, errors.New("the delay must be from 0 to 1s, and the uplink from 0 to 100000")
	}
	for part := range strings.SplitSeq(o.parts, ",") {
		workloads, err := workloadsOf(strings.TrimSpace(part))
		if err != nil {
			return nil, err
		}
		for _, w := range workloads {
			w.Span = cmp.Or(o.span, w.Span)
			w.Delay, w.UplinkMbps = cmp.Or(o.delay, w.Delay), cmp.Or(o.uplink, w.UplinkMbps)
			candidates := builtInWaits(w)
			if given != nil {
				candidates = slices.Clone(given)
				for i := range candidates {
					if w.linked() {
						candidates[i].Layout = fullMesh
					}
				}
				if w.sdk() {
					candidates = append(candidates, waits{Layout: fullMesh})
				}
			}
			for _, c := range candidates {
				if w.sdk() && c.Step > 0 {
					return nil, fmt.Errorf("in %s Tombola has only its defaults", w.Part)
				}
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
