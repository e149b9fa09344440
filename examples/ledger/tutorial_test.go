package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

// A block is a fenced one of the tutorial. The comment "<!-- from FILE -->" above it says what it quotes.
var block = regexp.MustCompile("(?ms)^(?:<!-- from (\\S+) -->\n)?```(\\w*)\n(.*?)^```$")

func readText(path string) string {
	return strings.ReplaceAll(string(must.Get(os.ReadFile(path))), "\r\n", "\n")
}

func tutorial() string { return readText("../../docs/applications/tutorial.md") }

// misquotes lists the blocks of code that are not in their files. Each passage between empty
// lines must be there, as whole lines and in order.
func misquotes(page string) (faults []string) {
	for _, b := range block.FindAllStringSubmatch(page, -1) {
		file, language, code := b[1], b[2], b[3]
		if file == "" {
			if language != "sh" {
				faults = append(faults, "this block is neither run nor from a file:\n"+code)
			}
			continue
		}
		rest := "\n" + readText(file)
		for passage := range strings.SplitSeq(strings.TrimSuffix(code, "\n"), "\n\n") {
			_, after, found := strings.Cut(rest, "\n"+passage+"\n")
			if rest = "\n" + after; !found {
				faults = append(faults, fmt.Sprintf("%s does not have:\n%s", file, passage))
				break
			}
		}
	}
	return faults
}

func TestTutorialQuotesTheCode(t *testing.T) {
	page := tutorial()
	for _, fault := range misquotes(page) {
		t.Error(fault)
	}
	for from, to := range map[string]string{"from.Nonce + 1": "from.Nonce + 2", "<!-- from start.go -->": ""} {
		if len(misquotes(strings.Replace(page, from, to, 1))) == 0 {
			t.Errorf("nothing notices %q in place of %q", to, from)
		}
	}
}
