package signed

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/keys"
)

// The file has three slots, written in place. Synced writes take turns in the first two, so a
// power cut spares one. The third takes the writes that are not synced.
const (
	slotSize     = 64 << 10
	slotHead     = 8
	unsyncedSlot = 2
)

// ErrDamaged is wrapped by the error for a record that cannot be read.
var ErrDamaged = errors.New("is damaged")

// Path names the record of a key in a network, within a folder.
func Path(folder string, network consensus.Hash, key keys.PublicKey) string {
	return filepath.Join(folder, fmt.Sprintf("signed-%.16s-%.8s", network.String(), ownerOf(network, key).String()))
}

// Forget removes the records of a network from a folder.
func Forget(folder string, network consensus.Hash) error {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, e := range entries {
		if ours, _ := filepath.Match(fmt.Sprintf("signed-%.16s-*", network.String()), e.Name()); ours {
			err = errors.Join(err, os.Remove(filepath.Join(folder, e.Name())))
		}
	}
	return errors.Join(err, durable.SyncDir(folder))
}

func ownerOf(network consensus.Hash, key keys.PublicKey) consensus.Hash {
	return sha256.Sum256(append(network[:], key...))
}

type markFile struct {
	*os.File
	// nextSynced is the slot that does not hold the last synced mark.
	nextSynced int64
	noSync     bool
}

func openMarkFile(path string, owner consensus.Hash, noSync bool) (*markFile, mark, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, mark{}, err
	}
	if err := durable.Create(path, slotOf(&mark{owner: owner}), 0o600); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, mark{}, err
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, mark{}, err
	}
	data, err := io.ReadAll(io.LimitReader(f, (unsyncedSlot+1)*slotSize))
	if err != nil {
		return nil, mark{}, errors.Join(err, f.Close())
	}
	m, nextSynced, err := latestMark(data)
	if err == nil && m.owner != owner {
		err = errors.New("it is that of another key or network")
	}
	if err != nil {
		return nil, mark{}, errors.Join(fmt.Errorf("the signing record %s %w: %w", path, ErrDamaged, err), f.Close())
	}
	return &markFile{f, nextSynced, noSync}, m, nil
}

func latestMark(data []byte) (latest mark, nextSynced int64, err error) {
	err = errors.New("no copy in it has the right checksum")
	for i := int64(0); i <= unsyncedSlot && i*slotSize+slotHead <= int64(len(data)); i++ {
		slot := data[i*slotSize:]
		size, sum, body := int64(binary.BigEndian.Uint32(slot)), binary.BigEndian.Uint32(slot[4:]), slot[slotHead:]
		if size == 0 || size > int64(len(body)) || crc32.ChecksumIEEE(body[:size]) != sum {
			continue
		}
		m, malformed := decodeMark(body[:size])
		if malformed != nil {
			return mark{}, 0, malformed
		}
		if err != nil || m.serial > latest.serial {
			if latest, err = m, nil; i != unsyncedSlot {
				nextSynced = 1 - i
			}
		}
	}
	return latest, nextSynced, err
}

func slotOf(m *mark) []byte {
	body := m.encode()
	head := binary.BigEndian.AppendUint32(nil, uint32(len(body))) //nolint:gosec // maxOpen bounds it
	return append(binary.BigEndian.AppendUint32(head, crc32.ChecksumIEEE(body)), body...)
}

func (f *markFile) write(m *mark, sync bool) error {
	slot := int64(unsyncedSlot)
	if m.serial++; sync {
		slot, f.nextSynced = f.nextSynced, 1-f.nextSynced
	}
	_, err := f.WriteAt(slotOf(m), slot*slotSize)
	if err == nil && sync && !f.noSync {
		err = f.Sync()
	}
	return err
}
