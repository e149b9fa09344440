package main

import (
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

// serveHome runs a folder's chain with no other peer, and returns its --api flag.
func serveHome(t *testing.T, dir home.Dir) string {
	cfg := daemon.NodeConfig(loadHome(t, dir))
	cfg.App, cfg.Network, cfg.DataDir, cfg.UnsafeNoSync = kv.New(), p2p.Config{}, t.TempDir(), true
	return serveNode(t, cfg)
}

func TestTheAdministratorChangesTheValidators(t *testing.T) {
	t.Chdir(t.TempDir())
	printed := succeed(t, "cluster --nodes 1 --stakes 100 --observers 1 --out net --new-admin --step 20ms --block-interval 20ms")
	if admin := strings.TrimSpace(succeed(t, "admin show --key net/admin.key")); len(admin) != 64 || !strings.Contains(printed, admin) {
		t.Errorf("%q is not in %s", admin, printed)
	}
	succeed(t, "admin keygen")
	peer, key := serveHome(t, "net/node0"), loadHome(t, "net/node1").Validator
	newcomer := eligibility.ECVRF().PublicKey(key).String()
	wantRefusal(t, "peer admin stake", "tx", peer, "validator:"+newcomer+"=1")
	wantRefusal(t, "administrator is", "admin", "stake", peer, "net/node1", "1")
	for _, c := range [][2]string{{"net/node1", "1"}, {newcomer, "0"}, {"net/node1/validator.json", "1"}} {
		wantFields(t, "height code", "admin", "stake", peer, "--key=net/admin.key", c[0], c[1])
		if got := succeed(t, "query "+peer+" validator:"+newcomer); got != c[1]+"\n" {
			t.Errorf("after %v the stake is %s", c, got)
		}
	}
	succeed(t, "cluster --nodes 1 --out open")
	wantRefusal(t, "no administrator", "admin", "stake", serveHome(t, "open/node0"), "net/node1", "1")
}

func TestNamingAnAdministrator(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "init --home a")
	admin := strings.TrimSpace(succeed(t, "admin keygen"))
	putFile(t, "values.json", `{"values": {"colour": "blue"}}`)
	putFile(t, "fixed.json", `{"fixed_validators": true}`)
	putFile(t, "other.json", `{"bank": {}}`)
	const flags = "genesis a --out a/genesis.json --start 2030-01-31T12:00:00Z --app-state values.json --admin "
	if succeed(t, flags+admin) != succeed(t, flags+"admin.key") {
		t.Error("the file and its public key give different networks")
	}
	h := loadHome(t, "a")
	if kv.AdministratorOf(h.Genesis).String() != admin || !strings.Contains(string(h.Genesis.Chain.AppState), "blue") {
		t.Errorf("the state is %s", h.Genesis.Chain.AppState)
	}
	lotteryKey := eligibility.ECVRF().PublicKey(h.Validator).String()
	for line, cause := range map[string]string{
		"admin keygen":                                       "never overwritten",
		"admin show --key missing":                           "--key",
		"admin stak":                                         "unknown command",
		"admin stake a":                                      "its new stake",
		"admin stake a many":                                 "or 0 to remove",
		"admin stake nobody 1":                               "neither a file nor",
		"genesis a --out g --admin abcd":                     "not a public key",
		"genesis a --out g --admin a/validator.json":         "not a key file",
		"genesis a --out g --admin " + lotteryKey:            "lottery key",
		"cluster --out n --new-admin --app-state fixed.json": "both fixes",
		"cluster --out n --new-admin --app-state other.json": "not for the key-value application",
		"cluster --out n --new-admin --protocol psync":       "no meaning",
		"cluster --out . --new-admin":                        "give --admin admin.key",
	} {
		wantRefusal(t, cause, strings.Fields(line)...)
	}
}

func TestClosingSettingsReachTheNetwork(t *testing.T) {
	t.Chdir(t.TempDir())
	const id = "12D3KooWFXVFfrdXBr7iJKg8jfZDynQWD1zUqu1BUsD1iXu69F5B"
	succeed(t, "init --home a --p2p.discovery=false --p2p.allow "+id)
	succeed(t, "genesis a --out a/genesis.json")
	t.Setenv("TOMBOLA_P2P_PRIVATE", id)
	if c := daemon.NodeConfig(loadHome(t, "a")).Network; !c.NoDiscovery || len(c.Allow) != 1 || len(c.Private) != 1 {
		t.Errorf("got %+v", c)
	}
	wantRefusal(t, "p2p.mdns must be false", "start", "--home=a", "--p2p.mdns")
}
