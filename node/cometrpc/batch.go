package cometrpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/tombola-bft/tombola/node/internal/gate"
)

const maxBatchCalls = 10_000

// splitBatch takes a JSON array of objects.
func splitBatch(body []byte) (calls []json.RawMessage, err error) {
	if !json.Valid(body) {
		return nil, fmt.Errorf("the batch is not JSON: %w", json.Unmarshal(body, new(json.RawMessage)))
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	if start, _ := decoder.Token(); start != json.Delim('[') {
		return nil, errors.New("a batch is an array")
	}
	for decoder.More() {
		var call json.RawMessage
		if err := decoder.Decode(&call); err != nil {
			return nil, err
		} else if call[0] != '{' {
			return nil, fmt.Errorf("item %d of the batch is not a call", len(calls))
		} else if len(calls) == maxBatchCalls {
			return nil, gate.Refuse(http.StatusRequestEntityTooLarge, "batch request exceeds maximum (%d) allowed number of requests", maxBatchCalls)
		}
		calls = append(calls, call)
	}
	return calls, nil
}

// batch makes the calls in turn, each within the limits, and sends each reply before the next call.
// CometBFT's server would hold all replies in memory.
func (s *server) batch(w http.ResponseWriter, r *http.Request, body []byte) error {
	calls, err := splitBatch(body)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	replies := &batchWriter{out: w, header: http.Header{}}
	for i, call := range calls {
		if r.Context().Err() != nil || replies.failed {
			return nil
		}
		if i > 0 { // the request was counted as one
			err = s.limits.CheckRate(r)
		}
		if err == nil {
			s.call(replies, r, call)
		} else if request := new(rpctypes.RPCRequest); json.Unmarshal(call, request) == nil && request.ID != nil {
			reply, _ := json.Marshal(rpctypes.RPCServerError(request.ID, err)) // it has only text
			_, _ = replies.Write(reply)
		}
	}
	if replies.count > 0 {
		_, _ = io.WriteString(w, "]")
	}
	return nil
}

// A batchWriter makes an array of replies, each of which comes in one write.
type batchWriter struct {
	out    http.ResponseWriter
	header http.Header
	count  int
	failed bool
}

func (b *batchWriter) Header() http.Header { return b.header }
func (*batchWriter) WriteHeader(int)       {}

func (b *batchWriter) Write(reply []byte) (int, error) {
	separator := ","
	if b.count++; b.count == 1 {
		separator = "["
	}
	gate.AllowWriting(b.out)
	_, _ = io.WriteString(b.out, separator) // the next write fails too
	n, err := b.out.Write(reply)
	b.failed = err != nil
	return n, err
}
