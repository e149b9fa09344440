package home

import (
	"strings"
	"testing"
)

func TestTheHaltHeightGoesAboveTheTables(t *testing.T) {
	written, read := DefaultConfig(), DefaultConfig()
	written.HaltHeight = 1 << 40
	if err := read.decode(written.encode()); err != nil || read.HaltHeight != written.HaltHeight {
		t.Errorf("read %d: %v", read.HaltHeight, err)
	}
	for text, want := range map[string]string{
		"[store]\nhalt_height = 5": "halt_height (above the first table)",
		"halt_height = -1":         "a height, or 0, is expected",
	} {
		if err := read.decode([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
