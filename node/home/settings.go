package home

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/internal/spelling"
)

// A Setting is one key of config.toml.
type Setting struct {
	// Key is the table and the name, as in p2p.listen, or a name alone at the top of the file.
	Key string
	// Help is the comment above it. Its first line can stand alone.
	Help string

	in func(*Config) value
}

// Variable is the setting's name in the environment, as in TOMBOLA_P2P_LISTEN.
func (s Setting) Variable() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(s.Key, ".", "_"))
}

// IsSwitch reports whether the setting is true or false.
func (s Setting) IsSwitch() bool { return s.in(new(Config)).form == switchForm }

// IsList reports whether the setting holds any number of values.
func (s Setting) IsList() bool { return s.in(new(Config)).form == listForm }

const variablePrefix = "TOMBOLA_"

// Settings lists every setting, in the order of the file.
func Settings() []Setting {
	return []Setting{
		{"halt_height", `Stop cleanly after this block of a chain; 0 for never.`,
			func(c *Config) value { return height(&c.HaltHeight) }},

		{"p2p.listen", `Where to accept peers, over TCP or QUIC.
For other machines: ["/ip4/0.0.0.0/tcp/7600", "/ip6/::/tcp/7600", "/ip4/0.0.0.0/udp/7600/quic-v1"]`,
			func(c *Config) value { return list(&c.P2P.Listen, parseListenAddress) }},
		{"p2p.announce", `The addresses that peers are told, in place of those listened on.
Set it behind a NAT, as on most cloud hosts: ["/dns4/peer1.example.org/tcp/7600"]`,
			func(c *Config) value { return list(&c.P2P.Announce, parseOwnAddress) }},
		{"p2p.bootstrap", `Peers to ask for other peers. Each address ends in /p2p/ and the peer's id.
For example: ["/dns4/peer1.example.org/tcp/7600/p2p/12D3KooW..."]`,
			func(c *Config) value { return list(&c.P2P.Bootstrap, parsePeerAddress) }},
		{"p2p.static", `Peers to stay connected to, written as for bootstrap.`,
			func(c *Config) value { return list(&c.P2P.Static, parsePeerAddress) }},
		{"p2p.allow", `Peer ids. If any are given, nobody else may connect.
Those in static, bootstrap, relays and private count as allowed. For example: ["12D3KooW..."]`,
			func(c *Config) value { return list(&c.P2P.Allow, parsePeerID) }},
		{"p2p.private", `Peer ids whose addresses are never passed on.
A sentry lists its validator here.`,
			func(c *Config) value { return list(&c.P2P.Private, parsePeerID) }},
		{"p2p.discovery", `Find peers, and accept unknown ones; false to speak only to static and allowed peers.
Turn it off behind sentries, with no bootstrap and no mdns.`,
			func(c *Config) value { return opposite(&c.P2P.NoDiscovery) }},
		{"p2p.mdns", `Find peers on the local network by multicast.`,
			func(c *Config) value { return toggle(&c.P2P.MDNS) }},
		{"p2p.port_mapping", `Ask the router to forward the port, by UPnP or NAT-PMP.`,
			func(c *Config) value { return toggle(&c.P2P.PortMapping) }},
		{"p2p.relays", `Peers through which to be reached when no port can be opened, written as for bootstrap.`,
			func(c *Config) value { return list(&c.P2P.Relays, parsePeerAddress) }},
		{"p2p.relay_service", `Let other peers be reached through this one.`,
			func(c *Config) value { return toggle(&c.P2P.RelayService) }},
		{"p2p.hole_punching", `Try to turn relayed connections into direct ones.`,
			func(c *Config) value { return toggle(&c.P2P.HolePunching) }},
		{"p2p.min_peers", `Look for more peers while there are fewer than this, or than max_peers.
Left at 8, it grows to reach every validator of a chain in which up to 128 all vote.`,
			func(c *Config) value { return number(&c.P2P.MinPeers, 1, 10_000) }},
		{"p2p.max_peers", `Keep at most this many peers.
Left at 64, it grows along with min_peers.`,
			func(c *Config) value { return number(&c.P2P.MaxPeers, 1, 10_000) }},
		{"p2p.push", `How many neighbours get each relayed ticket unasked.
More costs bandwidth, and saves round trips between distant peers.
0 fits it to the network, and 1 takes the fewest bytes.`,
			func(c *Config) value { return number(&c.P2P.Push, 0, 64) }},

		{"api.listen", `Where to serve HTTP, as HOST:PORT, or "" for nowhere.
Beyond loopback, anyone who reaches it can read it, and the POST routes need the token.`,
			func(c *Config) value { return text(&c.API.Listen, parseAPIAddress) }},
		{"api.token", `The bearer token for the POST routes.
If it is empty, loopback needs none, and any other address needs the one in keys/api.token.`,
			func(c *Config) value { return text(&c.API.Token, parseToken) }},

		{"api.cors_origins", `Origins whose pages may call the API, or "*" for any.
For example: ["https://wallet.example.org", "http://localhost:8080"]`,
			func(c *Config) value { return list(&c.CORSOrigins, parseOrigin) }},
		{"api.tls_cert", `A PEM file of certificates with which to serve HTTPS.
A relative path starts at the home folder. A renewed file is taken up within a minute.`,
			func(c *Config) value { return text(&c.API.TLSCert, parsePath) }},
		{"api.tls_key", `The PEM file of that certificate's private key.`,
			func(c *Config) value { return text(&c.API.TLSKey, parsePath) }},

		{"rpc.listen", `Where to serve CometBFT's RPC for a chain, as HOST:PORT, or "" for nowhere.
Its tools look for it at "127.0.0.1:26657". The peer then indexes its blocks.`,
			func(c *Config) value { return text(&c.RPC.Listen, parseRPCAddress) }},
		{"rpc.public", `Let anyone who reaches the RPC broadcast transactions, under any host name.
Otherwise an address beyond loopback takes them only with the API's token.`,
			func(c *Config) value { return toggle(&c.RPC.Public) }},
		{"rpc.cors_origins", `Origins whose pages may call the RPC, or "*" for any.`,
			func(c *Config) value { return list(&c.RPC.CORSOrigins, parseOrigin) }},

		{"log.format", `How to write logs: text or json.`,
			func(c *Config) value { return text(&c.Log.Format, parseLogFormat) }},
		{"log.level", `The least that is logged: debug, info, warn or error.`,
			func(c *Config) value { return level(&c.Log.Level) }},
		{"log.levels", `Levels for single subsystems, Tombola's or libp2p's.
For example: ["p2p=debug", "swarm2=warn"]`,
			func(c *Config) value { return levels(&c.Log.Levels) }},

		{"abci.address", `The socket of a chain's ABCI application: tcp://HOST:PORT or unix://PATH.
If it is empty, a chain runs the built-in key-value store.`,
			func(c *Config) value { return text(&c.ABCI.Address, parseABCIAddress) }},

		{"signer.address", `Where a signer holds the validator's key, as it prints when it starts.
If it is empty, the key is keys/validator.key. For example: "/ip4/192.0.2.1/tcp/7602/p2p/12D3KooW..."`,
			func(c *Config) value { return text(&c.Signer.Address, parseSignerAddress) }},

		{"mempool.max_txs", `How many transactions may wait for a block.`,
			func(c *Config) value { return number(&c.Mempool.Txs, 1, 10_000_000) }},
		{"mempool.max_bytes", `How many bytes they may take in all.`,
			func(c *Config) value { return number(&c.Mempool.Bytes, 1, 1<<31-1) }},
		{"mempool.ttl", `How long one may wait before it is dropped.`,
			func(c *Config) value { return duration(&c.Mempool.TTL) }},

		{"store.keep_blocks", `Keep about this many of the latest blocks and their receipts; 0 keeps all.
None goes that the application or a snapshot still needs.`,
			func(c *Config) value { return number(&c.Store.KeepBlocks, 0, 1<<31-1) }},
		{"snapshots.interval", `Heights between snapshots of the application's state, for new peers; 0 for none.`,
			func(c *Config) value { return number(&c.Snapshots.Interval, 0, 1<<31-1) }},
		{"snapshots.restore", `With no blocks yet, start from a peer's snapshot.
It is verified from the genesis, and from the trusted header if there is one.`,
			func(c *Config) value { return toggle(&c.Snapshots.Restore) }},
		{"snapshots.trusted_header", `The file of a recent block's proof, which a snapshot's chain must agree with.
Set it where validators have left, since they still hold their keys.`,
			func(c *Config) value { return text(&c.Snapshots.TrustedHeader, parsePath) }},
		{"snapshots.trusting_period", `How long validators are believed after that header, or the genesis; "0s" for ever.`,
			func(c *Config) value { return durationOrZero(&c.Snapshots.TrustingPeriod) }},
		{"consensus.secret_proposers", `Keep a chain's next proposer unknown until it speaks, at the price of slower blocks.
Set it on all validators or on none.`,
			func(c *Config) value { return toggle(&c.Consensus.SecretProposers) }},
	}
}

// Values returns each setting's value as JSON, with the token hidden.
func (c Config) Values() map[string]json.RawMessage {
	if c.API.Token != "" {
		c.API.Token = Token(fmt.Sprint(c.API.Token))
	}
	values := map[string]json.RawMessage{}
	for _, s := range Settings() {
		// Text and lists of it always encode.
		switch v := s.in(&c); v.form {
		case listForm:
			values[s.Key], _ = json.Marshal(append([]string{}, v.get()...))
		case textForm:
			values[s.Key], _ = json.Marshal(v.get()[0])
		default:
			values[s.Key] = json.RawMessage(v.get()[0])
		}
	}
	return values
}

// Set changes one setting from text, as a flag or a variable gives it. The items
// of a list are apart by commas or spaces.
func (c *Config) Set(key, text string) error {
	setting, err := settingNamed(key)
	if err != nil {
		return err
	}
	return setting.in(c).setText(text)
}

func settingNamed(key string) (Setting, error) {
	all := Settings()
	if i := slices.IndexFunc(all, func(s Setting) bool { return s.Key == key }); i >= 0 {
		return all[i], nil
	}
	// A key in the wrong table is far from its own in edits, so names are compared first.
	var keys, names, sameName []string
	typed := key[strings.LastIndexByte(key, '.')+1:]
	for _, s := range all {
		_, name := splitKey(s.Key)
		keys, names = append(keys, s.Key), append(names, name)
	}
	if name, edits := spelling.Nearest(typed, names); edits <= nearMiss {
		for i := range names {
			if names[i] == name {
				sameName = append(sameName, keys[i])
			}
		}
		keys = sameName
	}
	nearest, _ := spelling.Nearest(key, keys)
	table, name := splitKey(nearest)
	if table == "" {
		return Setting{}, fmt.Errorf("unknown key %.60q; the nearest valid key is %s (above the first table)", key, nearest)
	}
	return Setting{}, fmt.Errorf("unknown key %.60q; the nearest valid key is %s (%s under [%s])", key, nearest, name, table)
}

// splitKey gives no table for a key at the top of the file.
func splitKey(key string) (table, name string) {
	if table, name, ok := strings.Cut(key, "."); ok {
		return table, name
	}
	return "", key
}

// nearMiss is the most edits that still make a slip of the finger.
const nearMiss = 2

// setFromEnvironment refuses only near misses, because other programs share the
// prefix: Kubernetes sets TOMBOLA_PORT for a service of that name.
func (c *Config) setFromEnvironment(environment []string) error {
	all := Settings()
	names := make([]string, len(all))
	for i, s := range all {
		names[i] = s.Variable()
	}
	for _, pair := range environment {
		name, text, _ := strings.Cut(pair, "=")
		if !strings.HasPrefix(name, variablePrefix) {
			continue
		}
		// Compose files and service units leave a variable empty to mean unset.
		if i := slices.Index(names, name); i >= 0 && text != "" {
			if err := all[i].in(c).setText(text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		} else if nearest, edits := spelling.Nearest(name, names); i < 0 && edits <= nearMiss {
			return fmt.Errorf("unknown variable %.60q; the nearest valid one is %s", name, nearest)
		}
	}
	return nil
}
