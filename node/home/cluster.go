package home

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/keys"
)

const (
	maxClusterSize = 1000
	// Up to this size each peer stays connected to all others, or up to the second in a
	// chain where everyone votes. In a larger cluster they find each other through the
	// first few, unless discovery is off.
	fullMeshSize      = 9
	fullMeshChainSize = 128
	bootstrapPeers    = 3
)

// ClusterOptions describe a network whose keys are all made in one place.
type ClusterOptions struct {
	// Nodes is the number of validators, from 1 to 1,000.
	Nodes int
	// Stakes has one for each validator, or is empty to give each a stake of 1.
	Stakes []keys.Stake
	// Observers are further peers, which are not in the genesis.
	Observers int
	// BasePort is [DefaultPort] by default. Node i takes BasePort+2i for peers, and
	// the next port for HTTP.
	BasePort int
	// Genesis describes the network. Its Validators are filled in.
	Genesis genesis.Options
	// Settings apply to every peer.
	Settings []Override
	// ComposeImage, if it is set, sets the peers up for containers of that image
	// and adds compose.yaml.
	ComposeImage string
}

// Cluster makes out/genesis.json and the home folders out/node0 and on, ready to
// start on loopback. If any of them is there already, it writes nothing.
func Cluster(out string, o ClusterOptions) ([]*Home, error) {
	o.BasePort = cmp.Or(o.BasePort, DefaultPort)
	if err := o.check(); err != nil {
		return nil, err
	}
	folders, err := o.folders(out)
	if err != nil {
		return nil, err
	}
	o.Genesis.Validators = nil
	for _, f := range folders[:o.Nodes] {
		o.Genesis.Validators = append(o.Genesis.Validators, f.public.Validator)
	}
	g, err := genesis.New(o.Genesis)
	if err != nil {
		return nil, err
	}
	encoded, err := g.Encode()
	if err != nil {
		return nil, err
	}
	paths := []string{Dir(out).GenesisFile(), filepath.Join(out, composeFile)}
	for _, f := range folders {
		paths = append(paths, string(f.dir))
	}
	for _, path := range paths {
		if exists(path) {
			return nil, fmt.Errorf("%s: %w, and a key is never overwritten; choose another folder, or remove the old network", path, fs.ErrExist)
		}
	}
	var homes []*Home
	for _, f := range folders {
		if err := f.write(); err != nil {
			return nil, err
		}
		if err := durable.Create(f.dir.GenesisFile(), encoded, 0o644); err != nil {
			return nil, err
		}
		homes = append(homes, &Home{Dir: f.dir, Config: f.config, Genesis: g, Validator: f.validator, Identity: f.identity})
	}
	if o.ComposeImage != "" {
		if err := o.writeCompose(out, folders); err != nil {
			return nil, err
		}
	}
	return homes, durable.Create(Dir(out).GenesisFile(), encoded, 0o644)
}

func (o ClusterOptions) check() error {
	peers := o.Nodes + o.Observers
	switch {
	case o.Nodes < 1 || o.Nodes > maxClusterSize:
		return fmt.Errorf("a cluster has from 1 to %d nodes, not %d", maxClusterSize, o.Nodes)
	case o.Observers < 0 || o.Observers > maxClusterSize:
		return fmt.Errorf("a cluster has from 0 to %d observers, not %d", maxClusterSize, o.Observers)
	case len(o.Stakes) != 0 && len(o.Stakes) != o.Nodes:
		return fmt.Errorf("%d nodes need %d stakes, not %d", o.Nodes, o.Nodes, len(o.Stakes))
	case o.BasePort < 1 || o.BasePort > math.MaxUint16+1-2*peers:
		return fmt.Errorf("%d peers take %d ports, so the base port must be from 1 to %d, not %d", peers, 2*peers, math.MaxUint16+1-2*peers, o.BasePort)
	case o.ComposeImage != "" && !imageSyntax.MatchString(o.ComposeImage):
		return errors.New("an image's name has only letters, digits and the signs . _ - / : @")
	}
	return nil
}

func nodeName(i int) string { return fmt.Sprintf("node%d", i) }

func (o ClusterOptions) folders(out string) ([]folder, error) {
	lottery := o.Genesis.Lottery
	if lottery == nil {
		lottery = eligibility.ECVRF()
	}
	folders := make([]folder, o.Nodes+o.Observers)
	addrs := make([]multiaddr.Multiaddr, len(folders))
	for i := range folders {
		f, stake := &folders[i], keys.Stake(1)
		if i < len(o.Stakes) {
			stake = o.Stakes[i]
		}
		*f = folder{dir: Dir(filepath.Join(out, nodeName(i))), config: DefaultConfig(), validator: keys.Generate(), identity: keys.Generate()}
		f.describe(nodeName(i), stake, lottery)
		if err := f.public.Validator.Check(lottery); err != nil {
			return nil, fmt.Errorf("%s: %w", nodeName(i), err)
		}
		port, listen, host := o.BasePort+2*i, "127.0.0.1", "/ip4/127.0.0.1"
		if o.ComposeImage != "" {
			listen, host = "0.0.0.0", "/dns4/"+nodeName(i)
		}
		f.config.P2P.Listen = []multiaddr.Multiaddr{tcpAt("/ip4/"+listen, port)}
		f.config.API.Listen = fmt.Sprintf("%s:%d", listen, port+1)
		addrs[i] = tcpAt(host, port).Encapsulate(multiaddr.StringCast("/p2p/" + f.public.PeerID.String()))
	}
	var given Config
	if err := given.override(o.Settings); err != nil {
		return nil, err
	}
	allVote := cmp.Or(o.Genesis.Protocol, eligibility.Chain) == eligibility.Chain && o.Genesis.Corrupt == eligibility.Share{}
	fullMesh := len(folders) <= fullMeshSize || allVote && len(folders) <= fullMeshChainSize || given.P2P.NoDiscovery
	if fullMesh && len(folders) > maxListItems+1 {
		return nil, fmt.Errorf("with p2p.discovery = false each peer lists all others, so a cluster has at most %d", maxListItems+1)
	}
	for i := range folders {
		config := &folders[i].config
		for j, addr := range addrs {
			if j != i && fullMesh {
				config.P2P.Static = append(config.P2P.Static, addr)
			} else if j != i && j < bootstrapPeers {
				config.P2P.Bootstrap = append(config.P2P.Bootstrap, addr)
			}
		}
		if err := cmp.Or(config.override(o.Settings), config.P2P.check()); err != nil {
			return nil, err
		}
	}
	return folders, nil
}
