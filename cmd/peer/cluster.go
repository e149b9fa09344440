package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

func clusterCommand() *cobra.Command {
	var o home.ClusterOptions
	var out, image string
	var compose, newAdmin, asJSON bool
	lottery := eligibility.ECVRF()
	cmd := &cobra.Command{
		Use:   "cluster --nodes N --out DIR",
		Short: "Make a whole network's home folders on this machine",
		Long: `Make DIR/genesis.json and the home folders DIR/node0 and on, ready to start on
loopback. Node i takes port P+2i for peers and P+2i+1 for HTTP.

All keys are made here, so this is for trials and for a network with one operator.
Otherwise use init and genesis.`,
		Example: `  peer cluster --nodes 4 --out net
  peer cluster --nodes 4 --out net --protocol psync --compose
  peer cluster --nodes 3 --out net --stakes 10,20,30 --name demo-1 --app-state state.json`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&o.Nodes, "nodes", 4, "the `number` of validators")
	flags.StringVar(&out, "out", "", "the `folder` to write to")
	_ = cmd.MarkFlagDirname("out") // It fails only for a flag that is missing.
	flags.IntVar(&o.BasePort, "base-port", home.DefaultPort, "the first `port`, P")
	flags.BoolVar(&compose, "compose", false, "set the peers up for containers, and write DIR/compose.yaml")
	flags.StringVar(&image, "image", "tombola", "the `image` in compose.yaml")
	flags.IntVar(&o.Observers, "observers", 0, "the `number` of further peers, which do not vote")
	addFlag(cmd, "stakes", "each validator's stake, as a `list` such as 10,20,30 (default 1 each)", &parsedFlag[[]keys.Stake]{&o.Stakes, parseStakes, ""})
	lotteryFlag(cmd, &lottery)
	from := fromCometFlag(cmd, "take the chain id, time, first height, parameters and state from this CometBFT genesis `file`, which must name no validators")
	options := genesisFlags(cmd)
	flags.BoolVar(&newAdmin, "new-admin", false, "chain: make DIR/"+adminKeyFile+", and name it as the administrator")
	cmd.MarkFlagsMutuallyExclusive("admin", "new-admin")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		switch {
		case out == "":
			return errors.New("name the folder to write to, as in --out net")
		case o.BasePort == 0:
			return errors.New("the peers must know each other's ports, so the base port cannot be 0")
		case flags.Changed("image") && !compose, image == "":
			return errors.New("--image names the image for --compose")
		case compose:
			o.ComposeImage = image
		}
		if o.Genesis, err = options(); err != nil {
			return err
		}
		o.Genesis.Lottery, out = lottery, withoutTilde(out)
		if from.given() {
			if o.Genesis, err = from.forCluster(o.Genesis); err != nil {
				return err
			}
		}
		makeCluster := home.Cluster
		if newAdmin {
			makeCluster = clusterWithAdministrator
		}
		homes, err := makeCluster(out, o)
		if err != nil {
			return err
		}
		if asJSON {
			result := clusterResultOf(homes)
			result.Notes = from.notes
			return printJSON(cmd.OutOrStdout(), result)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), describeGenesis(homes[0].Genesis)+from.describeNotes()+howToStart(homes, out, o.ComposeImage))
		return failed(err)
	}
	return cmd
}

// clusterWithAdministrator is home.Cluster with a new key in out.
func clusterWithAdministrator(out string, o home.ClusterOptions) (homes []*home.Home, err error) {
	path, secret := filepath.Join(out, adminKeyFile), keys.Generate()
	if _, err := os.Lstat(path); err == nil {
		return nil, fmt.Errorf("%s is there already, and a key is never overwritten; to use it, give --admin %s", path, shellWord(path))
	}
	if o.Genesis.Chain.AppState, err = kv.WithAdministrator(o.Genesis.Chain.AppState, kv.AdministratorKey(secret)); err != nil {
		return nil, err
	}
	if homes, err = home.Cluster(out, o); err != nil {
		return nil, err
	}
	return homes, keys.Save(path, secret)
}

func parseStakes(text string) ([]keys.Stake, error) {
	var stakes []keys.Stake
	for item := range strings.SplitSeq(text, ",") {
		stake, err := parseStake(item)
		if err != nil {
			return nil, err
		}
		stakes = append(stakes, stake)
	}
	return stakes, nil
}

func howToStart(homes []*home.Home, out, image string) string {
	if image != "" {
		return fmt.Sprintf("\nBuild the image %s from deploy/Dockerfile, then start the network:\n\n  docker compose -f %s up -d\n",
			image, shellWord(filepath.Join(out, "compose.yaml")))
	}
	const most = 8
	text := "\nStart each peer in a terminal of its own:\n\n"
	for _, h := range homes[:min(len(homes), most)] {
		text += fmt.Sprintf("  peer start --home %s   # %s\n", shellWord(string(h.Dir)), h.Config.API.URL())
	}
	if homes[0].Genesis.Chain.ConsensusParams != nil {
		text = strings.Replace(text, "of its own:", "of its own, and add --abci with its application's address:", 1)
	} else if _, err := kv.New().Start(context.Background(), homes[0].Genesis); err != nil {
		text = strings.Replace(text, "of its own:", "of its own. The app_state is not the built-in\napplication's, so add --abci, or start your own program in place of peer:", 1)
	}
	if len(homes) > most {
		text += fmt.Sprintf("  and so on, up to node%d\n", len(homes)-1)
	}
	return text
}

var plainWord = regexp.MustCompile(`^[\w%,./:-]+$`)

// shellWord quotes a path for a command that will be pasted.
func shellWord(path string) string {
	if plainWord.MatchString(filepath.ToSlash(path)) {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

type clusterResult struct {
	genesisSummary
	Peers []clusterPeer `json:"peers"`
}

type clusterPeer struct {
	Home   home.Dir `json:"home"`
	API    string   `json:"api"`
	PeerID string   `json:"peer_id"`
}

func clusterResultOf(homes []*home.Home) clusterResult {
	result := clusterResult{genesisSummary: summaryOf(homes[0].Genesis)}
	for _, h := range homes {
		result.Peers = append(result.Peers, clusterPeer{h.Dir, h.Config.API.URL(), p2p.PeerID(h.Identity).String()})
	}
	return result
}
