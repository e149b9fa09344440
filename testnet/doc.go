// Package testnet runs many real libp2p hosts in one process, on loopback.
//
// Each host has its own keys and verifies every ticket for itself. It is told two
// bootstrap addresses, and finds its other peers through the DHT. [Run] starts the hosts,
// has them agree once, and stops them. To use the same hosts again, call [Start], then
// [Network.Agree] as often as you like. For a chain call [Network.MakeBlocks], with your
// own application if you wish.
//
// # Time
//
// Hundreds of hosts share a few cores, so no fixed step would suit every machine. The
// binary protocols therefore run on a paced clock: a step ends when its tickets have
// reached every host. A slow machine then gives a slow run, and never a wrong one.
// A chain runs on the wall clock, with a step fitted to the host count and to the
// measured speed of the machine. [Config.Step] puts any protocol on the wall clock.
//
// # Faults
//
// The last [Config.Faulty] hosts are [Silent] or [Equivocate]. Both kinds still relay,
// so the honest hosts stay connected. For adversaries that also command the network,
// see package sim.
package testnet
