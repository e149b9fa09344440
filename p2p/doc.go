// Package p2p connects a node to its peers over libp2p, and is the engine.Network of
// every real peer and testnet host.
//
// [New] makes a host, or uses the embedder's, and finds peers through static
// addresses, bootstrap peers, a DHT and mDNS. GossipSub keeps a mesh among them.
//
// Tickets travel as GossipSub partial messages. A node sends its own to every
// neighbour at once. It verifies the tickets of others and relays them in batches:
// pushed to a few peers, announced to the rest, and sent on request. Large blocks and
// bundles of transactions are announced and then pulled from one peer.
//
// GossipSub may lose a message, and the protocols may not. An instance that stalls
// asks its peers in turn for what it lacks, and decisions that a node missed
// altogether come from their archives.
//
// Peers that the configuration names, and those that have lately been first with valid
// tickets, are friends. Each has places and a share of the node's work that no stranger can
// take. A peer that sends what is useless is slowed down, and one that sends what is
// invalid is cut off. docs/design/network.md has the details.
package p2p
