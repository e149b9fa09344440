// Package report draws a testnet's or a simulation's result as one HTML page.
//
// A page has no script and loads nothing, so it can be mailed or archived. Its charts
// are SVG. Each part has a bound, so that the largest run still gives a page that a
// browser opens at once, and a part that leaves something out says so.
package report

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"strings"

	"github.com/tombola-bft/tombola/internal/theme"
)

//go:embed assets/*.html
var templates embed.FS

//go:embed assets/report.css
var reportCSS string

// A heading is the top of a page: the verdict, and four figures.
type heading struct {
	// Command names the subcommand.
	Command string
	Title   string
	Failed  bool
	Summary string
	Alerts  []string
	Figures []figure
}

// A figure is a named value, with a remark that says what to compare it with.
type figure struct{ Name, Value, Remark string }

// A table has its heads, and rows of as many cells.
type table struct {
	Heads []string
	Rows  [][]string
}

func render[Page testnetPage | simPage](name string, page Page) ([]byte, error) {
	// A browser hashes the style after it has normalised the line ends.
	style := strings.ReplaceAll(theme.CSS+reportCSS, "\r", "")
	hash := sha256.Sum256([]byte(style))
	t, err := template.New(name).Funcs(template.FuncMap{
		"columns":   columns,
		"style":     func() template.CSS { return template.CSS(style) },
		"styleHash": func() string { return base64.StdEncoding.EncodeToString(hash[:]) },
	}).ParseFS(templates, "assets/parts.html", "assets/"+name)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	if err := t.Execute(&out, page); err != nil {
		return nil, fmt.Errorf("drawing the report: %w", err)
	}
	return out.Bytes(), nil
}

// columns is how many small pictures go in a row of a wide page, so that the last row
// is seldom left with one.
func columns(pictures int) int {
	switch pictures {
	case 1, 2, 3, 6:
		return 3
	case 5, 9, 10:
		return 5
	}
	return 4
}

// ends keeps the first and the last items, at most limit in all, and counts the rest.
func ends[T any](items []T, limit int) (first, last []T, omitted int) {
	if len(items) <= limit {
		return items, nil, 0
	}
	return items[:limit-limit/3], items[len(items)-limit/3:], len(items) - limit
}
