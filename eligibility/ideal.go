package eligibility

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/tombola-bft/tombola/keys"
)

// Ideal is a lottery for tests and simulations: an output is a hash of the
// seed, the public key and the input, and is its own proof. It is hundreds of
// times as fast as a real lottery and has no security, since whoever knows the
// seed can draw for anyone.
func Ideal(seed uint64) Lottery { return ideal(seed) }

type ideal uint64

type idealProver struct {
	lottery ideal
	key     [32]byte
}

func (ideal) Name() string            { return "ideal" }
func (ideal) ProofSize() int          { return len(Output{}) }
func (l ideal) NewVerifier() Verifier { return l }

func (ideal) PublicKey(s keys.Secret) keys.PublicKey {
	key := s.Derive("lottery/ideal")
	return key[:]
}

func (ideal) CheckKey(key keys.PublicKey) error {
	if len(key) != sha256.Size {
		return fmt.Errorf("the key has %d bytes, and an ideal key has %d", len(key), sha256.Size)
	}
	return nil
}

func (l ideal) NewProver(s keys.Secret) Prover {
	return &idealProver{lottery: l, key: [32]byte(l.PublicKey(s))}
}

func (l ideal) output(key, input []byte) Output {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 256), uint64(l))
	return sha256.Sum256(append(append(b, key...), input...))
}

func (l ideal) Verify(input []byte, batch []Entry) {
	for i := range batch {
		e := &batch[i]
		e.Output = l.output(e.Key, input)
		if e.Valid = l.CheckKey(e.Key) == nil && bytes.Equal(e.Proof, e.Output[:]); !e.Valid {
			e.Output = Output{}
		}
	}
}

func (p *idealProver) Draw(input []byte) (Output, func() Proof) {
	output := p.lottery.output(p.key[:], input)
	return output, func() Proof {
		proof := output // A copy, so that only a won draw puts it on the heap.
		return proof[:]
	}
}
