// Package wallet serves the ledger's web page. The page keeps its key in the browser and
// calls a peer itself, so this server sees no key and no transfer.
package wallet

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"strings"

	"github.com/tombola-bft/tombola/consensus"
)

//go:embed page
var files embed.FS

// policy lets the page load its own files and call one peer. With no trusted type allowed, a
// browser refuses to parse any string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self' %s://%s; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Handler serves a page that signs for the network, and calls the API at a URL or HOST:PORT.
func Handler(api string, network consensus.Hash) (http.Handler, error) {
	if api = strings.TrimRight(strings.TrimSpace(api), "/"); !strings.Contains(api, "://") {
		api = "http://" + api
	}
	peer, err := url.Parse(api)
	if err != nil {
		return nil, err
	}
	settings, err := json.Marshal(map[string]string{"api": api, "network": network.String()})
	if err != nil {
		return nil, err
	}
	page, err := fs.Sub(files, "page")
	if err != nil {
		return nil, err
	}
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(page))
	routes.HandleFunc("GET /settings.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(settings) // only a browser that has gone makes it fail
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", fmt.Sprintf(policy, peer.Scheme, peer.Host))
		w.Header().Set("X-Content-Type-Options", "nosniff")
		routes.ServeHTTP(w, r)
	}), nil
}
