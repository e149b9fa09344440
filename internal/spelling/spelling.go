// Package spelling finds the word that someone meant to type.
package spelling

import "strings"

// longest bounds the work that one long word can cause.
const longest = 64

// Nearest returns the first of the words that is fewest edits from typed,
// ignoring case, and the number of those edits.
func Nearest(typed string, words []string) (nearest string, edits int) {
	typed = strings.ToLower(typed[:min(len(typed), longest)])
	for i, word := range words {
		if d := distance(typed, strings.ToLower(word)); i == 0 || d < edits {
			nearest, edits = word, d
		}
	}
	return nearest, edits
}

// distance counts insertions, deletions and replacements of bytes.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
