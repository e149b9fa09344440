package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/internal/must"
)

// These are answers that a real peer seldom gives. Package e2e/clients has the usual ones.

// A script answers every request with status 200, and opens no socket.
type script func(*http.Request) (contentType string, body io.Reader)

func (s script) RoundTrip(r *http.Request) (*http.Response, error) {
	contentType, body := s(r)
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(body)}, nil
}

func (s script) client() *client.Client {
	return must.Get(client.New("127.0.0.1:7601", "")).With(client.Options{Transport: s})
}

func firstUpdate(t *testing.T, s script) (client.Update, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	for u, err := range s.client().Subscribe(ctx, client.Filter{}) {
		return u, err
	}
	return client.Update{}, errors.New("nothing was yielded")
}

func TestAStreamThatAlwaysEndsAfterItsGreetingUsesUpTheTries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := firstUpdate(t, func(*http.Request) (string, io.Reader) {
			return "text/event-stream", strings.NewReader("id: 7\n\nevent: status\ndata: {}\n\n")
		})
		if !errors.Is(err, client.ErrUnreachable) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAPageIsNotTakenForAStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := firstUpdate(t, func(*http.Request) (string, io.Reader) { return "text/html", strings.NewReader("<html>\n\n") })
		if err == nil || !strings.Contains(err.Error(), "does not answer as a peer") {
			t.Errorf("got %v", err)
		}
	})
}

type trickle struct {
	io.Reader
	request *http.Request
}

func (r trickle) Read(p []byte) (int, error) {
	time.Sleep(time.Second)
	if err := r.request.Context().Err(); err != nil {
		return 0, err
	}
	return iotest.OneByteReader(r.Reader).Read(p)
}

func TestAnEventThatComesSlowlyIsNoSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u, err := firstUpdate(t, func(r *http.Request) (string, io.Reader) {
			return "text/event-stream", trickle{strings.NewReader("id: 7\nevent: block\ndata: {\"height\":7}\n\n"), r}
		})
		if err != nil || u.Block.Height != 7 {
			t.Errorf("got %+v and %v", u, err)
		}
	})
}

func TestABatchSendsAgainOnlyWhatLackedRoomOrFollowedIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers := []string{
			`{"results":[{"status":503,"error":"full"},{"status":200,"receipt":{"height":1}},{"status":422,"error":"a gap"}]}`,
			`{"results":[{"status":200,"receipt":{"height":2}},{"status":200,"receipt":{"height":3}}]}`,
			`{}`,
		}
		var sent []string
		outcomes, err := script(func(r *http.Request) (string, io.Reader) {
			var b client.Batch
			must.Do(json.NewDecoder(r.Body).Decode(&b))
			sent = append(sent, string(slices.Concat(b.Txs...)))
			return "application/json", strings.NewReader(answers[len(sent)-1])
		}).client().SubmitBatch(t.Context(), []app.Action{{Tx: []byte("a")}, {Tx: []byte("b")}, {Tx: []byte("c")}}, time.Minute)
		if err != nil || !slices.Equal(sent, []string{"abc", "ac"}) || outcomes[0].Receipt.Height != 2 || outcomes[1].Receipt.Height != 1 || outcomes[2].Receipt.Height != 3 {
			t.Errorf("sent %q, and got %+v and %v", sent, outcomes, err)
		}
	})
}
