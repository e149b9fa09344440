package api

import (
	"net/http"

	"github.com/tombola-bft/tombola/node/internal/gate"
)

// authorize keeps web pages and strangers from acting through the API.
func (s *server) authorize(r *http.Request) error {
	// A page can point its own name at 127.0.0.1, and is then of the same origin.
	if s.loopback && s.Token == "" && !gate.IsLocalName(r.Host) {
		return refusal(http.StatusForbidden, "the host name %.80q is refused: use localhost or an IP address, or set a token", r.Host)
	}
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return nil
	}
	if gate.Origins(s.Origins).Excludes(r) {
		return refusal(http.StatusForbidden, "a web page from another origin cannot post here, unless api.cors_origins names it")
	}
	if gate.IsPreflight(r) {
		return nil // a browser sends it without the token
	}
	return s.checkToken(r, "a POST")
}

func (s *server) checkToken(r *http.Request, what string) error {
	switch {
	case s.Token == "" && s.loopback:
		return nil
	case s.Token == "":
		return refusal(http.StatusForbidden, "the API is bound beyond loopback, where %s needs a token, and the peer's configuration has none", what)
	case !gate.HasBearer(r, s.Token):
		return refusal(http.StatusUnauthorized, "%s needs the peer's token, as the header Authorization: Bearer TOKEN", what)
	}
	return nil
}
