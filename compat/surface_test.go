//go:build compat && unix

package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/tombola-bft/tombola/internal/must"
)

// A surface is the facts about one version that a script could rely on, such as
// "flag peer tx --file is string". A later version must have them all.
type surface map[string]bool

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

func (s surface) missingFrom(later surface) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(fact string) bool { return later[fact] })
}

var surfaces = map[*tree]surface{}

func (tr *tree) surface(t *testing.T) surface {
	if surfaces[tr] == nil {
		s := surface{}
		s.addCommands(t, tr)
		s.addDefaultSettings(t, tr.peer(t))
		s.addAnswers(t, tr.peer(t))
		surfaces[tr] = s
	}
	return surfaces[tr]
}

func TestCommandsAndAnswersAreKept(t *testing.T) {
	current := thisTree.surface(t)
	forEachRelease(t, func(t *testing.T, r release) {
		released := r.tree(t).surface(t)
		kinds := map[string]int{}
		for fact := range released {
			kinds[strings.Fields(fact)[0]]++
			if command, ok := strings.CutSuffix(fact, " --json is bool"); ok && !released["json"+strings.TrimPrefix(command, "flag")+": . is an object"] {
				t.Errorf("addAnswers does not run the command of this fact: %s", fact)
			}
		}
		t.Logf("the release has %d facts: %v", len(released), kinds)
		for _, fact := range released.missingFrom(current) {
			t.Error("no longer true:", fact)
		}
	})
}

var execution = regexp.MustCompile(`(\w+)\.ExecuteContext\(`)

// addCommands builds the program with overlay/describe.go, and takes what that prints.
func (s surface) addCommands(t *testing.T, tr *tree) {
	dir, source := t.TempDir(), filepath.Join(tr.dir, "cmd", "peer")
	replace := map[string]string{filepath.Join(source, "compat_describe.go"): must.Get(filepath.Abs("overlay/describe.go"))}
	for _, path := range must.Get(filepath.Glob(filepath.Join(source, "*.go"))) {
		if text := must.Get(os.ReadFile(path)); execution.Match(text) && !strings.HasSuffix(path, "_test.go") {
			replace[path] = filepath.Join(dir, filepath.Base(path))
			writeFile(replace[path], execution.ReplaceAll(text, []byte("describe($1, ")))
		}
	}
	if len(replace) != 2 {
		t.Fatalf("one file of %s must call ExecuteContext on the root command, and %d do", source, len(replace)-1)
	}
	overlay := filepath.Join(dir, "overlay.json")
	writeFile(overlay, must.Get(json.Marshal(struct{ Replace map[string]string }{replace})))
	for line := range strings.Lines(string(must.Get(output(dir, tr.build(t, "describe", "-tags=describe", "-overlay="+overlay))))) {
		s[strings.TrimSpace(line)] = true
	}
}

func (s surface) addDefaultSettings(t *testing.T, program string) {
	dir := t.TempDir()
	must.Get(output(dir, program, "init", "--home", "."))
	var file map[string]any
	must.Do(toml.Unmarshal(must.Get(os.ReadFile(filepath.Join(dir, "config.toml"))), &file))
	for table, keys := range file {
		settings, _ := keys.(map[string]any)
		for key, value := range settings {
			s.add("setting %s.%s has the default %s", table, key, must.Get(json.Marshal(value)))
		}
	}
}

// The release is compared with a copy of itself that has one break of each kind, and
// an addition of each.
func TestTheChecksOfTheSurfaceCanFail(t *testing.T) {
	released := releases[0].tree(t)
	broken := releases[0].edited(t, "broken",
		edit{"cmd/peer/main.go", "\t\tresetJournalCommand,\n", ""},
		edit{"cmd/peer/main.go", "\troot.SetArgs(args)", "\troot.Flags().BoolP(\"version\", \"V\", false, \"\")\n\troot.SetArgs(args)"},
		edit{"cmd/peer/tx.go", `"file", ""`, `"path", ""`},
		edit{"cmd/peer/testnet.go", `"nodes", 100`, `"nodes", 50`},
		edit{"cmd/peer/testnet.go", `flags.Uint64Var(&cfg.Seed, "seed", 0,`, `flags.String("seed", "0",`},
		edit{"cmd/peer/version.go", `json:"platform"`, `json:"system"`},
		edit{"cmd/peer/verify.go", `json:"valid"`, `json:"valid,string"`},
		edit{"node/home/settings.go", `variablePrefix = "TOMBOLA_"`, `variablePrefix = "PEER_"`},
		edit{"node/home/settings.go", `"p2p.push"`, `"p2p.fanout"`},
		edit{"node/status.go", `json:"mesh"`, `json:"in_mesh"`},
		edit{"node/metrics.go", `"repairs_total"`, `"mends_total"`},
		edit{"node/metrics.go", `"kind", "won"`, `"step", "won"`},
		edit{"internal/api/server.go", `"GET /evidence"`, `"GET /offences"`},
		edit{"internal/api/status.go", `name := "block"`, `name := "height"`},
		edit{"internal/api/openapi.json", `"abstained"`, `"silent"`},
		edit{"keys/testdata/keyfile.txt", "tombola", "lottery"},

		edit{"cmd/peer/cluster.go", "\tflags.SortFlags = false", "\tflags.Bool(\"added\", false, \"\")"},
		edit{"internal/api/chain.go", "type Pending struct {", "type Pending struct {\n\tAdded int"},
	)
	report := strings.Join(released.surface(t).missingFrom(broken.surface(t)), "\n")
	wantFindings(t, report,
		"command peer reset-journal",
		"flag peer --version is also -v",
		"flag peer tx --file is string",
		`flag peer testnet --nodes has the default "100"`,
		"flag peer testnet --seed is uint64",
		"json peer version: .platform is a string",
		"json peer verify: .valid is a boolean",
		"setting log.level has the variable TOMBOLA_LOG_LEVEL",
		"setting p2p.push has the default 0",
		"json GET /status 200: .peer_list[].mesh is a boolean",
		"metric tombola_p2p_repairs_total is a counter",
		"metric tombola_attempts_total has the label kind",
		"route GET /evidence answers 200",
		"json event block: .hash is a string",
		"openapi GET /status 200: .open[].abstained is string",
	)
	for _, added := range []string{"peer cluster", "json POST /txs"} {
		if strings.Contains(report, added) {
			t.Errorf("an addition to %s is reported:\n%s", added, report)
		}
	}
	if changed := changedGoldens(t, released, broken); !slices.Equal(changed, []string{"keys/testdata/keyfile.txt"}) {
		t.Errorf("the changed golden files are %v", changed)
	}
}
