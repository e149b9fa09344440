package cometrpc

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/version"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/node"
)

// nodeVersion has the prefix by which CosmJS picks the decoder for these answers.
const nodeVersion = "0.38.0+tombola"

func (c *client) Health(ctx context.Context) (*ctypes.ResultHealth, error) {
	if err := c.node.WaitFor(ctx, 0); err != nil {
		return nil, err
	}
	return &ctypes.ResultHealth{}, nil
}

func (c *client) Status(ctx context.Context) (*ctypes.ResultStatus, error) {
	s := c.node.Status()
	result := &ctypes.ResultStatus{NodeInfo: c.nodeInfo(s.PeerID, cmp.Or(append(s.Addresses, "none")...))}
	info := &result.NodeInfo
	info.Moniker, info.ProtocolVersion.App, info.Other.TxIndex = c.moniker(s), c.history.appVersion, "on"
	if c.cfg.NoIndex {
		info.Other.TxIndex = "off"
	}
	if c.cfg.Address != nil {
		info.Other.RPCAddress = "tcp://" + c.cfg.Address.String()
	}
	sync := &result.SyncInfo
	sync.CatchingUp = c.node.CatchingUp()
	sync.LatestBlockTime, sync.EarliestBlockTime = time.Unix(0, 0).UTC(), time.Unix(0, 0).UTC()
	if _, latest := c.history.span(); latest > 0 {
		f, err := c.history.at(ctx, latest)
		if err != nil {
			return nil, err
		}
		first, err := c.oldestHeader()
		if err != nil {
			return nil, err
		}
		info.ProtocolVersion.App = f.block.Version.App
		sync.LatestBlockHash, sync.LatestAppHash, sync.LatestBlockHeight, sync.LatestBlockTime = f.id.Hash, f.block.AppHash, f.block.Height, f.block.Time
		sync.EarliestBlockHash, sync.EarliestAppHash = blockID(first.Hash()).Hash, first.AppHash
		sync.EarliestBlockHeight, sync.EarliestBlockTime = int64(first.Height), first.Time
	}
	var err error
	result.ValidatorInfo, err = c.validatorInfo(s)
	return result, err
}

// oldestHeader looks again if the node prunes meanwhile.
func (c *client) oldestHeader() (o chain.Overview, err error) {
	for range 8 {
		if o, err = c.node.Overview(c.node.OldestBlock()); !errors.Is(err, chain.ErrPruned) {
			break
		}
	}
	return o, err
}

func (c *client) moniker(s node.Status) string {
	name, g := c.cfg.Moniker, c.node.Genesis()
	if i, ok := g.Roster().Find(s.Key); ok {
		name = cmp.Or(name, g.Validators[i].Name)
	}
	return cmp.Or(name, s.PeerID.String())
}

// validatorInfo shows the node's own key in place of a validator's that CometBFT has no type for,
// or of none, as clients fail without one.
func (c *client) validatorInfo(s node.Status) (ctypes.ValidatorInfo, error) {
	key := identityOf(s.PeerID)
	info := ctypes.ValidatorInfo{PubKey: key}
	if key != nil {
		info.Address = key.Address()
	}
	if len(s.Key) == 0 {
		return info, nil
	}
	info.Address, info.PubKey = abci.Address(s.Key), cmp.Or(pubKeyOf(s.Key), key)
	validators, err := c.history.validators(s.Height + 1)
	for _, v := range validators {
		if bytes.Equal(v.Address, info.Address) {
			info.VotingPower = v.VotingPower
		}
	}
	return info, err
}

// identityOf is nil unless a peer's id is an Ed25519 key, as that of a home folder is.
func identityOf(id peer.ID) crypto.PubKey {
	key, err := id.ExtractPublicKey()
	if err != nil {
		return nil
	}
	if raw, err := key.Raw(); err == nil && len(raw) == ed25519.PubKeySize {
		return ed25519.PubKey(raw)
	}
	return nil
}

// nodeInfo is what is known of any peer. Its id has CometBFT's form, so the moniker is libp2p's.
func (c *client) nodeInfo(id peer.ID, address string) p2p.DefaultNodeInfo {
	short := crypto.AddressHash([]byte(id))
	if key := identityOf(id); key != nil {
		short = key.Address()
	}
	return p2p.DefaultNodeInfo{
		ProtocolVersion: p2p.ProtocolVersion{P2P: version.P2PProtocol, Block: version.BlockProtocol},
		DefaultNodeID:   p2p.ID(hex.EncodeToString(short)), ListenAddr: address,
		Network: c.node.Genesis().Name, Version: nodeVersion, Moniker: id.String(),
	}
}

func (c *client) NetInfo(context.Context) (*ctypes.ResultNetInfo, error) {
	s := c.node.Status()
	result := &ctypes.ResultNetInfo{Listening: len(s.Addresses) > 0, Listeners: s.Addresses, NPeers: len(s.PeerList), Peers: []ctypes.Peer{}}
	for _, p := range s.PeerList {
		result.Peers = append(result.Peers, ctypes.Peer{NodeInfo: c.nodeInfo(p.ID, p.Address), IsOutbound: !p.Inbound, RemoteIP: ipOf(p.Address)})
	}
	return result, nil
}

// ipOf is empty for a private peer.
func ipOf(address string) string {
	if addr, err := multiaddr.NewMultiaddr(address); err == nil {
		if ip, err := manet.ToIP(addr); err == nil {
			return ip.String()
		}
	}
	return ""
}
