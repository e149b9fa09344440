package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/client"
)

// authorize keeps web pages and strangers from acting through the API.
func (s *server) authorize(r *http.Request) error {
	// A page can point its own name at 127.0.0.1, and is then of the same origin.
	if s.loopback && s.Token == "" && !isLocalName(r.Host) {
		return refusal(http.StatusForbidden, "the host name %.80q is refused: use localhost or an IP address, or set a token", r.Host)
	}
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return nil
	}
	if !s.allowsOrigin(r) && (isPreflight(r) || new(http.CrossOriginProtection).Check(r) != nil) {
		return refusal(http.StatusForbidden, "a web page from another origin cannot post here, unless api.cors_origins names it")
	}
	if isPreflight(r) {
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
	case !hasToken(r, s.Token):
		return refusal(http.StatusUnauthorized, "%s needs the peer's token, as the header Authorization: Bearer TOKEN", what)
	}
	return nil
}

func (s *server) allowsOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin != "" && (slices.Contains(s.Origins, origin) || slices.Contains(s.Origins, "*"))
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// shareWithOrigin lets a named origin's page read the answer, be it a refusal.
func (s *server) shareWithOrigin(h http.Header, r *http.Request) {
	if len(s.Origins) > 0 {
		h.Add("Vary", "Origin")
	}
	if !s.allowsOrigin(r) {
		return
	}
	h.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
	h.Set("Access-Control-Expose-Headers", "Retry-After")
	if isPreflight(r) {
		h.Set("Access-Control-Allow-Methods", "GET, POST")
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Last-Event-ID, "+client.RetryAgeHeader)
		h.Set("Access-Control-Allow-Private-Network", "true")
		h.Set("Access-Control-Max-Age", "600")
	}
}

// isLocalName reports a host that no outsider's DNS can answer for.
func isLocalName(hostport string) bool {
	host := strings.ToLower((&url.URL{Host: hostport}).Hostname())
	_, err := netip.ParseAddr(host)
	return err == nil || strings.TrimSuffix(host, ".") == "localhost" || hostport == ""
}

func hasToken(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Hashes are compared, so that the time taken does not tell the token's length.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}
