package conformance

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// decision is a run of four, of which one is corrupt.
const decision = `instance chain everyone 3 2
validator 0 1
validator 1 1
validator 2 1
validator 3 1
win propose 1 2 3 1
3 corrupt
0 receive propose 1 2 3
0 check 2
0 attempt vote 1 2
1 receive propose 1 2 3
1 check 2
1 attempt vote 1 2
0 receive vote 1 2 0 1 3
0 attempt commit 1 2
0 restart 1 true true 1 2
1 receive vote 1 2 0 1 3
1 attempt commit 1 2
2 receive commit 1 2 0 1 3
2 decide 2
end
`

func checkText(t *testing.T, text string) (Summary, error) {
	path := filepath.Join(t.TempDir(), "a.trace")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return CheckFile(path)
}

func TestTheCheckerReadsATraceAsItIsSaved(t *testing.T) {
	Require(t)
	for _, text := range []string{
		decision, "\ufeff" + decision, strings.ReplaceAll(decision, "\n", " \r\n"), strings.ReplaceAll(decision, " ", "\t "),
		"#a note\n\n" + strings.TrimSpace(decision),
		"\xff\xfe" + strings.Join(strings.Split(decision, ""), "\x00") + "\x00",
	} {
		if s, err := checkText(t, text); err != nil || s != (Summary{Accepted: 1, Events: 14}) {
			t.Errorf("%+v: %v, for %q", s, err, text)
		}
	}
}

func TestTheCheckerRefuses(t *testing.T) {
	Require(t)
	for _, c := range []struct {
		old, changed string
		want         error
		says         string
	}{
		{"3 corrupt\n", "", ErrRejected, "0 receive propose"},
		{"0 check 2\n", "", ErrRejected, "0 attempt vote"},
		{"1 attempt vote 1 2\n", "", ErrRejected, "0 receive vote"},
		{"0 receive vote 1 2 0 1 3", "0 receive vote 1 2 0 3 3", ErrRejected, "0 receive vote"},
		{"0 restart 1 true true 1 2", "0 restart 1 false true 1 2", ErrRejected, "0 restart"},
		{"2 decide 2", "2 decide 3", ErrRejected, "line 20: 2 decide 3"},
		{"2 decide 2", "2 enter 2", ErrRejected, "2 enter 2"},
		{"everyone 3 2", "everyone 2 2", ErrRejected, "quorums"},
		{"3 corrupt", "win propose 1 2 3 2", ErrMalformed, "the draw is listed twice"},
		{"validator 1 1", "valdator 1 1", ErrMalformed, `not "valdator"`},
		{"2 decide 2", "2 decide", ErrMalformed, `"decide" is no event`},
		{"end\n", "", ErrMalformed, "no end"},
		{decision, "", ErrMalformed, "no instance"},
		{"validator 1 1", "validator 0 1", ErrMalformed, ":3: the validator is listed twice"},
		{"validator 1 1", "validator 1 18446744073709551616", ErrMalformed, "not a number"},
		{"validator 1 1", "validator 1 -1", ErrMalformed, "not a number"},
		{"2 decide 2", "2 decide" + strings.Repeat(" ", 1<<20) + "2", ErrMalformed, "the line is over"},
	} {
		if _, err := checkText(t, strings.Replace(decision, c.old, c.changed, 1)); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("with %.40q for %.40q: %v", c.changed, c.old, err)
		}
	}
}

func TestTheCheckerTellsOfTooMuchCorruptStake(t *testing.T) {
	Require(t)
	if s, err := checkText(t, strings.Replace(decision, "end", "0 corrupt\nend", 1)); err != nil || s.Unlucky != 1 {
		t.Errorf("%+v: %v", s, err)
	}
}

func FuzzTheReaderOfTraces(f *testing.F) {
	Require(f)
	f.Add(decision)
	f.Add(strings.Replace(decision, "chain everyone", "psync sampled", 1))
	f.Fuzz(func(t *testing.T, text string) {
		s, err := checkText(t, text)
		if err == nil && s.Accepted == 0 || err != nil && !errors.Is(err, ErrRejected) && !errors.Is(err, ErrMalformed) {
			t.Errorf("%+v: %v", s, err)
		}
	})
}
