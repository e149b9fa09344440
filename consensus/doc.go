// Package consensus holds Tombola's protocols as pure state machines, with the
// messages that they exchange. It has no clock, goroutine, file or socket, so the
// simulator, the testnet and real peers all run this same code.
//
// # Tickets
//
// A node may multicast a [Claim], such as "vote for 1 in iteration 3", only if it
// wins a private lottery for exactly that claim. Its [Ticket] proves the win and
// serves as the signature. Because the value is part of the draw, corrupting a node
// that has just voted for 1 gives no better chance of a vote for 0.
//
// A [Drawer] makes tickets and a [Verifier] checks them. Both yield [Verified],
// the only thing that a [Tally] counts. Enough tickets for one claim are a
// [Certificate].
//
// # Machines
//
// [NewMachine] returns the rules of phase-king, sync, psync or chain, as the
// [Setup] says. [Machine.Step] reads the time and the tally and returns actions.
// Whoever drives a machine owes it three things:
//
//   - Journal first. The [Record] of an action is durable before anything is sent,
//     even if the draw is then lost: a node that tried to vote for 0 must never try
//     1. [Restore] rebuilds the machine from those records.
//   - A node's own tickets go into its tally like anyone's.
//   - Every ticket that it wins, with the attachment, and every certificate on
//     which it enters an iteration, locks or decides, reaches all honest nodes.
//
// Package engine does this for real peers. docs/design/protocols.md states the rules, and
// where they depart from the paper, Communication Complexity of Byzantine
// Agreement, Revisited.
package consensus
