package wholenode

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
)

// tracedRecords is the most that a trace keeps. Past it, the older half goes.
const tracedRecords = 60_000

// A trace keeps the logs of all parties in one order. Most runs pass, so nothing is
// formatted until it is written.
type trace struct {
	mu      sync.Mutex
	records []tracedRecord
	dropped int
	// names pairs each peer id with the name that stands for it.
	names []string
	// appendix follows the records.
	appendix string
}

type tracedRecord struct {
	who string
	slog.Record
}

// logger returns a party's log. If watch is not nil, it sees each record.
func (t *trace) logger(who string, watch func(slog.Record)) *slog.Logger {
	return slog.New(traceHandler{t, who, watch})
}

func (t *trace) name(id peer.ID, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.names = append(t.names, id.String(), name)
}

func (t *trace) attach(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.appendix += text
}

func (t *trace) writeTo(w io.Writer) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	out, names := bufio.NewWriter(w), strings.NewReplacer(t.names...)
	if t.dropped > 0 {
		fmt.Fprintf(out, "(%d earlier records are left out)\n", t.dropped)
	}
	for _, r := range t.records {
		line := fmt.Sprintf("%9.3f %-7s %s", r.Time.Sub(bubbleStart).Seconds(), r.who, r.Message)
		for a := range r.Attrs {
			line += fmt.Sprintf("  %s=%+v", a.Key, a.Value.Any())
		}
		fmt.Fprintln(out, strings.ReplaceAll(names.Replace(line), "\n", " "))
	}
	fmt.Fprint(out, t.appendix)
	return out.Flush()
}

// bubbleStart is where synctest's clock starts.
var bubbleStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

type traceHandler struct {
	trace *trace
	who   string
	watch func(slog.Record)
}

func (traceHandler) Enabled(context.Context, slog.Level) bool { return true }
func (h traceHandler) WithAttrs([]slog.Attr) slog.Handler     { return h }
func (h traceHandler) WithGroup(string) slog.Handler          { return h }

func (h traceHandler) Handle(_ context.Context, r slog.Record) error {
	t := h.trace
	t.mu.Lock()
	if len(t.records) == tracedRecords {
		t.records, t.dropped = slices.Delete(t.records, 0, tracedRecords/2), t.dropped+tracedRecords/2
	}
	t.records = append(t.records, tracedRecord{h.who, r.Clone()})
	t.mu.Unlock()
	if h.watch != nil {
		h.watch(r)
	}
	return nil
}

// watchLog tells the judge what an honest node's log shows. honestPeers names the honest
// nodes by their peer ids.
func watchLog(j *judge, id nodeID, honestPeers map[string]nodeID) func(slog.Record) {
	return func(r slog.Record) {
		switch r.Message {
		case "cutting off a peer":
			if other, ok := honestPeers[attribute(r, "peer").String()]; ok {
				j.failf(ban, "%s cut off %s: %s", id, other, attribute(r, "reason"))
			}
		case "attempted":
			k, _ := attribute(r, "instance").Any().(consensus.Instance)
			j.drew(id, k, attribute(r, "claim").String())
		}
	}
}

func attribute(r slog.Record, key string) slog.Value {
	for a := range r.Attrs {
		if a.Key == key {
			return a.Value
		}
	}
	return slog.Value{}
}
