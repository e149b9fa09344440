package client

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
)

// An event is one of a stream of server-sent events.
type event struct {
	id, name string
	data     []byte
}

// readEvents yields the whole ones, as a peer writes them: with one line of data. Its only
// error is for a line over the limit; a stream that breaks just ends.
func readEvents(stream io.Reader, limit int) iter.Seq2[event, error] {
	return func(yield func(event, error) bool) {
		lines := bufio.NewScanner(stream)
		lines.Buffer(nil, limit)
		for e := (event{}); lines.Scan(); {
			field, value, _ := bytes.Cut(lines.Bytes(), []byte(":"))
			switch value = bytes.TrimPrefix(value, []byte(" ")); {
			case string(field) == "id":
				e.id = string(value)
			case string(field) == "event":
				e.name = string(value)
			case string(field) == "data":
				e.data = bytes.Clone(value)
			case len(lines.Bytes()) == 0:
				if !yield(e, nil) {
					return
				}
				e = event{}
			}
		}
		if errors.Is(lines.Err(), bufio.ErrTooLong) {
			yield(event{}, fmt.Errorf("an event is %w: the limit is %d bytes", ErrTooLarge, limit))
		}
	}
}
