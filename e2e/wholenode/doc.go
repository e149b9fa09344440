// Package wholenode tests whole nodes in virtual time, against a network, a schedule of
// trouble, faulty validators and outsiders that are all drawn from a seed.
// docs/design/testing.md says what it demands, and how to repeat a seed.
package wholenode
