// Package merkle is a key-value store for a chain's application. It has one hash for its whole
// state, proves that a key has a value or has none, and keeps its state on disk.
//
// The application's calls map onto it:
//
//	Start   Height and Hash
//	Apply   Get, Set and Delete, and then Seal for the outcome's hash
//	Commit  Commit
//	Query   Answer, or Read for anything else
//
// Answer and Read may run at any time beside the other calls, so such an application can ask
// for concurrent queries. Package client checks the proofs with [Verify].
//
// The tree is a sparse Merkle tree over the SHA-256 of the keys, and its proofs are those of
// ICS-23 under SmtSpec. Its hashes are in memory, at about 90 bytes for each key. Keys and
// values go to a log on disk, whose oldest part is cleared as it falls out of date. So a write
// costs about the same however large the state is.
package merkle
