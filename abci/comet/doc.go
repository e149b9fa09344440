// Package comet imports the files of a CometBFT network.
//
// [Genesis] makes a chain's genesis of a CometBFT or Cosmos SDK one. [ReadValidatorKey] and
// [ReadNodeKey] read a node's secrets, which keep their public keys, so an application
// knows its validators by the same addresses as before.
package comet
