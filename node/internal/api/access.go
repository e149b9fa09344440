package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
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
	if new(http.CrossOriginProtection).Check(r) != nil {
		return refusal(http.StatusForbidden, "a web page from another origin cannot post here")
	}
	switch {
	case s.Token == "" && s.loopback:
		return nil
	case s.Token == "":
		return refusal(http.StatusForbidden, "the API is bound beyond loopback, where a POST needs a token, and the peer's configuration has none")
	case !hasToken(r, s.Token):
		return refusal(http.StatusUnauthorized, "a POST needs the peer's token, as the header Authorization: Bearer TOKEN")
	}
	return nil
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
