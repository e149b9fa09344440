// Package sim plays the machines of package consensus against an adversary, in
// virtual time and from a seed. It runs the rules and the restore code that real
// peers run, at sizes that no testnet reaches.
//
// [Run] plays the trials of a [Config], and its [Result] counts those that broke
// consistency, validity or termination. It holds a [Trace] of the first that did.
//
// # The model
//
// It is that of the paper, Communication Complexity of Byzantine Agreement,
// Revisited. At each moment messages arrive, honest nodes speak, and then the
// [Adversary] has its turn. It has heard them before anyone else, and through the
// [World] it may corrupt nodes within its budget, draw their tickets, send to chosen
// nodes, and crash nodes. An honest multicast reaches everyone after [Delta]. The
// adversary may hasten it for some, and in psync and chain delay it for any finite time.
//
// Package adversary has the attacks that the peer program offers. They use nothing
// but this package's exported names, so they also show how to write one.
//
// # Cost
//
// Nodes that have been sent the same things share a tally, and those that also had
// one input share a machine. Each still draws its own tickets. A trial's cost thus
// grows with the tickets won and with the number of an adversary's audiences, and
// barely with the number of nodes.
package sim
