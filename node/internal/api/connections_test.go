package api

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

// dial opens a connection to the test's own server, and sends the text.
func dial(t *testing.T, url, text string) net.Conn {
	conn, err := net.DialTimeout("tcp", strings.TrimPrefix(url, "http://"), gate.TransferTimeout)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	// Well within gate.IdleTimeout, after which any server would have room again.
	_ = conn.SetDeadline(time.Now().Add(gate.IdleTimeout / 2))
	must.Get(io.WriteString(conn, text))
	return conn
}

func wantStatus(t *testing.T, conn net.Conn, status int) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	if _ = response.Body.Close(); response.StatusCode != status {
		t.Fatalf("status %d, want %d", response.StatusCode, status)
	}
}

func rawGet(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n" }

func rawPost(path, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, len(body), body)
}

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 1)
	url, _ := f.listen()
	for range gate.MaxConnections + 100 {
		wantStatus(t, dial(t, url, rawGet("/health")), 200)
	}
	wantStatus(t, dial(t, url, rawPost("/txs", "a=1")), 200)
	if open := f.limits.Connections(); open > gate.MaxConnections/2+1 {
		t.Errorf("%d connections are open", open)
	}
}

func TestUnfinishedRequestsGiveWayAndOnesBeingServedDoNot(t *testing.T) {
	for name, text := range map[string]string{
		"silent": "", "half a header": "GET /status HTTP/1.1\r\nHo",
		"no body": strings.TrimSuffix(rawPost("/health", "a=1"), "a=1"),
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, eligibility.Chain, 1)
			f.limits = gate.NewLimits(8)
			url, _ := f.listen()
			stream := bufio.NewScanner(dial(t, url, rawGet("/events")))
			if stream.Scan(); stream.Text() != "HTTP/1.1 200 OK" {
				t.Fatalf("the stream begins with %q", stream.Text())
			}
			first := dial(t, url, text)
			for range 32 {
				dial(t, url, text)
			}
			wantStatus(t, dial(t, url, rawGet("/health")), 200)
			if open := f.limits.Connections(); open > 8 {
				t.Errorf("%d connections are open", open)
			}
			if _, err := io.Copy(io.Discard, first); os.IsTimeout(err) {
				t.Error("the oldest is still open")
			}
			wantStatus(t, dial(t, url, rawPost("/txs", "a=1")), 200)
			// Only a stream that is still open gets this many more.
			for events := 0; events < 2; {
				if !stream.Scan() {
					t.Fatalf("the stream was closed: %v", stream.Err())
				} else if stream.Text() == "event: status" {
					events++
				}
			}
		})
	}
}

func TestReadersFromAnyNumberOfAddressesLeaveRoomForATransaction(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 1)
	admitted := 0
	for _, line := range []string{"GET /status", "POST /txs"} {
		f.want("POST /txs?wait=0", line[:3]+"=1", 202)
		for i := range gate.MaxConnections {
			r := request(line, "")
			r.RemoteAddr = fmt.Sprintf("127.1.%d.%d:1", i/256, i%256)
			if _, err := f.admit(r); err == nil {
				admitted++
			}
		}
		f.want("GET /status", "", 503)
		f.want("GET /health", "", 200)
	}
	if admitted >= gate.MaxConnections {
		t.Errorf("%d requests leave no connection to displace", admitted)
	}
}
