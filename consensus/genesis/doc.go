// Package genesis describes a network before it starts: who votes, under which
// protocol, with what committee and what timing.
//
// [New] sizes the committee and fills in defaults, [Genesis.Save] writes the file
// that every peer gets, and [Load] reads it. The network's [Genesis.ID] is a hash of
// what the file means, so reformatting it or saving it on Windows changes nothing,
// and changing any value makes another network, whose tickets are all drawn anew.
//
// The genesis is also all that is needed to check a result. A [Decision] is the
// outcome of one instance of a binary protocol with its certificate, and
// [Decision.Verify] checks it with no network. Package chain does the same for blocks.
package genesis
