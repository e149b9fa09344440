package browsertest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// The pages' tests want silence, which proves something only if a bad page is heard.
func TestABadPageIsNoticed(t *testing.T) {
	tab := Start(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Security-Policy", "style-src 'none'")
		_, _ = io.WriteString(w, `<!doctype html><style>p {}</style><script>missing()</script>
			<svg role="img" width="9000"><text y="20">one</text><text y="22">two</text><text x="8000" y="20">far</text></svg>`)
	}))
	defer server.Close()
	tab.Open(t, server.URL)
	found := strings.Join(append(tab.Problems(t), Eval[[]string](t, tab, layoutFaults)...), "\n")
	for _, want := range []string{"missing is not defined", "Content Security Policy", "scrolls sideways", "two overlaps one", "far is off the screen"} {
		if !strings.Contains(found, want) {
			t.Errorf("%q is not among:\n%s", want, found)
		}
	}
}
