package cometrpc

import (
	"net/http"

	"github.com/tombola-bft/tombola/node/internal/gate"
)

// Access says who may call a server. Anyone who reaches it may read. With the zero value, only
// programs may broadcast, and only to a server on loopback.
type Access struct {
	// Public lets anyone broadcast, and takes any host name, as CometBFT does.
	Public bool
	// Token lets its holder broadcast. It comes as a bearer token, or as the password in a URL,
	// which CometBFT's client passes on.
	Token string
	// Origins are those whose pages may call the server, as browsers write them, or "*".
	Origins []string
}

func (a Access) hasToken(r *http.Request) bool {
	return a.Token != "" && (gate.HasBearer(r, a.Token) || gate.HasPassword(r, a.Token))
}

// checkCaller refuses what web pages could do to a server that was not meant for them.
func (s *server) checkCaller(r *http.Request) error {
	switch {
	case s.Public || s.hasToken(r):
		return nil
	case s.loopback && !gate.IsLocalName(r.Host):
		// A page can point its own name at 127.0.0.1, and is then of the same origin.
		return gate.Refuse(http.StatusForbidden, "the host name %.80q is refused: use localhost or an IP address, or set rpc.public", r.Host)
	case r.URL.Path == websocketPath || gate.IsPreflight(r):
		return s.checkOrigin(r) // a browser lets any page read a websocket
	}
	return nil
}

func (s *server) checkOrigin(r *http.Request) error {
	if gate.Origins(s.Origins).Excludes(r) {
		return gate.Refuse(http.StatusForbidden, "a web page from another origin cannot do this, unless rpc.cors_origins names it")
	}
	return nil
}

func (s *server) checkBroadcast(r *http.Request) error {
	switch {
	case s.Public || s.hasToken(r):
		return nil
	case !s.loopback:
		return gate.Refuse(http.StatusForbidden,
			"the RPC is bound beyond loopback, where a broadcast needs the API's token, as in http://user:TOKEN@HOST:PORT, unless rpc.public is set")
	}
	return s.checkOrigin(r)
}
