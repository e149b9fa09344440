package cosmos

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	cmtcfg "github.com/cometbft/cometbft/config"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/viper"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	cometID  = "00112233445566778899aabbccddeeff00112233"
	libp2pID = "12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
)

var standIn = p2p.Fingerprint([]byte("\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff\x00\x11\x22\x33")).StandIn()

// load reads the config.toml that init writes, with changes, and a tombola.toml.
func load(t *testing.T, changes, own string, app serverconfig.Config) (*home.Home, error) {
	dir, c, v := t.TempDir(), cmtcfg.DefaultConfig(), viper.New()
	c.Consensus.TimeoutCommit = sdkTimeoutCommit
	cmtcfg.EnsureRoot(dir)
	path := filepath.Join(dir, "config", "config.toml")
	cmtcfg.WriteConfigFile(path, c)
	v.SetConfigFile(path)
	if err := errors.Join(v.ReadInConfig(), v.MergeConfig(strings.NewReader(changes)), v.Unmarshal(c),
		os.WriteFile(filepath.Join(dir, "config", "tombola.toml"), []byte(own), 0o644)); err != nil {
		t.Fatal(err)
	}
	c.SetRoot(dir)
	privval.GenFilePV(c.PrivValidatorKeyFile(), c.PrivValidatorStateFile()).Save()
	h, err := loadHome(layout{c}, app)
	if err == nil {
		key := must.Get(cmtp2p.LoadNodeKey(c.NodeKeyFile()))
		if raw := must.Get(must.Get(p2p.PeerID(h.Identity).ExtractPublicKey()).Raw()); !slices.Equal(raw, key.PubKey().Bytes()) {
			t.Error("the peer's key is not the node key")
		}
	}
	return h, err
}

func TestTheFilesOfInitGiveNoWarning(t *testing.T) {
	h, err := load(t, "", "", serverconfig.Config{})
	if err != nil || len(h.Warnings) > 0 || h.Config.HaltHeight != 0 || h.Config.P2P.MaxPeers != home.DefaultConfig().P2P.MaxPeers {
		t.Errorf("they give %+v, %v", h, err)
	}
}

func TestSettingsAreMapped(t *testing.T) {
	app := serverconfig.Config{BaseConfig: serverconfig.BaseConfig{HaltHeight: 50, MinRetainBlocks: 70}, StateSync: serverconfig.StateSyncConfig{SnapshotInterval: 30}}
	h, err := load(t, `
		rpc = {laddr = "tcp://127.0.0.1:9", cors_allowed_origins = ["*"]}
		mempool = {size = 7, max_txs_bytes = 9999999999}
		statesync.enable = true
		[p2p]
		laddr = "tcp://localhost:1"
		external_address = "node.example.org:2"
		persistent_peers = " `+cometID+`@[::1]:3 , /ip4/192.0.2.1/udp/4/quic-v1/p2p/`+libp2pID+`,"
		seeds = "tcp://`+strings.ToUpper(cometID)+`@192.0.2.2:5"
		private_peer_ids = "`+cometID+`"
		unconditional_peer_ids = "`+libp2pID+`"
		max_num_inbound_peers = 100`, "\ufeffmempool.max_txs = 8\r\n", app)
	if err != nil {
		t.Fatal(err)
	}
	values := h.Config.Values()
	for key, want := range map[string]string{
		"p2p.listen": `["/ip4/127.0.0.1/tcp/1"]`, "p2p.announce": `["/dns/node.example.org/tcp/2"]`,
		"p2p.static":    fmt.Sprintf(`["/ip6/::1/tcp/3/p2p/%s","/ip4/192.0.2.1/udp/4/quic-v1/p2p/%s","/p2p/%[2]s"]`, standIn, libp2pID),
		"p2p.bootstrap": fmt.Sprintf(`["/ip4/192.0.2.2/tcp/5/p2p/%s"]`, standIn), "p2p.private": fmt.Sprintf(`["%s"]`, standIn),
		"p2p.max_peers": "110", "p2p.discovery": "true", "api.listen": `""`,
		"rpc.listen": `"127.0.0.1:9"`, "rpc.public": "true", "rpc.cors_origins": `["*"]`,
		"mempool.max_txs": "8", "mempool.max_bytes": "2147483647",
		"halt_height": "49", "store.keep_blocks": "70", "snapshots.interval": "30", "snapshots.restore": "true",
	} {
		if got := string(values[key]); got != want {
			t.Errorf("%s is %s, not %s", key, got, want)
		}
	}
}

func TestNoSettingIsDroppedInSilence(t *testing.T) {
	for _, c := range []struct {
		comet, own, name string
		refused          bool
	}{
		{comet: `priv_validator_laddr = "tcp://127.0.0.1:1"`, name: "priv_validator_laddr", refused: true},
		{comet: `filter_peers = true`, name: "filter_peers", refused: true},
		{comet: `rpc.tls_cert_file = "a"`, name: "rpc.tls_cert_file", refused: true},
		{comet: `rpc.laddr = "unix:///a"`, name: "rpc.laddr", refused: true},
		{comet: `mempool.type = "app"`, name: "mempool.type", refused: true},
		{comet: `tx_index.indexer = "psql"`, name: "tx_index.indexer", refused: true},
		{comet: `p2p.libp2p.enabled = true`, name: "p2p.libp2p.enabled", refused: true},
		{comet: `p2p.persistent_peers = "192.0.2.1:26656"`, name: "p2p.persistent_peers", refused: true},
		{comet: `p2p.seeds = "0011@192.0.2.1:26656"`, name: "40 hexadecimal digits", refused: true},
		{own: `abci.address = "tcp://127.0.0.1:1"`, name: "abci.address", refused: true},
		{own: `p2p.statik = []`, name: "p2p.static", refused: true},
		{own: `log.level = "debug"`, name: "log_level"},
		{comet: `consensus.timeout_commit = "2s"`, name: "block_interval"},
		{comet: `p2p.send_rate = 1`, name: "p2p.send_rate"},
		{comet: `p2p.pex = false`, name: "p2p.pex"},
		{comet: `rpc.unsafe = true`, name: "rpc.unsafe"},
		{comet: `statesync.enable = true`, name: "trust_hash"},
	} {
		h, err := load(t, c.comet, c.own, serverconfig.Config{})
		said := fmt.Sprint(err)
		if err == nil {
			said = strings.Join(h.Warnings, "\n")
		}
		if (err != nil) != c.refused || !strings.Contains(said, c.name) {
			t.Errorf("%s%s gives %q", c.comet, c.own, said)
		}
	}
	if _, err := load(t, `filter_peers = true`, "", serverconfig.Config{}); !errors.Is(err, abci.ErrUnsupported) {
		t.Errorf("%v is not ErrUnsupported", err)
	}
}

func TestRules(t *testing.T) {
	o, err := parseRules([]byte(`{"version": 1, "block_interval": " 0s ", "empty_block_interval": "1m", "step": "2s", "max_tx_size": 9, "max_block_size": 99}`))
	if c := o.Chain; err != nil || c.BlockInterval != comet.NoBlockInterval || c.EmptyBlockInterval != time.Minute ||
		o.Timing.Step != 2*time.Second || c.MaxTxSize != 9 || c.MaxBlockSize != 99 {
		t.Errorf("they give %+v, %v", o, err)
	}
	for text, want := range map[string]string{
		`{"version": 2, "later": 1}`: "version", `{"block_intervall": "1s"}`: "block_interval",
		`{"block_interval": "-1ns"}`: "a duration", `{"corrupt": "much"}`: "corrupt",
	} {
		if _, err := parseRules([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func FuzzRules(f *testing.F) {
	f.Add(`{"version": 1, "block_interval": "0s", "step": "1s", "corrupt": "1/10", "validator_delay": 5}`)
	f.Fuzz(func(t *testing.T, text string) {
		if o, err := parseRules([]byte(text)); err == nil && (o.Timing.Step < 0 || o.Chain.BlockInterval < comet.NoBlockInterval) {
			t.Errorf("it gives %+v", o)
		}
	})
}

func FuzzPeers(f *testing.F) {
	f.Add(cometID + "@example.org:1, " + libp2pID + "@[::1]:2,/ip4/192.0.2.1/tcp/3/p2p/" + libp2pID)
	f.Add(cometID + "@a/tcp/1/p2p/" + libp2pID + ":1")
	f.Fuzz(func(t *testing.T, text string) {
		list, _ := parseList(text, parsePeer)
		for _, addr := range list {
			if _, err := peer.AddrInfoFromP2pAddr(addr); err != nil {
				t.Errorf("%s names no peer", addr)
			}
		}
	})
}
