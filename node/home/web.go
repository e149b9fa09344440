package home

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"github.com/tombola-bft/tombola/internal/textfile"
)

const maxPEMSize = 1 << 20

// An Origin is a web page's scheme, host and port as a browser writes them, or "*" for any.
type Origin string

func (o Origin) String() string { return string(o) }

func parseOrigin(text string) (Origin, error) {
	if text = strings.TrimSpace(text); text == "*" {
		return "*", nil
	}
	u, err := url.Parse(strings.ToLower(text))
	if err != nil || u.Scheme == "" || u.Hostname() == "" || u.Path != "" && u.Path != "/" || u.User != nil ||
		strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII || strings.ContainsRune("*?#%", r) }) {
		return "", fmt.Errorf("an origin is SCHEME://HOST or SCHEME://HOST:PORT in ASCII, with no path or wildcard, not %.80q", text)
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return Origin(u.Scheme + "://" + strings.TrimSuffix(strings.TrimSuffix(u.Host, usualPort), ":")), nil
}

func parsePath(text string) (string, error) {
	if text = strings.TrimSpace(text); strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%.80q is not the name of a file", text)
	}
	return text, nil
}

// ReadPEM reads a file that a setting names.
func (d Dir) ReadPEM(path string) ([]byte, error) { return textfile.Read(d.resolve(path), maxPEMSize) }

// Certificate reads the files of api.tls_cert and api.tls_key. It is nil if neither is set.
func (h *Home) Certificate() (*tls.Certificate, error) {
	api := h.Config.API
	if api.TLSCert == "" && api.TLSKey == "" {
		return nil, nil
	}
	if api.TLSCert == "" || api.TLSKey == "" {
		return nil, errors.New("HTTPS needs both api.tls_cert and api.tls_key")
	}
	chain, err := h.Dir.ReadPEM(api.TLSCert)
	if err != nil {
		return nil, fmt.Errorf("api.tls_cert: %w", err)
	}
	key, err := h.Dir.ReadPEM(api.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("api.tls_key: %w", err)
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("api.tls_cert and api.tls_key: %w", err)
	}
	return &certificate, nil
}
