package simdtest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/pelletier/go-toml/v2"
)

// A document is TOML or JSON of any shape.
type document = map[string]any

// Configure merges TOML, such as `consensus.timeout_commit = "1s"`, into a file in config/.
func (n *Node) Configure(name, changes string) error {
	return amend(n.Config(name), changes, toml.Unmarshal, toml.Marshal)
}

// AmendGenesis merges JSON into the node's genesis.
func (n *Node) AmendGenesis(changes string) error {
	return amend(n.Config("genesis.json"), changes, func(text []byte, into any) error {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		return decoder.Decode(into)
	}, json.Marshal)
}

func amend(path, changes string, decode func([]byte, any) error, encode func(any) ([]byte, error)) error {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	whole, part := document{}, document{}
	if err := errors.Join(decode(text, &whole), decode([]byte(changes), &part)); err != nil {
		return fmt.Errorf("changing %s: %w", path, err)
	}
	merge(whole, part)
	if text, err = encode(whole); err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o644)
}

func merge(whole, part document) {
	for key, value := range part {
		inner, isTable := value.(document)
		if old, wasTable := whole[key].(document); isTable && wasTable {
			merge(old, inner)
		} else {
			whole[key] = value
		}
	}
}
