//go:build compat && unix

package compat

import (
	"fmt"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func TestGoAPIIsKept(t *testing.T) {
	current := goAPI(t, thisTree.dir)
	forEachRelease(t, func(t *testing.T, r release) {
		released := goAPI(t, r.tree(t).dir)
		t.Logf("the release exports %d names", released.Scope().Len())
		for _, change := range incompatibleChanges(released, current) {
			t.Error(change)
		}
	})
}

const (
	mergedPath = "module"
	// exportedMark starts a merged name with a capital, so that it counts as exported.
	exportedMark = "API "
)

// goAPI merges a module's packages into one, under names such as chain.Block. apidiff
// follows an alias only within a package, and would report each type that has moved
// to another.
func goAPI(t *testing.T, dir string) *types.Package {
	t.Helper()
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, "./...")
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("%s does not load: %v", dir, err)
	}
	merged := types.NewPackage(mergedPath, mergedPath)
	for _, p := range loaded {
		path := strings.TrimPrefix(p.PkgPath, p.Module.Path+"/")
		public := p.Name != "main" && !slices.Contains(strings.Split(path, "/"), "internal")
		for _, name := range p.Types.Scope().Names() {
			object := p.Types.Scope().Lookup(name)
			if public && object.Exported() {
				merged.Scope().Insert(move(object, merged, exportedMark+path+"."+name))
			} else {
				move(object, merged, path+"."+name) // an exported name may still lead to it
			}
		}
	}
	if merged.Scope().Len() == 0 {
		t.Fatalf("%s exports nothing", dir)
	}
	return merged
}

func move(object types.Object, to *types.Package, name string) types.Object {
	switch o := object.(type) {
	case *types.TypeName:
		// In place, since the type and all that mentions it point here.
		*o = *types.NewTypeName(token.NoPos, to, name, o.Type())
		return o
	case *types.Const:
		return types.NewConst(token.NoPos, to, name, o.Type(), o.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, to, name, o.Signature())
	default:
		return types.NewVar(token.NoPos, to, name, o.Type())
	}
}

func incompatibleChanges(released, current *types.Package) (changes []string) {
	plain := strings.NewReplacer(mergedPath+".", "", exportedMark, "")
	for _, change := range apidiff.Changes(released, current).Changes {
		if !change.Compatible {
			changes = append(changes, plain.Replace(change.Message))
		}
	}
	return changes
}

func TestTheCheckOfTheGoAPI(t *testing.T) {
	const (
		block = "type Block struct{ Height int }\nfunc (Block) Hash() string { return \"\" }\n"
		rest  = "type App interface{ Apply(Block) }\nconst Limit = 1\ntype result struct{ Code int }\nfunc Run() result { return result{} }\n"
		node  = "import \"m/chain\"\nfunc Last() *chain.Block { return nil }\n"
	)
	type sources map[string]string // by package
	load := func(t *testing.T, files sources) *types.Package {
		dir := t.TempDir()
		writeFile(filepath.Join(dir, "go.mod"), []byte("module m\ngo 1.26\n"))
		for path, text := range files {
			writeFile(filepath.Join(dir, path, "code.go"), fmt.Appendf(nil, "package %s\n%s", filepath.Base(path), text))
		}
		return goAPI(t, dir)
	}
	changed := func(from, to string) sources {
		return sources{"chain": strings.Replace(block+rest, from, to, 1), "node": node}
	}
	moved := func(to, text string) sources {
		return sources{to: text, "chain": fmt.Sprintf("import b %q\ntype Block = b.Block\n%s", "m/"+to, rest), "node": node}
	}
	released := load(t, sources{"chain": block + rest, "node": node, "internal/x": "func Gone() {}"})
	for _, c := range []struct {
		name  string
		files sources
		want  string // empty if the change is compatible
	}{
		{"an addition", changed("Height int", "Height, Size int"), ""},
		{"a move that leaves an alias", moved("chain/block", block), ""},
		{"a move to an internal package", moved("chain/internal/block", block), ""},
		{"a move that drops a method", moved("chain/block", "type Block struct{ Height int }"), "Hash: removed"},
		{"a move that changes a field", moved("chain/internal/block", strings.Replace(block, "int", "uint", 1)), "Height: changed from int to uint"},
		{"a copy in place of an alias", sources{
			"chain": block + rest, "chain/block": block, "node": strings.Replace(node, `"m/chain"`, `chain "m/chain/block"`, 1),
		}, "node.Last: changed"},
		{"a lost package", sources{"chain": block + rest}, "node.Last: removed"},
		{"a method for users to implement", changed("Apply(Block)", "Apply(Block); Close()"), "Close: added"},
		{"a struct that no longer compares", changed("Height int", "Height int; Txs []byte"), "comparable"},
		{"a constant's value", changed("Limit = 1", "Limit = 2"), "chain.Limit: value changed"},
		{"a field of an unexported result", changed("Code int", "Status int"), "Code: removed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			report := strings.Join(incompatibleChanges(released, load(t, c.files)), "\n")
			if wantFindings(t, report, c.want); c.want == "" && report != "" {
				t.Error(report)
			}
		})
	}
}
