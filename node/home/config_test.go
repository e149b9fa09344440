package home

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/pelletier/go-toml/v2"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	someID   = "12D3KooWFXVFfrdXBr7iJKg8jfZDynQWD1zUqu1BUsD1iXu69F5B"
	somePeer = "/dns4/a.example/tcp/1/p2p/" + someID
)

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %q", err, part)
		}
	}
}

func withConfig(t testing.TB, text string) Dir {
	dir := Dir(t.TempDir())
	check(t, os.WriteFile(dir.ConfigFile(), []byte(text), 0o600))
	return dir
}

// savedAs gives text as editors and shells save it.
func savedAs(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + crlf)) {
		little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
	}
	return map[string]string{
		"clean": text, "byte-order mark": "\ufeff" + text, "CRLF": crlf, "UTF-16LE": string(little), "UTF-16BE": string(big),
		"stray spaces": strings.ReplaceAll(text, "\n", " \t\n  "), "no final newline": strings.TrimSpace(text),
	}
}

func unusualConfig(t testing.TB) Config {
	c := DefaultConfig()
	values := map[string]string{
		"p2p.listen": "/ip6/::/tcp/1, /ip4/0.0.0.0/udp/1/quic-v1", "p2p.announce": "/dns/b.example/tcp/2",
		"p2p.bootstrap": somePeer, "p2p.static": somePeer, "p2p.relays": somePeer,
		"p2p.allow": someID, "p2p.private": somePeer, "p2p.discovery": "false",
		"api.listen": "[::1]:9", "api.token": `a"token\of-some-length`, "log.format": "json", "log.level": "warn",
		"api.cors_origins": "https://a.example, *", "api.tls_cert": `C:\é "certs"\a.pem`,
		"log.levels": "p2p=debug,net/identify=error", "abci.address": "unix:///run/é app.sock", "mempool.ttl": "1h",
		"rpc.listen": "tcp://0.0.0.0:26657", "rpc.cors_origins": "https://b.example",
		"snapshots.trusting_period": "336h",
		"signer.address":            "/ip4/192.0.2.1/tcp/7602/p2p/" + someID,
	}
	for i, s := range Settings() {
		text, ok := values[s.Key]
		if s.IsSwitch() && !ok {
			text = "true"
		} else if !ok {
			text = fmt.Sprint(i + 2)
		}
		before := string(c.encode())
		if check(t, c.Set(s.Key, text)); string(c.encode()) == before {
			t.Fatalf("%s changes nothing, so two keys share a field", s.Key)
		}
	}
	return c
}

func TestDefaultFile(t *testing.T) {
	golden.Check(t, "config-latest.toml", DefaultConfig().encode())
	// config.toml is what the first release wrote.
	for _, text := range []string{string(golden.Read(t, "config-latest.toml")), string(golden.Read(t, "config.toml")), ""} {
		if got, err := LoadConfig(withConfig(t, text)); err != nil || !reflect.DeepEqual(got, DefaultConfig()) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestEverySettingSurvivesEveryWayOfSaving(t *testing.T) {
	want := unusualConfig(t)
	check(t, toml.Unmarshal(want.encode(), new(map[string]any)))
	for name, text := range savedAs(string(want.encode())) {
		if got, err := LoadConfig(withConfig(t, text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestOtherWaysToTypeASetting(t *testing.T) {
	want := DefaultConfig()
	check(t, want.override([]Override{{"p2p.max_peers", "1000"}, {"p2p.mdns", "true"}, {"p2p.static", somePeer}}))
	for _, text := range []string{
		"p2p.max_peers = 1_000\np2p.mdns = true\np2p.static = ['" + somePeer + "', '" + somePeer + "']",
		`p2p = {max_peers = 1000, mdns = true, static = "` + somePeer + `"}`,
		"[ p2p ] # mine\n\"max_peers\" = \" 1000 \"\nmdns = 'Yes'\nstatic = [\n # first\n \" " + somePeer + " \",\n]",
	} {
		if got, err := LoadConfig(withConfig(t, text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestBadConfigNamesFileLineAndCause(t *testing.T) {
	// The fault is on each text's last line.
	for text, cause := range map[string]string{
		"[p2p]\nbootstrp = []":                                      `"p2p.bootstrp"; the nearest valid key is p2p.bootstrap`,
		"[p2p]\nmax-peers = 3":                                      "p2p.max_peers",
		"[p2p]\nMDNS = true":                                        "p2p.mdns",
		"[mempool]\nttl = '1s'\nmdns = true":                        "p2p.mdns (mdns under [p2p])",
		"level = 'debug'":                                           "log.level (level under [log])",
		"[apy]\nlisten = ''":                                        "the nearest valid key is api.listen",
		"[log]\n[logs]":                                             "the nearest valid one is [log]",
		"[[p2p]]":                                                   "single brackets",
		"[p2p]\nmdns = true\n\nmdns = false":                        "set twice; the first is on line 2",
		"version = 2":                                               "reads version 1",
		"[p2p]\nmdns = True":                                        "lower case",
		"[log]\nlevel = debug":                                      "double quotes",
		"[log]\nlevel = “debug”":                                    "straight double quote",
		"[log]\nlevel = \"debug":                                    "not valid TOML",
		"[log]\nlevel = 'loud'":                                     "debug, info, warn or error",
		"[log]\nlevel = ['info']":                                   "not a list",
		"[log]\nlevels = ['p2p=info',\n'p2p']":                      "SUBSYSTEM=LEVEL",
		"[p2p]\nmax_peers = 0":                                      "from 1 to 10000",
		"[p2p]\nmax_peers = 1.5":                                    "whole number",
		"[p2p]\nlisten = [\n\n'10.0.0.1:7600']":                     "/ip4/10.0.0.1/tcp/7600",
		"[p2p]\nlisten = ['/ip4/0.0.0.0/udp/1']":                    "quic-v1",
		"[p2p]\nlisten = ['/dns4/a.example/tcp/1']":                 "p2p.announce",
		"[p2p]\nannounce = ['" + somePeer + "']":                    "leave out /p2p/",
		"[p2p]\nstatic = ['/ip4/10.0.0.1/tcp/1']":                   "must end in /p2p/",
		"[p2p]\nallow = ['" + someID + "',\n'" + someID[:40] + "']": "peer_id in the peer's validator.json",
		"[p2p]\nprivate = ['/ip4/10.0.0.1/tcp/1']":                  "a peer id such as",
		"[p2p]\ndiscovery = 'never'":                                "true or false",
		"[api]\nlisten = '7601'":                                    "HOST:PORT",
		"[api]\nlisten = 'localhost:70000'":                         "HOST:PORT",
		"[abci]\naddress = 'grpc://a:1'":                            "unix://PATH",
		"[mempool]\nttl = 10":                                       "length of time",
	} {
		dir := withConfig(t, text)
		_, err := LoadConfig(dir)
		wantError(t, err, fmt.Sprintf("%s: line %d: ", dir.ConfigFile(), strings.Count(text, "\n")+1), cause)
	}
	_, err := LoadConfig(withConfig(t, strings.Repeat("#", maxConfigSize+1)))
	wantError(t, err, "over the limit of 1048576")
}

func TestFlagsOverrideVariablesWhichOverrideTheFile(t *testing.T) {
	dir := withConfig(t, "[p2p]\nmin_peers = 1\nmax_peers = 1\npush = 2")
	t.Setenv("TOMBOLA_P2P_MIN_PEERS", "2")
	t.Setenv("TOMBOLA_P2P_MAX_PEERS", "2")
	t.Setenv("TOMBOLA_P2P_PUSH", "")
	t.Setenv("TOMBOLA_API_PORT", "tcp://10.0.0.1:80")
	c, err := LoadConfig(dir, Override{"p2p.max_peers", "3"})
	if p := c.P2P; err != nil || p.Push != 2 || p.MinPeers != 2 || p.MaxPeers != 3 {
		t.Errorf("got %+v, %v", p, err)
	}
	t.Setenv("TOMBOLA_P2P_PUSH", "many")
	_, err = LoadConfig(dir)
	wantError(t, err, "TOMBOLA_P2P_PUSH", "many")
	wantError(t, new(Config).setFromEnvironment([]string{"TOMBOLA_P2P_BOOTSTRP=x"}), "TOMBOLA_P2P_BOOTSTRAP")
}

func TestDiscoveryOffLeavesOnlyStaticPeers(t *testing.T) {
	off := Override{"p2p.discovery", "false"}
	homes, err := Cluster(t.TempDir(), ClusterOptions{Nodes: fullMeshSize + 1, Genesis: genesis.Options{Protocol: eligibility.PartialSync}})
	check(t, err)
	_, err = Load(homes[0].Dir, off)
	wantError(t, err, "p2p.discovery = false", "p2p.bootstrap must be empty")
	h, err := Load(homes[0].Dir, off, Override{"p2p.bootstrap", ""})
	if check(t, err); !h.Config.P2P.NoDiscovery || !strings.Contains(fmt.Sprint(h.Warnings), "speaks to nobody") {
		t.Errorf("got %+v, with the warnings %q", h.Config.P2P, h.Warnings)
	}
	_, err = Init(Dir(t.TempDir()), InitOptions{Settings: []Override{off, {"p2p.mdns", "true"}}})
	wantError(t, err, "p2p.mdns must be false")

	homes, err = Cluster(t.TempDir(), ClusterOptions{Nodes: fullMeshSize + 1, Settings: []Override{off}})
	check(t, err)
	h, err = Load(homes[fullMeshSize].Dir)
	if check(t, err); len(h.Config.P2P.Static) != fullMeshSize {
		t.Errorf("a large cluster with no discovery has %+v", h.Config.P2P)
	}
}

func TestAnAPIBeyondLoopbackHasAToken(t *testing.T) {
	dir := Dir(t.TempDir())
	_, err := Init(dir, InitOptions{})
	check(t, err)
	for listen, needed := range map[string]bool{
		"127.0.0.1:1": false, "[::1]:1": false, "localhost:1": false, "": false,
		":1": true, "0.0.0.0:1": true, "[::]:1": true, "10.0.0.1:1": true, "localhost.example:1": true,
	} {
		if c, err := LoadConfig(dir, Override{"api.listen", listen}); err != nil || (c.API.Token != "") != needed {
			t.Errorf("%q: a token of %d bytes, %v", listen, len(c.API.Token), err)
		}
	}
	check(t, os.WriteFile(dir.tokenFile(), []byte("\n"), 0o600))
	_, err = LoadConfig(dir, Override{"api.listen", ":1"})
	wantError(t, err, "needs a token", dir.tokenFile())
}

func TestTheTokenIsNeverShown(t *testing.T) {
	c := DefaultConfig()
	check(t, c.Set("api.token", "hunter2hunter2hunter2"))
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %s", c, c, c, c.API.Token)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "config", c, "token", c.API.Token)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "config", c, "token", c.API.Token)
	for _, line := range []string{`token = "hunter2"`, `token = hunter2`, `tokn = "hunter2"`, "token = 'hunter2hunter2hunter2'\n="} {
		_, err := LoadConfig(withConfig(t, "[api]\n"+line))
		wantError(t, err, "line")
		fmt.Fprint(&out, err)
	}
	if strings.Contains(out.String(), "hunter2") {
		t.Errorf("it is in %s", &out)
	}
}

func FuzzConfig(f *testing.F) {
	c := unusualConfig(f)
	for _, s := range Settings() {
		f.Add([]byte(s.Key + " = " + s.in(&c).toml()))
	}
	f.Add([]byte("[log]\nlevel = 'info'\n[p2p]\nx = {a = [1, 2]}"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := textfile.Decode(raw)
		first, second := DefaultConfig(), DefaultConfig()
		if err != nil || first.decode(text) != nil {
			return
		}
		if err := second.decode(first.encode()); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v became %+v: %v", first, second, err)
		}
	})
}

func TestTheManualHasEverySetting(t *testing.T) {
	page, err := os.ReadFile("../../docs/reference/configuration.md")
	check(t, err)
	for _, s := range Settings() {
		if !bytes.Contains(page, []byte("| `"+s.Key+"` |")) {
			t.Errorf("docs/reference/configuration.md lacks %s", s.Key)
		}
	}
}
