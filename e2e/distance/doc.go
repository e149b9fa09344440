// Package distance tests how many network delays a block takes, with whole nodes on their
// default settings in virtual time. TOMBOLA_LONG=1 adds the large networks, and -v prints
// the figures.
package distance
