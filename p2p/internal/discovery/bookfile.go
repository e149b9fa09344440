package discovery

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	bookVersion   = 1
	bookFileLimit = 2 << 20
)

type bookFile struct {
	Version int             `json:"version"`
	Peers   []peer.AddrInfo `json:"peers"`
}

func (b *book) load() error {
	if b.path == "" {
		return nil
	}
	data, err := textfile.Read(b.path, bookFileLimit)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var file bookFile
	if err := json.Unmarshal(data, &file); err != nil {
		return fmt.Errorf("%s: %w", b.path, err)
	}
	if file.Version != bookVersion {
		return fmt.Errorf("%s has version %d, and this program reads version %d", b.path, file.Version, bookVersion)
	}
	for _, info := range file.Peers {
		b.markConnected(info)
	}
	b.changed = false
	return nil
}

// save writes the peers that were met, if they have changed. It does not sync: to
// lose the file costs only a slower start.
func (b *book) save() error {
	file := bookFile{Version: bookVersion}
	b.mu.Lock()
	changed := b.changed && b.path != ""
	b.changed = false
	for p, e := range b.entries {
		if changed && e.met {
			file.Peers = append(file.Peers, peer.AddrInfo{ID: p, Addrs: e.learnt})
		}
	}
	b.mu.Unlock()
	if !changed {
		return nil
	}
	slices.SortFunc(file.Peers, func(a, b peer.AddrInfo) int { return strings.Compare(string(a.ID), string(b.ID)) })
	data, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	if err := os.WriteFile(b.path+".new", append(data, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(b.path+".new", b.path)
}
