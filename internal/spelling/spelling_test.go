package spelling

import "testing"

func TestNearest(t *testing.T) {
	words := []string{"listen", "static", "mdns"}
	for _, c := range []struct {
		typed, want string
		edits       int
	}{{"lisen", "listen", 1}, {"LISTEN", "listen", 0}, {"statics", "static", 1}, {"msdn", "mdns", 2}, {"", "mdns", 4}} {
		if got, edits := Nearest(c.typed, words); got != c.want || edits != c.edits {
			t.Errorf("%q: %q at %d edits, want %q at %d", c.typed, got, edits, c.want, c.edits)
		}
	}
}
