package main

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p"
)

const cometHead = `{"chain_id": "demo-1", "genesis_time": "2030-01-31T12:00:00Z", "initial_height": "101"`

func TestImportFromComet(t *testing.T) {
	t.Chdir(t.TempDir())
	key, nodeKey := ed25519.GenPrivKeyFromSecret([]byte("alice")), ed25519.GenPrivKeyFromSecret([]byte("node"))
	public := must.Get(cmtjson.Marshal(key.PubKey()))
	putFile(t, "key.json", fmt.Sprintf(`{"address": "%s", "pub_key": %s, "priv_key": %s}`, key.PubKey().Address(), public, must.Get(cmtjson.Marshal(key))))
	putFile(t, "node.json", fmt.Sprintf(`{"priv_key": %s}`, must.Get(cmtjson.Marshal(nodeKey))))
	putFile(t, "comet.json", fmt.Sprintf(`%s, "validators": [{"pub_key": %s, "power": "7", "name": "alice"}]}`, cometHead, public))

	printed := succeed(t, "init --home a --comet-key key.json --comet-node-key node.json")
	printed += succeed(t, "genesis --from-comet comet.json --out a/genesis.json")
	for _, want := range []string{"must have stopped", "blocks are capped at 33554432", "from height 101"} {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is missing from\n%s", want, printed)
		}
	}
	if strings.Contains(printed, fmt.Sprintf("%x", key[:8])) || strings.Contains(printed, base64.StdEncoding.EncodeToString(key[:9])) {
		t.Error("a secret was printed")
	}
	h := loadHome(t, "a")
	g := h.Genesis
	if i, ok := g.Roster().Find(g.Lottery.PublicKey(h.Validator)); !ok || g.Roster().Stake(i) != 7 || g.Name != "demo-1" || g.Chain.BlockInterval != time.Second {
		t.Errorf("the home's key is not the validator of the file: %+v", g)
	}
	if got := must.Get(must.Get(p2p.PeerID(h.Identity).ExtractPublicKey()).Raw()); !bytes.Equal(got, nodeKey.PubKey().Bytes()) {
		t.Errorf("the peer id holds the key %x", got)
	}

	var summary struct{ Notes []string }
	printed = succeed(t, "genesis --from-comet comet.json --out a/genesis.json --force --json --name demo-2 --block-interval 0")
	if err := json.Unmarshal([]byte(printed), &summary); err != nil || len(summary.Notes) != 3 {
		t.Errorf("printed %s: %v", printed, err)
	}
	if g := loadHome(t, "a").Genesis; g.Name != "demo-2" || g.Chain.BlockInterval != 0 {
		t.Errorf("the flags gave %+v", g)
	}

	succeed(t, "init --home b")
	putFile(t, "bare.json", cometHead+"}")
	for line, cause := range map[string]string{
		"init --home b --comet-key key.json":                                "holds another key",
		"init --home c --comet-key key.json --lottery pairing":              "ecvrf",
		"init --home c --comet-key node.json":                               "node_key.json",
		"init --home c --comet-key=":                                        "--comet-key",
		"genesis --from-comet comet.json --out comet.json --force":          "not a genesis",
		"genesis --from-comet comet.json --out g.json b":                    "others are given",
		"genesis --from-comet bare.json --out g.json":                       "no validators",
		"genesis --from-comet comet.json --out g.json --app-state key.json": "--app-state",
		"genesis --from-comet comet.json --out g.json --protocol sync":      "--from-comet",
		"genesis --from-comet comet.json --out g.json --genesis-version 1":  "version 2",
		"genesis --out g.json --power-reduction 1e18 b":                     "--power-reduction",
		"cluster --from-comet comet.json --out c":                           "names its validators",
	} {
		wantRefusal(t, cause, strings.Fields(line)...)
	}
	for _, path := range []string{"c", "g.json"} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("a refused command made %s", path)
		}
	}
}

func TestCometGenesisWithNoValidators(t *testing.T) {
	t.Chdir(t.TempDir())
	putFile(t, "bare.json", cometHead+`, "app_state": {"a": 1}}`)
	if printed := succeed(t, "cluster --nodes 3 --stakes 1,2,3 --out net --from-comet bare.json"); !strings.Contains(printed, "--abci") || !strings.Contains(printed, "capped") {
		t.Errorf("printed %s", printed)
	}
	g := loadHome(t, "net/node0").Genesis
	if g.Name != "demo-1" || g.FirstHeight() != 101 || g.Roster().Total() != 6 || string(g.Chain.AppState) != `{"a":1}` || g.Chain.ConsensusParams == nil {
		t.Errorf("the cluster's genesis is %+v", g)
	}
	succeed(t, "genesis --from-comet bare.json --out net/node0/genesis.json --force net/node1 net/node2")
	if g := loadHome(t, "net/node0").Genesis; g.Name != "demo-1" || g.Roster().Total() != 5 {
		t.Errorf("with validators' files the genesis is %+v", g)
	}
}
