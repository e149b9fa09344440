// Package keys holds a node's secret and the roster of everyone's public keys.
//
// A [Secret] is one seed. Each use of it, such as a lottery or a network
// identity, takes its own key from [Secret.Derive], so no key serves two
// schemes. [Save] and [Load] keep the seed in a file, and nothing else reveals it.
// [Import] makes a Secret of an Ed25519 key that another program has used.
//
// A lottery in package eligibility turns a Secret into a [PublicKey]. A [Roster]
// lists those keys with their [Stake], and messages then name a sender by its
// [Index] alone. Where nodes are equal, each has a stake of 1.
package keys
