package home

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
)

// DefaultPort is the port for peers. The API takes the next.
const DefaultPort = 7600

// Config is what config.toml says. [Settings] describes each field.
type Config struct {
	P2P       P2P
	API       API
	RPC       RPC
	Log       Log
	ABCI      ABCI
	Mempool   Mempool
	Consensus Consensus
	Store     Store
	Snapshots Snapshots
	Signer    Signer
	// HaltHeight is that of node.Config.
	HaltHeight consensus.Instance
	// CORSOrigins is api.cors_origins.
	CORSOrigins []Origin
}

// Consensus holds the choices that a chain's validator has.
type Consensus struct {
	// SecretProposers is that of chain.Config.
	SecretProposers bool
}

// Store says how much of a chain is kept.
type Store struct {
	// KeepBlocks is that of chain.Config.
	KeepBlocks int
}

// Snapshots holds the fields of node.Snapshots.
type Snapshots struct {
	Interval int
	Restore  bool
	// TrustedHeader names the file of a block's proof, from the home folder.
	TrustedHeader  string
	TrustingPeriod time.Duration
}

// P2P holds the fields of p2p.Config that are an operator's to choose.
type P2P struct {
	Listen, Announce, Bootstrap, Static, Relays   []multiaddr.Multiaddr
	MDNS, PortMapping, HolePunching, RelayService bool
	MinPeers, MaxPeers, Push                      int
	Allow, Private                                []peer.ID
	// NoDiscovery is the opposite of p2p.discovery, so that the zero value discovers.
	NoDiscovery bool
}

// check refuses settings that contradict each other.
func (p P2P) check() error {
	const alone = "with p2p.discovery = false a peer looks for no others, so "
	switch {
	case p.NoDiscovery && len(p.Bootstrap) > 0:
		return errors.New(alone + "p2p.bootstrap must be empty: move its addresses to p2p.static")
	case p.NoDiscovery && p.MDNS:
		return errors.New(alone + "p2p.mdns must be false")
	}
	return nil
}

// API says where HTTP is served.
type API struct {
	// Listen is HOST:PORT, or empty for no API.
	Listen string
	// Token is needed by the POST routes unless it is empty.
	Token Token
	// TLSCert and TLSKey name PEM files, from the home folder. With them the API serves HTTPS.
	TLSCert, TLSKey string
}

// Loopback reports whether only this machine can reach the API.
func (a API) Loopback() bool {
	host, _, _ := net.SplitHostPort(a.Listen)
	ip, _ := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || ip.IsLoopback()
}

// URL is where a client on this machine finds the API, or "" if there is none.
func (a API) URL() string {
	host, port, err := net.SplitHostPort(a.Listen)
	if err != nil {
		return ""
	}
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	if a.TLSCert != "" {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

// RPC says where CometBFT's RPC is served.
type RPC struct {
	// Listen is HOST:PORT, or empty for nowhere.
	Listen string
	// Public lets anyone who reaches it broadcast, as under CometBFT. Without it, an address beyond
	// loopback takes transactions only with the API's token.
	Public bool
	// CORSOrigins are those whose pages may call it.
	CORSOrigins []Origin
}

// A Token is a bearer token. It shows as "[secret]" until converted to a string.
type Token string

// Format hides the token from package fmt.
func (Token) Format(f fmt.State, _ rune) { fmt.Fprint(f, "[secret]") }

// MarshalText hides the token from encoders and from package slog.
func (Token) MarshalText() ([]byte, error) { return []byte("[secret]"), nil }

// Log says what is logged, and how.
type Log struct {
	Format LogFormat
	// Level is for Tombola's subsystems that Levels does not name.
	Level  slog.Level
	Levels map[string]slog.Level
}

// A LogFormat is a way to write log lines.
type LogFormat string

// The formats.
const (
	Text LogFormat = "text"
	JSON LogFormat = "json"
)

// ABCI names a chain's application.
type ABCI struct {
	// Address is tcp://HOST:PORT or unix://PATH, or empty for the built-in key-value store.
	Address string
}

// Mempool bounds the transactions that wait for a block.
type Mempool struct {
	Txs, Bytes int
	TTL        time.Duration
}

// DefaultConfig listens on loopback alone, and knows no peer.
func DefaultConfig() Config {
	return Config{
		P2P:     P2P{Listen: []multiaddr.Multiaddr{tcpAt("/ip4/127.0.0.1", DefaultPort)}, MinPeers: 8, MaxPeers: 64},
		API:     API{Listen: fmt.Sprintf("127.0.0.1:%d", DefaultPort+1)},
		Log:     Log{Format: Text, Level: slog.LevelInfo},
		Mempool: Mempool{Txs: 50_000, Bytes: 64 << 20, TTL: 10 * time.Minute},
	}
}

func tcpAt(host string, port int) multiaddr.Multiaddr {
	return multiaddr.StringCast(fmt.Sprintf("%s/tcp/%d", host, port))
}
