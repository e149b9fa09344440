package cosmos

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	cmtcfg "github.com/cometbft/cometbft/config"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/node/home"
)

// loadHome reads all that a peer needs but the genesis. tombola.toml overrides what config.toml
// and app.toml say.
func loadHome(files layout, app serverconfig.Config) (h *home.Home, err error) {
	h = &home.Home{Dir: files.dir(), Config: home.DefaultConfig(), SigningRecords: files.signingRecords()}
	h.Config.API.Listen = "" // operators have chosen no port for it
	if h.Warnings, err = review(files.comet); err == nil {
		err = errors.Join(mapPeers(h, files.comet.P2P), mapSettings(&h.Config, files.comet, app))
	}
	if err != nil {
		return nil, fmt.Errorf("the settings in %s: %w", files.config(""), err)
	}
	if err := amend(h, files); err != nil {
		return nil, err
	}
	if s := files.comet.StateSync; s.Enable && h.TrustedHeader == nil {
		h.Warnings = append(h.Warnings, "statesync.trust_height, trust_hash and trust_period are not used: a snapshot is verified from "+
			"the genesis. Where validators have left, set snapshots.trusted_header in "+files.settingsFile())
	}
	return h, loadKeys(h, files.comet)
}

func mapPeers(h *home.Home, from *cmtcfg.P2PConfig) error {
	var errs []error
	named := func(key string, err error) {
		if err != nil {
			errs = append(errs, fmt.Errorf("p2p.%s: %w", key, err))
		}
	}
	addresses := func(key, text string, parse func(string) (multiaddr.Multiaddr, error)) []multiaddr.Multiaddr {
		list, err := parseList(text, parse)
		named(key, err)
		return list
	}
	to := &h.Config.P2P
	to.Listen = addresses("laddr", from.ListenAddress, parseAddress)
	to.Announce = addresses("external_address", from.ExternalAddress, parseAddress)
	to.Bootstrap = addresses("seeds", from.Seeds, parsePeer)
	to.Static = append(addresses("persistent_peers", from.PersistentPeers, parsePeer),
		addresses("unconditional_peer_ids", from.UnconditionalPeerIDs, func(text string) (multiaddr.Multiaddr, error) {
			id, err := parseID(text)
			if err != nil {
				return nil, err
			}
			return peerAlone(id)
		})...)
	var err error
	to.Private, err = parseList(from.PrivatePeerIDs, parseID)
	named("private_peer_ids", err)

	if to.NoDiscovery = !from.PexReactor; to.NoDiscovery {
		to.Bootstrap = nil
		h.Warnings = append(h.Warnings, "with p2p.pex = false the node takes calls only from its persistent, private and unconditional peers, and p2p.seeds is not used")
	}
	// Left alone, Tombola's own limit grows with the validators.
	if stock := cmtcfg.DefaultP2PConfig(); from.MaxNumInboundPeers != stock.MaxNumInboundPeers || from.MaxNumOutboundPeers != stock.MaxNumOutboundPeers {
		named("max_num_inbound_peers and max_num_outbound_peers", h.Config.Set("p2p.max_peers", strconv.Itoa(max(1, from.MaxNumInboundPeers+from.MaxNumOutboundPeers))))
	}
	return errors.Join(errs...)
}

func mapSettings(to *home.Config, from *cmtcfg.Config, app serverconfig.Config) (err error) {
	if app.HaltHeight == 1 {
		return errors.New("halt-height is 1, which leaves no block to make")
	}
	to.RPC.Public, to.Snapshots.Restore = true, from.StateSync.Enable
	for _, s := range []struct{ theirs, ours, value string }{
		{"rpc.laddr", "rpc.listen", from.RPC.ListenAddress},
		{"rpc.cors_allowed_origins", "rpc.cors_origins", strings.Join(from.RPC.CORSAllowedOrigins, ",")},
		{"mempool.size", "mempool.max_txs", fmt.Sprint(from.Mempool.Size)},
		{"mempool.max_txs_bytes", "mempool.max_bytes", fmt.Sprint(min(from.Mempool.MaxTxsBytes, math.MaxInt32))},
		{"min-retain-blocks", "store.keep_blocks", fmt.Sprint(app.MinRetainBlocks)},
		{"state-sync.snapshot-interval", "snapshots.interval", fmt.Sprint(app.StateSync.SnapshotInterval)},
		// The SDK refuses the block of its halt height, and Tombola's is the last to be applied.
		{"halt-height", "halt_height", fmt.Sprint(max(app.HaltHeight, 1) - 1)},
	} {
		if setErr := to.Set(s.ours, s.value); setErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", s.theirs, setErr))
		}
	}
	return err
}

// amend applies tombola.toml, whose relative paths start at its own folder.
func amend(h *home.Home, files layout) error {
	c, stock := &h.Config, home.DefaultConfig()
	if err := c.Amend(files.settingsFile()); err != nil {
		return err
	}
	c.P2P.MinPeers = min(c.P2P.MinPeers, c.P2P.MaxPeers)
	switch {
	case c.ABCI != stock.ABCI:
		return fmt.Errorf("%s: abci.address cannot be set, since the application runs in this process", files.settingsFile())
	case c.Signer != stock.Signer:
		return fmt.Errorf("%s: signer.address works only with `peer start`, and the application behind its socket", files.settingsFile())
	case !reflect.DeepEqual(c.Log, stock.Log):
		h.Warnings = append(h.Warnings, "Tombola's log settings are not used: set log_level and log_format in config.toml")
	}
	for _, path := range []*string{&c.API.TLSCert, &c.API.TLSKey, &c.Snapshots.TrustedHeader} {
		if *path != "" && !filepath.IsAbs(*path) {
			absolute, err := filepath.Abs(files.config(*path))
			if *path = absolute; err != nil {
				return err
			}
		}
	}
	if !c.Snapshots.Restore || c.Snapshots.TrustedHeader == "" {
		return nil
	}
	text, err := textfile.Read(c.Snapshots.TrustedHeader, light.MaxProofSize)
	if err == nil {
		h.TrustedHeader, err = light.ParseProof(text)
	}
	if err != nil {
		return fmt.Errorf("snapshots.trusted_header: %w", err)
	}
	return nil
}

// loadKeys makes a node key if there is none, as CometBFT does. With no validator key the node only follows.
func loadKeys(h *home.Home, from *cmtcfg.Config) (err error) {
	if !exists(from.NodeKeyFile()) {
		if _, err := cmtp2p.LoadOrGenNodeKey(from.NodeKeyFile()); err != nil {
			return err
		}
	}
	if h.Identity, err = comet.ReadNodeKey(from.NodeKeyFile()); err != nil {
		return err
	}
	if !exists(from.PrivValidatorKeyFile()) {
		h.Warnings = append(h.Warnings, fmt.Sprintf("there is no %s, so this node cannot vote", from.PrivValidatorKeyFile()))
		return nil
	}
	h.Validator, err = comet.ReadValidatorKey(from.PrivValidatorKeyFile())
	return err
}
