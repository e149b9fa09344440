// Package theme is the look that the reports and the status page share.
package theme

import _ "embed" // for the stylesheet

// CSS has the colours, light and dark, and the styles of headers, cards and tables.
//
//go:embed theme.css
var CSS string
