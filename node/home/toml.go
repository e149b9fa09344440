package home

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/tombola-bft/tombola/internal/spelling"
)

const (
	configVersion = "1"
	maxConfigSize = 1 << 20
)

// encode writes config.toml, with a comment on each setting.
func (c Config) encode() []byte {
	b := []byte(`# The settings of one Tombola peer. What all peers share is in genesis.json.
# A variable such as TOMBOLA_P2P_MAX_PEERS overrides this file, and a flag such as
# --p2p.max-peers overrides both. A setting that is left out keeps its default.

version = ` + configVersion + "\n")
	var current string
	for _, s := range Settings() {
		table, name := splitKey(s.Key)
		if table != current {
			b, current = fmt.Appendf(b, "\n[%s]\n", table), table
		}
		b = fmt.Appendf(b, "\n# %s\n%s = %s\n", strings.ReplaceAll(s.Help, "\n", "\n# "), name, s.in(&c).toml())
	}
	return b
}

func (v value) toml() string {
	items := v.get()
	if v.form == numberForm || v.form == switchForm {
		return items[0]
	}
	// No parser lets a control character in, and for the rest Go quotes as TOML does.
	for i := range items {
		items[i] = strconv.Quote(items[i])
	}
	switch {
	case v.form == textForm:
		return items[0]
	case len(items) < 2:
		return "[" + strings.Join(items, "") + "]"
	}
	return "[\n  " + strings.Join(items, ",\n  ") + ",\n]"
}

// A configReader walks the syntax tree itself, since toml.Unmarshal matches keys
// in any case and quotes the neighbouring lines, which may hold the token.
type configReader struct {
	config *Config
	parser unstable.Parser
	// seen holds the offset of each key that has been set.
	seen map[string]uint32
}

// decode sets what the text sets. Its errors begin with the line.
func (c *Config) decode(text []byte) error {
	r := configReader{config: c, seen: map[string]uint32{}}
	r.parser.Reset(text)
	var table string
	// An unknown table is reported through its first key, which says more.
	var unknownTable error
	for r.parser.NextExpression() {
		node := r.parser.Expression()
		name, at := keyOf(node)
		switch node.Kind {
		case unstable.KeyValue:
			if err := r.set(table+name, at, node.Value()); err != nil {
				return err
			}
		case unstable.Table:
			if table = name + "."; unknownTable == nil {
				unknownTable = r.checkTable(name, at)
			}
		default:
			return r.fail(at, errors.New("a table takes single brackets, as in [p2p]"))
		}
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](r.parser.Error()); ok {
		// The highlight is a slice of the text, or empty at its end.
		at := min(len(text), cap(text)-cap(syntax.Highlight))
		return r.fail(uint32(at), fmt.Errorf("not valid TOML: %s%s", syntax.Message, syntaxHint(text, at)))
	}
	return errors.Join(r.parser.Error(), unknownTable)
}

func syntaxHint(text []byte, at int) string {
	line := text[bytes.LastIndexByte(text[:at], '\n')+1:]
	line, _, _ = bytes.Cut(line, []byte("\n"))
	switch {
	case bytes.ContainsAny(line, "“”‘’"):
		return `; use the straight double quote "`
	case bytes.ContainsRune(line, '\u00a0'):
		return "; the line holds a no-break space"
	case bytes.ContainsRune(line, '=') && !bytes.ContainsAny(line, `"'`):
		return "; text goes in double quotes, and true and false are in lower case"
	}
	return ""
}

func keyOf(node *unstable.Node) (key string, offset uint32) {
	var parts []string
	for it := node.Key(); it.Next(); {
		parts, offset = append(parts, string(it.Node().Data)), it.Node().Raw.Offset
	}
	return strings.Join(parts, "."), offset
}

func (r *configReader) line(offset uint32) int {
	return bytes.Count(r.parser.Data()[:offset], []byte("\n")) + 1
}

func (r *configReader) fail(offset uint32, err error) error {
	return fmt.Errorf("line %d: %w", r.line(offset), err)
}

func tables() (names []string) {
	for _, s := range Settings() {
		if table, _ := splitKey(s.Key); table != "" {
			names = append(names, table)
		}
	}
	return names
}

func (r *configReader) checkTable(name string, at uint32) error {
	if slices.Contains(tables(), name) {
		return nil
	}
	nearest, _ := spelling.Nearest(name, tables())
	return r.fail(at, fmt.Errorf("unknown table %.60q; the nearest valid one is [%s]", name, nearest))
}

func (r *configReader) set(key string, at uint32, node *unstable.Node) error {
	if first, ok := r.seen[key]; ok {
		return r.fail(at, fmt.Errorf("%s is set twice; the first is on line %d", key, r.line(first)))
	}
	r.seen[key] = at
	if key == "version" {
		if string(node.Data) != configVersion {
			return r.fail(at, fmt.Errorf("the file has version %.20q, and this program reads version %s", node.Data, configVersion))
		}
		return nil
	}
	if node.Kind == unstable.InlineTable && slices.Contains(tables(), key) {
		for it := node.Children(); it.Next(); {
			name, at := keyOf(it.Node())
			if err := r.set(key+"."+name, at, it.Node().Value()); err != nil {
				return err
			}
		}
		return nil
	}
	setting, err := settingNamed(key)
	if err != nil {
		return r.fail(at, err)
	}
	if at, err = setNode(setting.in(r.config), at, node); err != nil {
		return r.fail(at, fmt.Errorf("%s: %w", key, err))
	}
	return nil
}

// setNode returns the offset of what is wrong, if anything is.
func setNode(v value, at uint32, node *unstable.Node) (uint32, error) {
	switch {
	case node.Kind == unstable.InlineTable:
		return at, errors.New("it takes no table in { }")
	case node.Kind != unstable.Array:
		return at, v.setText(string(node.Data))
	case v.form != listForm:
		return at, errors.New("it takes one value, not a list")
	}
	var items []string
	var offsets []uint32
	for it := node.Children(); it.Next(); {
		if it.Node().Kind != unstable.String {
			return at, errors.New("each item of the list goes in double quotes")
		}
		items, offsets = append(items, strings.TrimSpace(string(it.Node().Data))), append(offsets, it.Node().Raw.Offset)
	}
	err := v.set(items)
	if item, ok := errors.AsType[*itemError](err); ok {
		at = offsets[item.index]
	}
	return at, err
}
