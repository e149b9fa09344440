package chain

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/blockstore"
	"github.com/tombola-bft/tombola/keys"
)

// MaxQuerySize is the most bytes in a query's path and data together.
const MaxQuerySize = 1 << 20

// Query asks the application. It sees every block of which a [Receipt] has told.
func (d *Driver) Query(ctx context.Context, q Query) (Answer, error) {
	if size := len(q.Path) + len(q.Data); size > MaxQuerySize {
		return Answer{}, fmt.Errorf("the query is %w: %d bytes, and the limit is %d", ErrTooLarge, size, MaxQuerySize)
	}
	if err := d.visitToAsk(ctx); err != nil {
		return Answer{}, err
	}
	defer d.turn.leave()
	answer, err := d.cfg.App.Query(d.life, q)
	if errors.Is(err, ErrInterrupted) {
		d.interrupted(err)
	}
	answer.Height = cmp.Or(answer.Height, d.tip.Load().height)
	return answer, err
}

// Block returns a final block.
func (d *Driver) Block(height consensus.Instance) (*Block, error) {
	if err := d.reached(height); err != nil {
		return nil, err
	}
	f, err := d.load(height)
	if err != nil {
		return nil, err
	}
	return f.Block, d.describe(f.Block)
}

// Validators returns those of a height, from 1 to two after the last block.
func (d *Driver) Validators(height consensus.Instance) (*keys.Roster, error) {
	if last := d.tip.Load().height; height == 0 || height > last+2 {
		return nil, fmt.Errorf("%w: validators are known for heights 1 to %d, not %d", ErrNotFound, last+2, height)
	}
	return d.schedule.at(height)
}

// Proof shows that a block is final to one who has only the genesis.
func (d *Driver) Proof(height consensus.Instance) (*Proof, error) { return d.ProofSince(height, 0) }

// ProofSince is [Driver.Proof] for a [Verifier] whose Height is known. It leaves out
// the handovers that the verifier has seen. If the rest would take the proof over
// [MaxProofSize], the error wraps [ErrTooLarge]: ask for a lower height first.
func (d *Driver) ProofSince(height, known consensus.Instance) (*Proof, error) {
	if err := d.reached(height); err != nil {
		return nil, err
	}
	if known > height {
		known = 0
	}
	p := &Proof{Network: d.genesis.ID()}
	var err error
	if p.Header, p.Commit, err = d.sealed(height); err != nil {
		return nil, err
	}
	for upTo, size := height, 0; ; {
		from, err := d.store.LastChange(upTo)
		if err != nil {
			return nil, err
		}
		if from <= known {
			slices.Reverse(p.Handovers)
			return p, nil
		}
		upTo = from - 1
		var h Handover
		if h.Header, h.Commit, err = d.sealed(upTo); err != nil {
			return nil, err
		}
		if h.Validators, err = d.schedule.at(from); err != nil {
			return nil, err
		}
		if size += h.fileSize(); size > MaxProofSize && len(p.Handovers) > 0 {
			return nil, fmt.Errorf("the proof is %w: the validators changed too often between heights %d and %d for %d bytes; "+
				"verify a height in between first", ErrTooLarge, known, height, MaxProofSize)
		}
		p.Handovers = append(p.Handovers, h)
	}
}

// Receipt tells which block holds a transaction. Of the result it has only the code.
func (d *Driver) Receipt(tx consensus.Hash) (Receipt, error) {
	places, err := d.store.Find([]consensus.Hash{tx})
	if err != nil {
		return Receipt{}, err
	}
	if d.reached(places[0].Height) != nil {
		return Receipt{}, fmt.Errorf("%w: none holds the transaction %s", ErrNotFound, tx)
	}
	return d.receipt(tx, places[0])
}

func (d *Driver) receipt(tx consensus.Hash, place blockstore.Place) (Receipt, error) {
	header, err := d.header(place.Height)
	if err != nil {
		return Receipt{}, err
	}
	receipt := Receipt{Height: place.Height, Block: header.Hash(), Tx: tx, Index: int(place.Index)}
	data, err := d.store.Outcome(place.Height)
	if err != nil || data == nil {
		return receipt, err // an outcome with a failure is always stored
	}
	s, err := decodeSummary(data)
	if i := slices.IndexFunc(s.failures, func(f failure) bool { return f.index == place.Index }); i >= 0 {
		receipt.Code = s.failures[i].code
	}
	return receipt, err
}

// reached goes by the tip, since the store is ahead of it while a batch is applied.
func (d *Driver) reached(height consensus.Instance) error {
	if last := d.tip.Load().height; height == 0 || height > last {
		return fmt.Errorf("%w: height %d, where the chain has reached %d", ErrNotFound, height, last)
	}
	return nil
}

// read decodes a stored record, and blames the file if that fails.
func (d *Driver) read(height consensus.Instance, decode func(record []byte) error) error {
	return d.store.Read(height, func(record []byte) error {
		if err := decode(record); err != nil {
			return fmt.Errorf("block %d in %s: %w: %w", height, d.cfg.Path, blockstore.ErrDamaged, err)
		}
		return nil
	})
}

func (d *Driver) load(height consensus.Instance) (f final, err error) {
	err = d.read(height, func(record []byte) (err error) {
		if f, err = decodeRecord(bytes.Clone(record), consensus.MaxBlockSize); err != nil {
			return err
		}
		return checkPair(&f.Header, f.commit)
	})
	return f, err
}

func (d *Driver) header(height consensus.Instance) (header Header, err error) {
	err = d.read(height, func(record []byte) (err error) {
		header, err = headerOfRecord(record)
		return err
	})
	return header, err
}

func (d *Driver) sealed(height consensus.Instance) (header Header, commit consensus.Certificate, err error) {
	err = d.read(height, func(record []byte) (err error) {
		if header, err = headerOfRecord(record); err != nil {
			return err
		}
		cert, _, _ := splitRecord(record)
		return cmp.Or(commit.UnmarshalBinary(cert), checkPair(&header, commit))
	})
	return header, commit, err
}

// verifierAt checks the tickets of a stored height.
func (d *Driver) verifierAt(height consensus.Instance) (consensus.Verifier, Header, error) {
	header, err := d.header(height)
	if err != nil {
		return consensus.Verifier{}, header, err
	}
	roster, err := d.schedule.at(height)
	if err != nil {
		return consensus.Verifier{}, header, err
	}
	return d.verifier(height, header.Seed, roster), header, nil
}

// describe looks up what a block only points to.
func (d *Driver) describe(b *Block) error {
	if b.AuthorKey != nil {
		return nil
	}
	for i := range b.Evidence {
		e := &b.Evidence[i]
		v, header, err := d.verifierAt(e.Height)
		if err != nil {
			return err
		}
		e.describe(v.Setup.Roster)
		e.Time = header.Time
	}
	if len(b.LastCommit.Tickets) > 0 {
		roster, err := d.schedule.at(b.Height - 1)
		if err != nil {
			return err
		}
		b.Signers = signersOf(b.LastCommit, roster)
	}
	roster, err := d.schedule.at(b.Height)
	if err != nil {
		return err
	}
	b.AuthorKey = slices.Clone(roster.Key(b.Author))
	return nil
}

func signersOf(commit consensus.Certificate, roster *keys.Roster) []Signer {
	signers := make([]Signer, roster.Len())
	for i, member := range roster.Members() {
		signers[i].Member = member
	}
	for _, t := range commit.Tickets {
		if int64(t.Sender) < int64(len(signers)) {
			signers[t.Sender].Signed = true
		}
	}
	return signers
}
