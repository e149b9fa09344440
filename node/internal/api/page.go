package api

import (
	"cmp"
	"embed"
	"io"
	"io/fs"
	"net/http"

	"github.com/tombola-bft/tombola/internal/theme"
)

//go:embed page
var pageFiles embed.FS

// securityPolicy lets the page load its own files and call its own peer. With no
// trusted type allowed, a browser refuses to parse any string as markup.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func page(w http.ResponseWriter, r *http.Request) error {
	name := "page/" + cmp.Or(r.PathValue("file"), "index.html")
	if name == "page/theme.css" {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
		_, _ = io.WriteString(w, theme.CSS) // only a client that has gone makes it fail
		return nil
	}
	if info, err := fs.Stat(pageFiles, name); err != nil || info.IsDir() {
		return refusal(http.StatusNotFound, "the status page has no file %.80q", r.PathValue("file"))
	}
	http.ServeFileFS(w, r, pageFiles, name)
	return nil
}
