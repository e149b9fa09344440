package gate

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

// A caller is a connection that has only an address.
type caller struct {
	net.Conn
	from string
}

func (c *caller) RemoteAddr() net.Addr { return must.Get(net.ResolveTCPAddr("tcp", c.from)) }

func TestAFloodDisplacesItsOwnConnections(t *testing.T) {
	for _, pattern := range []string{"192.0.2.1:%d", "[2001:db8:0:%x::1]:1"} {
		cs, client := newConnections(8), &caller{from: "192.0.2.2:1"}
		cs.add(client)
		var flood []net.Conn
		for i := range 99 {
			flood = append(flood, &caller{from: fmt.Sprintf(pattern, i)})
			if displaced := cs.add(flood[i]); i < 3 && displaced != nil || i >= 3 && displaced != flood[i-3] {
				t.Fatalf("connection %d of %s displaced %v", i, pattern, displaced)
			}
		}
		for _, conn := range append(flood, client) {
			cs.observe(conn, http.StateClosed)
		}
		if len(cs.open)+len(cs.idle) > 0 {
			t.Errorf("left are %v and %v", cs.open, cs.idle)
		}
	}
}
