package gate

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Origins are those whose pages may call a server, as browsers write them, or "*".
type Origins []string

func (o Origins) allows(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	return origin != "" && (slices.Contains(o, origin) || slices.Contains(o, "*"))
}

// Excludes reports a request that a browser makes for a page of another origin, which is not named.
func (o Origins) Excludes(r *http.Request) bool {
	// The check passes any GET, and some of those act.
	asPost := &http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}
	return !o.allows(r) && (IsPreflight(r) || new(http.CrossOriginProtection).Check(asPost) != nil)
}

// IsPreflight reports a browser's question whether a page may make a request.
func IsPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// Share lets a named origin's page send those headers, and read the answer, be it a refusal.
func (o Origins) Share(h http.Header, r *http.Request, headers string) {
	if len(o) > 0 {
		h.Add("Vary", "Origin")
	}
	if !o.allows(r) {
		return
	}
	h.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
	h.Set("Access-Control-Expose-Headers", "Retry-After")
	if IsPreflight(r) {
		h.Set("Access-Control-Allow-Methods", "GET, POST")
		h.Set("Access-Control-Allow-Headers", headers)
		h.Set("Access-Control-Allow-Private-Network", "true")
		h.Set("Access-Control-Max-Age", "600")
	}
}

// IsLoopback reports an address that only this machine can reach.
func IsLoopback(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}

// IsLocalName reports a host that no outsider's DNS can answer for.
func IsLocalName(hostport string) bool {
	host := strings.ToLower((&url.URL{Host: hostport}).Hostname())
	_, err := netip.ParseAddr(host)
	return err == nil || strings.TrimSuffix(host, ".") == "localhost" || hostport == ""
}

// HasBearer reports a request that carries the token as a bearer's.
func HasBearer(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && same(strings.TrimSpace(given), token)
}

// HasPassword reports a request that carries the token as the password of any user.
func HasPassword(r *http.Request, token string) bool {
	_, given, ok := r.BasicAuth()
	return ok && same(given, token)
}

// same compares hashes, so that the time taken does not tell the token's length.
func same(given, token string) bool {
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}
