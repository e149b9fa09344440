package home

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func TestInitKeepsSecretsPrivateAndNeverOverwrites(t *testing.T) {
	dir := Dir(filepath.Join(t.TempDir(), "new", "home"))
	_, err := Init(dir, InitOptions{Name: "alice"})
	check(t, err)
	for _, path := range []string{dir.validatorKey(), dir.nodeKey(), dir.tokenFile(), dir.ConfigFile()} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	before := contents(t, string(dir))
	if _, err := Init(dir, InitOptions{Name: "bob"}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second Init gave %v", err)
	}
	check(t, os.Remove(dir.ValidatorFile()), os.Remove(dir.ConfigFile()))
	_, err = Init(dir, InitOptions{Name: "alice"})
	if check(t, err); !maps.Equal(contents(t, string(dir)), before) {
		t.Error("the files differ after the missing ones were made again")
	}

	check(t, os.WriteFile(dir.validatorKey(), []byte("damaged"), 0o600))
	_, err = Init(dir, InitOptions{})
	wantError(t, err, dir.validatorKey(), "not a key file")
	check(t, os.Remove(dir.validatorKey()))
	_, err = Init(dir, InitOptions{})
	wantError(t, err, "without its secret")
}

func TestInitWithBadOptionsWritesNothing(t *testing.T) {
	dir := Dir(filepath.Join(t.TempDir(), "home"))
	for _, o := range []InitOptions{{Name: "a\nb"}, {Settings: []Override{{"p2p.mdns", "maybe"}}}} {
		if _, err := Init(dir, o); err == nil || exists(string(dir)) {
			t.Errorf("%+v: %v", o, err)
		}
	}
}

func fixedPublic(t testing.TB) (Public, string) {
	f := folder{validator: keys.FromSeed([32]byte{1}), identity: keys.FromSeed([32]byte{2})}
	f.describe("Zoë", 7, eligibility.ECVRF())
	text, err := f.public.encode()
	check(t, err)
	return f.public, string(text)
}

func TestValidatorFile(t *testing.T) {
	want, clean := fixedPublic(t)
	golden.Check(t, "validator.json", []byte(clean))
	path := filepath.Join(t.TempDir(), "alice.json")
	load := func(text string) (Public, error) {
		check(t, os.WriteFile(path, []byte(text), 0o600))
		return LoadPublic(path)
	}
	for name, text := range savedAs(clean) {
		if got, err := load(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	key := want.Validator.Key.String()
	for _, c := range []struct{ old, new, cause string }{
		{key, key[2:], "line 5, column 10: key: "},
		{key, "01" + strings.Repeat("00", 31), "line 5, column 10: key: "},
		{`"stake": 7`, `"stake": 0`, "line 6, column 12: stake: it must be from 1"},
		{`"stake"`, `"steak"`, `line 6, column 3: unknown key "steak"; the nearest valid key is "stake"`},
		{`"ecvrf"`, `"pairing"`, "line 5"},
		{`12D3`, `12D`, "line 7, column 14: peer_id"},
		{clean, "tombola-secret-key 1 00 00", "this is a secret key"},
	} {
		_, err := load(strings.Replace(clean, c.old, c.new, 1))
		wantError(t, err, path, c.cause)
	}
}

func TestValidatorsMustFitTogether(t *testing.T) {
	a, b := Dir(t.TempDir()), Dir(t.TempDir())
	_, errA := Init(a, InitOptions{})
	_, errB := Init(b, InitOptions{Lottery: eligibility.Pairing()})
	copied := filepath.Join(t.TempDir(), "copy.json")
	check(t, errA, errB, os.Link(a.ValidatorFile(), copied))
	_, _, err := LoadValidators(a.ValidatorFile(), copied)
	wantError(t, err, "duplicate", a.ValidatorFile(), copied)
	_, _, err = LoadValidators(a.ValidatorFile(), b.ValidatorFile())
	wantError(t, err, "one lottery", a.ValidatorFile(), b.ValidatorFile())
}

func TestClusterLoadsAsItWasMade(t *testing.T) {
	out := t.TempDir()
	o := ClusterOptions{Nodes: 3, Observers: 1, Stakes: []keys.Stake{1, 2, 3}, BasePort: 9000}
	made, err := Cluster(out, o)
	check(t, err)
	g, err := genesis.Load(Dir(out).GenesisFile())
	check(t, err)
	for i := range 4 {
		h, err := Load(Dir(filepath.Join(out, nodeName(i))))
		check(t, err)
		index, votes := g.Roster().Find(g.Lottery.PublicKey(h.Validator))
		if h.Genesis.ID() != g.ID() || !reflect.DeepEqual(h.Config, made[i].Config) || len(h.Warnings) > 0 ||
			votes != (i < 3) || votes && (int(index) != i || g.Roster().Stake(index) != o.Stakes[i]) {
			t.Errorf("node %d: %+v", i, h)
		}
	}
	c := made[2].Config
	if want := "/ip4/127.0.0.1/tcp/9000/p2p/" + p2p.PeerID(made[0].Identity).String(); len(c.P2P.Static) != 3 ||
		c.P2P.Static[0].String() != want || c.P2P.Listen[0].String() != "/ip4/127.0.0.1/tcp/9004" || c.API.Listen != "127.0.0.1:9005" {
		t.Errorf("node 2 has %+v", c)
	}

	before := contents(t, out)
	if _, err := Cluster(out, ClusterOptions{Nodes: 5}); !errors.Is(err, fs.ErrExist) || !maps.Equal(contents(t, out), before) {
		t.Errorf("a second cluster in one folder: %v", err)
	}
}

func TestLoadWithFilesMissingOrExposed(t *testing.T) {
	made, err := Cluster(t.TempDir(), ClusterOptions{Nodes: 1})
	check(t, err)
	dir := made[0].Dir
	check(t, os.Remove(dir.validatorKey()), os.Chmod(dir.nodeKey(), 0o644))
	if h, err := Load(dir); err != nil || !h.Validator.IsZero() || len(h.Warnings) != 1 && runtime.GOOS != "windows" {
		t.Errorf("got %+v, %v", h, err)
	}
	for _, path := range []string{dir.nodeKey(), dir.GenesisFile(), dir.ConfigFile()} {
		check(t, os.Remove(path))
		_, err := Load(dir)
		wantError(t, err, path, "`peer ")
	}
}

func TestComposeFile(t *testing.T) {
	o := ClusterOptions{Nodes: 2, BasePort: DefaultPort, ComposeImage: "tombola"}
	golden.Check(t, composeFile, o.compose(1000, 1000))
	out := t.TempDir()
	made, err := Cluster(out, o)
	check(t, err)
	c, err := LoadConfig(made[1].Dir)
	if err != nil || !strings.HasPrefix(c.P2P.Static[0].String(), "/dns4/node0/tcp/7600/") || c.API.Token == "" || c.API.URL() != "http://127.0.0.1:7603" {
		t.Errorf("got %+v, %v", c, err)
	}
	if file := contents(t, out)[filepath.Join(out, composeFile)]; file == "" || strings.Contains(file, `user: "0:`) {
		t.Errorf("the Compose file is %q", file)
	}
}

func FuzzValidatorFile(f *testing.F) {
	_, text := fixedPublic(f)
	f.Add([]byte(text))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := parsePublic(text)
		if err != nil {
			return
		}
		_, err = genesis.New(genesis.Options{Lottery: p.Lottery, Validators: []genesis.Validator{p.Validator}})
		check(t, err)
	})
}
