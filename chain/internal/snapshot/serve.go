package snapshot

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
)

// stubWork is how many bytes of whole blocks one answer may hash, since it is paid for by its own length.
const stubWork = 2 << 20

// Answer is engine.SnapshotServer's. A request that it cannot read gets nothing, as a later
// release may have sent it.
func (k *Keeper) Answer(data []byte) (answer []byte, err error) {
	q, err := decodeRequest(data)
	if err != nil {
		return nil, nil
	}
	switch q.kind {
	case askListing:
		return k.listing().encode(), nil
	case askManifest, askChunk:
		answer, err = k.part(q)
	case askStubs:
		answer, err = k.stubs(q.height)
	case askHandovers:
		answer, err = k.handovers(q.height)
	}
	if errors.Is(err, app.ErrNotFound) || errors.Is(err, app.ErrPruned) || errors.Is(err, fs.ErrNotExist) || len(answer) > engine.MaxSnapshotAnswer {
		return nil, nil
	}
	return answer, err
}

// listing leaves out a snapshot until the header has come that settles the validators which its
// last block chose.
func (k *Keeper) listing() listing {
	l, tip := listing{oldest: k.cfg.Ledger.Oldest()}, k.cfg.Ledger.Tip().Height
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.kept[max(len(k.kept)-maxKept, 0):] {
		if s.height+k.cfg.Rules.Genesis.Chain.ValidatorDelay <= tip {
			l.offers = append(l.offers, s.id)
		}
	}
	return l
}

func (k *Keeper) use(height consensus.Instance) (m manifest, ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.kept {
		if s.height == height {
			s.served = time.Now()
			return s.manifest, true
		}
	}
	return m, false
}

func (k *Keeper) part(q request) ([]byte, error) {
	m, ok := k.use(q.height)
	switch {
	case !ok || q.kind == askChunk && q.index >= len(m.chunks):
		return nil, nil
	case q.kind == askManifest:
		return m.encode(), nil
	}
	file, err := os.Open(filepath.Join(k.dirOf(q.height), dataFile))
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	chunk := make([]byte, m.sizeOf(q.index))
	// A peer would cut this node off for a chunk that the disk has damaged.
	if _, err := file.ReadAt(chunk, int64(q.index)*chunkSize); err != nil || sha256.Sum256(chunk) != m.chunks[q.index] {
		return nil, fmt.Errorf("%s is damaged; remove its folder", file.Name())
	}
	return chunk, nil
}

func (k *Keeper) offersAny() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.kept) > 0
}

func (k *Keeper) stubs(height consensus.Instance) ([]byte, error) {
	answer, l := []byte{version}, k.cfg.Ledger
	if height > l.Tip().Height || !k.offersAny() {
		return nil, nil
	}
	for count, work := 0, 0; count < answerItems && len(answer) < answerBytes && work < stubWork; count, height = count+1, height-1 {
		stub, read, err := l.ExportStub(height)
		if count > 0 && err != nil {
			break
		} else if err != nil {
			return nil, err
		}
		answer, work = wire.AppendBytes(answer, stub), work+read
	}
	return answer, nil
}

func (k *Keeper) handovers(after consensus.Instance) ([]byte, error) {
	if !k.offersAny() {
		return nil, nil
	}
	answer := []byte{version}
	for count, work := 0, 0; count < answerItems && len(answer) < answerBytes && work < stubWork; count++ {
		from, validators, err := k.cfg.Ledger.NextHandover(after)
		if err != nil || from == 0 {
			return answer, err
		}
		stub, read, err := k.cfg.Ledger.ExportStub(from - 1)
		if err != nil {
			return nil, err
		}
		answer, after, work = wire.AppendBytes(wire.AppendBytes(answer, stub), validators), from, work+read
	}
	return answer, nil
}
