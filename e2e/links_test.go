package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/internal/must"
)

// TestManualLinks checks each relative link and anchor of the Markdown files, each page that
// another file names, and each Go block under the comment "<!-- from: PATH -->".
func TestManualLinks(t *testing.T) {
	for _, fault := range must.Get(manualFaults(os.DirFS(".."))) {
		t.Error(fault)
	}
}

func TestManualIndexNamesEveryPage(t *testing.T) {
	manual := os.DirFS("../docs")
	index, pages := string(must.Get(fs.ReadFile(manual, "README.md"))), must.Get(fs.Glob(manual, "*/*.md"))
	if len(pages) == 0 {
		t.Fatal("the manual has no pages")
	}
	for _, page := range pages {
		if !strings.Contains(index, "]("+page+")") {
			t.Errorf("the index lacks %s", page)
		}
	}
}

func TestManualLinksNoticesAFault(t *testing.T) {
	const folder = "docs" // spelt apart, or TestManualLinks would look for these pages
	for _, c := range []struct {
		file, text string
		sound      bool
	}{
		{"a.md", "# Top\n[a](#top) [b](" + folder + "/b.md#the-peers-key) [c](https://example.org/x) `[d](gone.md)`", true},
		{"a.md", "[b](" + folder + "/b.md#the-peers-key-1)", true},
		{"a.md", "[b](" + folder + "/b.md#the-peers-key-2)", false},
		{"a.md", "[b](" + folder + "/b.md#a-comment)", false},
		{"a.md", "[`b`](b.md)", false},
		{"a.md", "![a](gone.png)", false},
		{"a.md", "[a](#top)", false},
		{"a.go", "// See " + folder + "/b.md.", true},
		{"a.go", "// See " + folder + "/c.md.", false},
		{"a.go", "// See " + folder + "/b.md#gone.", false},
		{"a.md", "<!-- from: b.go -->\n```go\nvar b int\n```\n", true},
		{"a.md", "<!-- from: b.go -->\n```go\nvar b string\n```\n", false},
		{"a.md", "<!-- from: b.go -->\n```go\npackage b\n```\n", false},
	} {
		faults, err := manualFaults(fstest.MapFS{
			c.file:           {Data: []byte(c.text)},
			"b.go":           {Data: []byte("package b\n\nvar b int\n")},
			folder + "/b.md": {Data: []byte("## The `peer`'s key\n\n```sh\n# A comment\n```\n\n## The peer's key\n")},
		})
		if err != nil || (len(faults) == 0) != c.sound {
			t.Errorf("%q: %q, %v", c.text, faults, err)
		}
	}
}

var (
	fencedCode    = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	inlineCode    = regexp.MustCompile("`[^`\n]*`")
	markdownLink  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading       = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor   = regexp.MustCompile(`[^\pL\pN _-]`)
	pageMention   = regexp.MustCompile(`\bdocs/[\w/-]+\.(?:md|png)(?:#[\w-]+)?`)
	quotationOfGo = regexp.MustCompile("(?ms)^<!-- from: (\\S+) -->\n```go\n(.*?)^```$")
)

func manualFaults(root fs.FS) (faults []string, err error) {
	err = fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(root, name)
		if err != nil || !utf8.Valid(data) {
			return err
		}
		text := string(data)
		targets := pageMention.FindAllString(text, -1)
		if path.Ext(name) == ".md" {
			targets = linksOf(name, text)
			for _, quoted := range quotationOfGo.FindAllStringSubmatch(text, -1) {
				if !quotes(root, quoted[1], quoted[2]) {
					faults = append(faults, fmt.Sprintf("%s: its code is not that of %s", name, quoted[1]))
				}
			}
		}
		for _, target := range targets {
			if !resolves(root, target) {
				faults = append(faults, fmt.Sprintf("%s: there is no %s", name, target))
			}
		}
		return nil
	})
	return faults, err
}

// linksOf returns a page's relative links, as paths from the root.
func linksOf(page, text string) (targets []string) {
	prose := inlineCode.ReplaceAllString(fencedCode.ReplaceAllString(text, ""), "")
	for _, link := range markdownLink.FindAllStringSubmatch(prose, -1) {
		if strings.HasPrefix(link[1], "#") {
			targets = append(targets, page+link[1])
		} else if !strings.Contains(link[1], "://") {
			targets = append(targets, path.Join(path.Dir(page), link[1]))
		}
	}
	return targets
}

func resolves(root fs.FS, target string) bool {
	name, anchor, anchored := strings.Cut(target, "#")
	if !anchored {
		_, err := fs.Stat(root, name)
		return err == nil
	}
	text, err := fs.ReadFile(root, name)
	return err == nil && slices.Contains(anchorsOf(string(text)), anchor)
}

// anchorsOf names the headings as GitHub does.
func anchorsOf(page string) (anchors []string) {
	seen := map[string]int{}
	for _, h := range heading.FindAllStringSubmatch(fencedCode.ReplaceAllString(page, ""), -1) {
		anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor = fmt.Sprint(anchor, "-", seen[anchor]-1)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

// quotes reports whether the code is in the file. With a package clause it must be all of it.
func quotes(root fs.FS, name, code string) bool {
	source, err := fs.ReadFile(root, name)
	if strings.Contains("\n"+code, "\npackage ") {
		return err == nil && string(source) == code
	}
	return err == nil && strings.Contains(string(source), code)
}
