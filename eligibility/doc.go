// Package eligibility decides who may speak.
//
// A node speaks only if it wins a private lottery for exactly the message that
// it wants to send. Nobody can tell who will win until they have spoken, so an
// adversary has no committee to aim at.
//
// # Drawing
//
// A [Lottery] is a verifiable random function: [ECVRF] by default, [Pairing] for
// the paper's appendix, and [Ideal] for tests. A [Prover] draws an [Output] for
// the message's bytes, and [Chance.Seats] turns that into seats in proportion to
// the node's stake. Only a winner makes a [Proof]. A [Verifier] gets the same
// output from the proof, and so the same seats. Among proposers, [RankOf] says
// who comes first.
//
// # Sizing
//
// A sample can be unlucky. [Size] finds the smallest [Committee], and its
// quorums, that keeps each [Risk] within a chosen number of [Bits]. The answer
// depends on the [Protocol] and on the [Share] of corrupt nodes, and hardly on
// the size of the network. In a small network, or with a share near the
// protocol's limit, the answer is [Everyone].
package eligibility
