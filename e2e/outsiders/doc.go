// Package outsiders tests nodes against peers that have no stake and misbehave, with
// real peer processes on loopback.
//
// TOMBOLA_LONG=1 adds the long form, which measures blocks under each kind of outsider
// and needs an idle machine. TOMBOLA_PEER names a peer program to test in place of this
// tree's, and TOMBOLA_SPAN how long each kind is measured, such as 30s.
// go test -artifacts keeps the peers' logs.
package outsiders
