package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/blockstore"
	"github.com/tombola-bft/tombola/chain/internal/bonding"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// ErrNotFound means that there is no such block, or none with the transaction.
var ErrNotFound = blockstore.ErrNotFound

// Block returns a final block.
func (l *Ledger) Block(height consensus.Instance) (*block.Block, error) {
	if err := l.checkHeight(height); err != nil {
		return nil, err
	}
	f, err := l.Load(height)
	if err != nil {
		return nil, err
	}
	return f.Block, l.Resolve(f.Block)
}

// An Overview is a final block without its contents.
type Overview struct {
	block.Header
	// Txs counts its transactions, and Size its bytes.
	Txs, Size int
	// Committers are the validators in the certificate that this node stored.
	Committers []keys.Index
}

// Overview neither copies nor hashes the block's transactions.
func (l *Ledger) Overview(height consensus.Instance) (o Overview, err error) {
	if err := l.checkHeight(height); err != nil {
		return o, err
	}
	var commit consensus.Certificate
	if o.Header, commit, err = l.certifiedHeader(height); err != nil {
		return o, err
	}
	for _, t := range commit.Tickets {
		o.Committers = append(o.Committers, t.Sender)
	}
	err = l.read(height, func(record []byte) error {
		_, data, err := splitRecord(record)
		_, entries := block.Split(data)
		for _, entry := range entries {
			if kind, _ := l.rules.OpenEntry(entry); kind != block.Barrier {
				o.Txs++
			}
		}
		o.Size = len(data)
		return err
	})
	return o, err
}

// Reported tells whether a stored block has evidence of the offence.
func (l *Ledger) Reported(o validity.Offence) (bool, error) {
	return l.store.Reported(blockstore.Offence(o))
}

// checkHeight goes by the tip, since the store is ahead of it while a batch is applied.
func (l *Ledger) checkHeight(height consensus.Instance) error {
	if last := l.Tip().Height; height < l.rules.Genesis.FirstHeight() || height > last {
		return fmt.Errorf("%w: height %d, where the chain has reached %d", ErrNotFound, height, last)
	}
	if oldest := l.Oldest(); height < oldest {
		return &app.PrunedError{Height: height, Oldest: oldest}
	}
	return nil
}

// read decodes a stored record, and blames the file if that fails.
func (l *Ledger) read(height consensus.Instance, decode func(record []byte) error) error {
	return l.store.Read(height, func(record []byte) error { return l.blame(height, decode(record)) })
}

// readHead is read for what a stub begins with too: the certificate and the header.
func (l *Ledger) readHead(height consensus.Instance, decode func(record []byte) error) error {
	return l.store.ReadAny(height, func(record []byte, _ bool) error { return l.blame(height, decode(record)) })
}

func (l *Ledger) blame(height consensus.Instance, err error) error {
	if err != nil {
		return fmt.Errorf("block %d in %s: %w: %w", height, l.path, blockstore.ErrDamaged, err)
	}
	return nil
}

// Load returns a stored block, which may be above the tip.
func (l *Ledger) Load(height consensus.Instance) (f Final, err error) {
	err = l.read(height, func(record []byte) (err error) {
		if f, err = decodeRecord(bytes.Clone(record), consensus.MaxBlockSize); err != nil {
			return err
		}
		l.rules.Open(f.Block)
		return validity.CheckPair(&f.Header, f.Commit)
	})
	return f, err
}

func (l *Ledger) header(height consensus.Instance) (header block.Header, err error) {
	err = l.readHead(height, func(record []byte) (err error) {
		header, err = headerOfRecord(record)
		return err
	})
	return header, err
}

func (l *Ledger) certifiedHeader(height consensus.Instance) (header block.Header, commit consensus.Certificate, err error) {
	err = l.readHead(height, func(record []byte) (err error) {
		if header, err = headerOfRecord(record); err != nil {
			return err
		}
		cert, _, _ := splitRecord(record)
		return cmp.Or(commit.UnmarshalBinary(cert), validity.CheckPair(&header, commit))
	})
	return header, commit, err
}

// VerifierAt checks the tickets of a stored height.
func (l *Ledger) VerifierAt(height consensus.Instance) (consensus.Verifier, block.Header, error) {
	header, err := l.header(height)
	if err != nil {
		return consensus.Verifier{}, header, err
	}
	roster, err := l.Validators(height)
	if err != nil {
		return consensus.Verifier{}, header, err
	}
	return l.rules.Verifier(height, header.Seed, roster), header, nil
}

// Resolve looks up what a block only points to.
func (l *Ledger) Resolve(b *block.Block) error {
	if b.AuthorKey != nil {
		return nil
	}
	for i := range b.Evidence {
		e := &b.Evidence[i]
		v, header, err := l.VerifierAt(e.Height)
		if err != nil {
			return err
		}
		validity.NameOffender(e, v.Setup.Roster)
		if e.Time = header.Time; bonding.Caretakers(v.Setup.Roster) {
			e.Stake = 0 // it has none that the application gave it
		}
	}
	if len(b.LastCommit.Tickets) > 0 {
		roster, err := l.Validators(b.Height - 1)
		if err != nil {
			return err
		}
		b.Signers = signersOf(b.LastCommit, roster)
	}
	roster, err := l.Validators(b.Height)
	if err != nil {
		return err
	}
	if b.Bonded, err = l.bonded(b.Height); err != nil {
		return err
	}
	b.AuthorKey = slices.Clone(roster.Key(b.Author))
	return nil
}

func signersOf(commit consensus.Certificate, roster *keys.Roster) []block.Signer {
	signers := make([]block.Signer, roster.Len())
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
