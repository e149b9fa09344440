package api

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

const maxConditions = 16

// The types of event in a stream.
const (
	statusEvent   = "status"
	blockEvent    = "block"
	decisionEvent = "decision"
	txEvent       = "tx"
)

// A cursor is the next thing that a stream sends: a receipt of a block, or after them the block.
type cursor struct {
	height consensus.Instance
	index  int
}

// A filter is what a stream's reader has asked for.
type filter struct {
	types map[string]bool
	// chosen tells that the reader named the types or conditions, and so knows of ids.
	chosen     bool
	conditions []string
	// from has height 0 for the next block to come.
	from cursor
}

func parseFilter(r *http.Request) (f filter, err error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return f, refusal(http.StatusBadRequest, "the query string is malformed: %v", err)
	}
	f.conditions = values["match"]
	values.Del("match")
	if err := checkParameters(values, "types", "from", "match"); err != nil {
		return f, err
	}
	if len(f.conditions) > maxConditions || slices.Contains(f.conditions, "") {
		return f, refusal(http.StatusBadRequest, "match is TYPE or TYPE.KEY=VALUE, and may be given up to %d times", maxConditions)
	}
	types := "status,block,decision"
	if f.chosen = values.Has("types") || len(f.conditions) > 0; f.chosen {
		types = cmp.Or(values.Get("types"), txEvent)
	}
	f.types = map[string]bool{txEvent: len(f.conditions) > 0}
	for name := range strings.SplitSeq(types, ",") {
		if name = strings.TrimSpace(name); !slices.Contains([]string{statusEvent, blockEvent, decisionEvent, txEvent}, name) {
			return f, refusal(http.StatusBadRequest, "there is no type %.40q; a stream has status, block, decision and tx", name)
		}
		f.types[name] = true
	}
	if f.from.height, err = optionalNumber(values, "from", "a height"); err == nil && r.Header.Get("Last-Event-ID") != "" {
		f.from, err = cursorAfter(r.Header.Get("Last-Event-ID"))
	}
	return f, err
}

// cursorAfter reads an id: HEIGHT for a block, or HEIGHT.INDEX for a receipt.
func cursorAfter(id string) (cursor, error) {
	heightText, indexText, isReceipt := strings.Cut(strings.TrimSpace(id), ".")
	height, err := strconv.ParseUint(heightText, 10, 62)
	if err == nil && !isReceipt {
		return cursor{height: consensus.Instance(height + 1)}, nil
	}
	index, indexErr := strconv.ParseUint(indexText, 10, 30)
	if err != nil || indexErr != nil || height == 0 {
		return cursor{}, refusal(http.StatusBadRequest, "%.40q is not the id of an event", id)
	}
	return cursor{consensus.Instance(height), int(index) + 1}, nil
}

// admits reports whether each condition is met by one of the events.
func (f filter) admits(events []chain.Event) bool {
	for _, condition := range f.conditions {
		if !slices.ContainsFunc(events, func(e chain.Event) bool { return meets(e, condition) }) {
			return false
		}
	}
	return true
}

// meets parses nothing, since types, keys and values may all hold dots.
func meets(e chain.Event, condition string) bool {
	rest, ok := strings.CutPrefix(condition, e.Type)
	if !ok || rest == "" {
		return ok
	}
	rest, ok = strings.CutPrefix(rest, ".")
	return ok && slices.ContainsFunc(e.Attributes, func(a chain.Attribute) bool {
		value, ok := strings.CutPrefix(rest, a.Key+"=")
		return ok && value == a.Value
	})
}
