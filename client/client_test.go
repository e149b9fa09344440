package client_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

// The tests of e2e/clients and node/internal/api run the client against a real peer.

func clientOf(t *testing.T, token string, handle http.HandlerFunc) *client.Client {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return must.Get(client.New(server.URL, token))
}

func answering(t *testing.T, status int, body string) *client.Client {
	return clientOf(t, "", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

func TestAnAddressMustBePlain(t *testing.T) {
	for _, address := range []string{"", "ftp://localhost", "http://", "http://user:word@localhost", "http://localhost?x=1"} {
		if _, err := client.New(address, ""); err == nil {
			t.Errorf("%q was accepted", address)
		}
	}
}

func TestAnotherServerIsNotTakenForAPeer(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		for _, body := range []string{"<html>", "{}"} {
			if _, err := answering(t, status, body).Status(t.Context()); err == nil || !strings.Contains(err.Error(), "does not answer as a peer") {
				t.Errorf("a server that says %d %s gave %v", status, body, err)
			}
		}
	}
}

func TestARefusalKeepsItsStatusAndCode(t *testing.T) {
	_, err := answering(t, http.StatusUnprocessableEntity, `{"error":"no funds","code":7}`).Submit(t.Context(), []byte("a=1"), 0)
	if refused, ok := errors.AsType[*client.Error](err); !ok || *refused != (client.Error{Status: 422, Message: "no funds", Code: 7}) {
		t.Errorf("got %#v", err)
	}
}

func TestAPendingTransactionIsNamed(t *testing.T) {
	hash := strings.Repeat("ab", 32)
	receipt, err := answering(t, http.StatusAccepted, `{"tx":"`+hash+`"}`).Submit(t.Context(), []byte("a=1"), time.Second)
	if !errors.Is(err, client.ErrWaiting) || receipt.Tx.String() != hash {
		t.Errorf("got %s and %v", receipt.Tx, err)
	}
}

func TestARedirectIsNotFollowed(t *testing.T) {
	var calls atomic.Int32
	c := clientOf(t, "sesame", func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusFound)
	})
	if _, err := c.Submit(t.Context(), []byte("a=1"), 0); err == nil || calls.Load() != 1 {
		t.Errorf("got %v after %d calls", err, calls.Load())
	}
}

func TestAQueryArrivesWholeAndWithoutTheToken(t *testing.T) {
	const key = "a&b=c \xff#"
	c := clientOf(t, "sesame", func(w http.ResponseWriter, r *http.Request) {
		if got := r.URL.Query().Get("data"); got != key || r.Header.Get("Authorization") != "" {
			t.Errorf("asked for %q with headers %v", got, r.Header)
		}
		_, _ = io.WriteString(w, `{"height":3,"value_base64":"/w=="}`)
	})
	if answer, err := c.Query(t.Context(), app.Query{Data: []byte(key)}); err != nil || answer.Height != 3 || string(answer.Value) != "\xff" {
		t.Errorf("got %+v and %v", answer, err)
	}
}

func TestCancellingEndsACall(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := clientOf(t, "", func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	})
	if _, err := c.Decision(ctx, 1, time.Minute); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestReceiptsAndProofsAreAskedForByName(t *testing.T) {
	var asked []string
	c := clientOf(t, "", func(w http.ResponseWriter, r *http.Request) {
		asked = append(asked, r.URL.String())
		_, _ = io.WriteString(w, `{"height":3}`)
	})
	tx := consensus.Hash{7}
	receipt := must.Get(c.Receipt(t.Context(), tx))
	_, err := c.ProofSince(t.Context(), 0, 5)
	if receipt.Height != 3 || err == nil || !slices.Equal(asked, []string{"/txs/" + tx.String(), "/blocks/latest/proof?since=5"}) {
		t.Errorf("asked for %q, and got %+v and %v", asked, receipt, err)
	}
}

func TestAnEmptyAnswerIsNoReceipt(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusAccepted} {
		if _, err := answering(t, status, "{}").Send(t.Context(), app.Action{Tx: []byte("a=1")}); err == nil {
			t.Errorf("status %d passed for a peer's", status)
		}
	}
}

func TestATokenMayEndAsALineDoes(t *testing.T) {
	c := clientOf(t, " sesame\r\n", func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != "Bearer sesame" {
			t.Errorf("got %q", got)
		}
		_, _ = io.WriteString(w, "{}")
	})
	if _, err := c.With(client.Options{RetryFor: -1}).Settings(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestHTTPSToAPlainPeerIsNotRetried(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	_, err := must.Get(client.New(strings.Replace(server.URL, "http", "https", 1), "")).Status(t.Context())
	if err == nil || errors.Is(err, client.ErrUnreachable) || !strings.Contains(err.Error(), "does not serve HTTPS") {
		t.Errorf("got %v", err)
	}
}
