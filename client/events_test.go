package client

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

func eventsIn(stream string, limit int) (events []event, err error) {
	for e, err := range readEvents(iotest.HalfReader(strings.NewReader(stream)), limit) {
		if err != nil {
			return events, err
		}
		events = append(events, e)
	}
	return events, nil
}

func TestEventsAreReadWholeAndWithinTheLimit(t *testing.T) {
	const stream = "id: 4\n\n: comment\nid:5.0\nevent: tx\nretry: 1\ndata: {\"a\": 1}\n\nid: 5\nevent: block\ndata: {}\n"
	want := []event{{id: "4"}, {"5.0", "tx", []byte(`{"a": 1}`)}}
	for _, newline := range []string{"\n", "\r\n"} {
		if got, err := eventsIn(strings.ReplaceAll(stream, "\n", newline), 64); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("with %q: got %q and %v", newline, got, err)
		}
	}
	if got, err := eventsIn("id: 4\n\ndata: "+strings.Repeat("x", 64)+"\n\n", 64); len(got) != 1 || !errors.Is(err, ErrTooLarge) {
		t.Errorf("over the limit: got %q and %v", got, err)
	}
}

func FuzzReadEvents(f *testing.F) {
	f.Add("id: 12\n\nid: 13.0\nevent: tx\ndata: {\"height\":13}\n\n:\n\n", uint(30))
	f.Add("id:1\r\nevent\r\ndata:  x\r\n\r\n", uint(23))
	f.Add("data: "+strings.Repeat("x", 300)+"\n\n", uint(100))
	f.Fuzz(func(t *testing.T, stream string, cut uint) {
		const limit = 256
		whole, err := eventsIn(stream, limit)
		if err != nil && (!errors.Is(err, ErrTooLarge) || len(stream) < limit) {
			t.Fatal(err)
		}
		// A break may cost events, but must never change one. A last \r is a line's end that lacks its \n.
		part, _ := eventsIn(strings.TrimRight(stream[:cut%uint(len(stream)+1)], "\r"), limit)
		if len(part) > len(whole) || len(part) > 0 && !reflect.DeepEqual(part, whole[:len(part)]) {
			t.Fatalf("a part gives %q, and the whole %q", part, whole)
		}
		var written strings.Builder
		for _, e := range whole {
			fmt.Fprintf(&written, "id: %s\r\nevent: %s\r\n", e.id, e.name)
			if e.data != nil {
				fmt.Fprintf(&written, "data: %s\r\n", e.data)
			}
			written.WriteString("\r\n")
		}
		if again, err := eventsIn(written.String(), 2*limit); err != nil || !reflect.DeepEqual(again, whole) {
			t.Fatalf("written out, %q gives %q and %v", whole, again, err)
		}
	})
}
