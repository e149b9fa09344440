// Package home reads and makes the folder in which a peer keeps its files:
//
//	config.toml         this peer's own settings
//	genesis.json        the network, the same for every peer
//	validator.json      the public key, for whoever makes the genesis
//	keys/validator.key  the secret that votes; an observer needs none
//	keys/node.key       the secret of the libp2p identity
//	keys/api.token      what POST routes need when the API is not on loopback
//	data/               the journal, and decisions or blocks
//
// [Init] makes one folder, [Cluster] makes a whole network's, and [Load] reads one.
// A setting comes from a flag, or else from its TOMBOLA_* variable, or else from
// the file. A key that is misspelt or in the wrong table is refused, since a peer
// that passed over it would run with a setting that nobody chose.
package home
