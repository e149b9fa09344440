package compat

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node/home"
)

// A folder holds one network: genesis.json, and the homes node0 and on. In an archive
// it is named after its protocol, and also holds what the release said of it.
type folder string

func (f folder) path(name string) string { return filepath.Join(string(f), name) }
func (f folder) home(i int) home.Dir     { return home.Dir(f.path(fmt.Sprint("node", i))) }
func (f folder) recording() string       { return f.path("recording.json") }

func (f folder) data(i int, name string) string { return filepath.Join(f.home(i).Data(), name) }

// proof is the file of node 0's proof for a block or decision.
func (f folder) proof(k consensus.Instance) string { return f.path(fmt.Sprintf("proofs/%d.json", k)) }

// sequel is the proof that the release made of the interrupted instance, when it was
// started again on a copy of the homes.
func (f folder) sequel() string { return f.path("sequel.json") }

// A recording is what the release's peers said over HTTP before they stopped. It has
// types of its own, so that a change to this tree's cannot hide a difference.
type recording struct {
	Time      time.Time      `json:"time"`
	NetworkID string         `json:"network_id"`
	Peers     []recordedPeer `json:"peers"`

	Decisions []recordedDecision `json:"decisions,omitempty"`

	Blocks   []recordedBlock   `json:"blocks,omitempty"`
	Receipts []recordedReceipt `json:"receipts,omitempty"`
	Values   map[string]string `json:"values,omitempty"`

	Interrupted *interruption `json:"interrupted,omitempty"`
}

type recordedPeer struct {
	Key     string             `json:"key"`
	PeerID  string             `json:"peer_id"`
	Voting  bool               `json:"voting"`
	Height  consensus.Instance `json:"height"`
	AppHash string             `json:"app_hash,omitempty"`
}

type recordedDecision struct {
	Instance consensus.Instance `json:"instance"`
	Value    consensus.Bit      `json:"value"`
}

type recordedBlock struct {
	Height consensus.Instance `json:"height"`
	Hash   string             `json:"hash"`
	Txs    [][]byte           `json:"txs"`
}

type recordedReceipt struct {
	Height consensus.Instance `json:"height"`
	Block  string             `json:"hash"`
	Tx     consensus.Hash     `json:"tx"`
	Index  int                `json:"index"`
	Code   uint32             `json:"code"`
}

// An interruption is the iteration in which three of four validators were killed.
// All three had voted for Value. Nodes 0 and 1 had locked on it and sent their
// Commits, and node 2 had not.
type interruption struct {
	Instance  consensus.Instance  `json:"instance"`
	Iteration consensus.Iteration `json:"iteration"`
	Value     string              `json:"value"`
}

// interrupts reports whether the recorder kills a network of the protocol.
func interrupts(protocol eligibility.Protocol) bool {
	return protocol == eligibility.Chain || protocol == eligibility.PartialSync
}

// operatorHome is a home of the archive in which every setting has been changed, to
// operatorSettings. No peer runs on it.
const operatorHome = "operator"

func operatorSettings() []home.Override {
	const id = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	var settings []home.Override
	for _, pair := range [][2]string{
		{"p2p.listen", "/ip4/127.0.0.1/tcp/11490,/ip4/127.0.0.1/udp/11490/quic-v1"},
		{"p2p.announce", "/dns4/peer.invalid/tcp/11490"},
		{"p2p.bootstrap", "/ip4/127.0.0.1/tcp/11492" + id},
		{"p2p.static", "/ip6/::1/tcp/11493" + id},
		{"p2p.relays", "/ip4/127.0.0.1/tcp/11494" + id},
		{"p2p.mdns", "true"}, {"p2p.port_mapping", "true"}, {"p2p.relay_service", "true"}, {"p2p.hole_punching", "true"},
		{"p2p.min_peers", "3"}, {"p2p.max_peers", "17"}, {"p2p.push", "2"},
		{"api.listen", "192.0.2.1:11491"},
		{"log.format", "json"}, {"log.level", "warn"}, {"log.levels", "p2p=debug"},
		{"abci.address", "tcp://127.0.0.1:11495"},
		{"mempool.max_txs", "123"}, {"mempool.max_bytes", "4567890"}, {"mempool.ttl", "90s"},
	} {
		settings = append(settings, home.Override{Key: pair[0], Value: pair[1]})
	}
	return settings
}
