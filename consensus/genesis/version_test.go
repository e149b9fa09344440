package genesis

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func TestVersions(t *testing.T) {
	o := Options{Validators: ValidatorsOf(nil, keys.FromSeed([32]byte{1}))}
	if g := must.Get(New(o)); g.Version != LatestVersion {
		t.Errorf("a chain that starts now has version %d", g.Version)
	}
	o.Start = time.Unix(2e9, 0)
	first := must.Get(New(o))
	o.Version = Version2
	second := must.Get(New(o))
	text := must.Get(second.Encode())
	golden.Check(t, "chain-2.txt", fmt.Appendf(nil, "%s\n%s", second.ID(), text))
	if read := must.Get(Parse(text)); first.Version != Version1 || first.ID() == second.ID() || read.ID() != second.ID() {
		t.Errorf("version %d is %s, and version 2 %s, which reads as %s", first.Version, first.ID(), second.ID(), read.ID())
	}
	for _, c := range []struct{ old, changed, cause string }{
		{`"repeat_blocks": 1000`, `"repeat_blocks": 999`, ""}, {`"20m0s"`, `"21m"`, ""},
		{`"repeat_blocks": 1000`, `"repeat_blocks": 99999999`, "repeat_blocks"}, {`"20m0s"`, `"1ms"`, "from 1s"},
		{`"block_interval": "0s"`, `"block_interval": "0s", "empty_block_interval": "1h"`, ""},
		{`"block_interval": "0s"`, `"block_interval": "1h", "empty_block_interval": "1h"`, "above the block interval of 1h"},
		{`"block_interval": "0s"`, `"block_interval": "0s", "empty_block_interval": "-1s"`, "empty_block_interval"},
		{`"version": 2`, `"version": 1`, "looks back for ever"}, {`"version": 2`, `"version": 3`, "versions 1 to 2"},
	} {
		g, err := Parse(bytes.Replace(text, []byte(c.old), []byte(c.changed), 1))
		if c.cause == "" && (err != nil || g.ID() == second.ID()) || !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("with %s: %v", c.changed, err)
		}
	}
	o.Protocol = eligibility.PartialSync
	if _, err := New(o); !strings.Contains(fmt.Sprint(err), "only version 1") {
		t.Errorf("psync: %v", err)
	}
}
