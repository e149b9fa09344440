package signer

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// protocolName is agreed by ALPN, and versions every message.
	protocolName = "tombola/signer/1"

	maxRequest = 1 << 10
	maxReply   = 16 << 10
	maxField   = 255
	maxDraws   = 2
)

func writeFrame(w io.Writer, body []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body...)) //nolint:gosec // at most maxReply
	return err
}

func readFrame(r io.Reader, limit int) ([]byte, error) {
	var head [2]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(head[:]))
	if size > limit {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", size, limit)
	}
	body := make([]byte, size)
	_, err := io.ReadFull(r, body)
	return body, err
}

// A greeting is the server's first message.
type greeting struct {
	network consensus.Hash
	key     keys.PublicKey
}

func (g greeting) encode() []byte { return wire.AppendBytes(g.network[:], g.key) }

func decodeGreeting(data []byte) (g greeting, err error) {
	r := wire.NewReader(data)
	copy(g.network[:], r.Fixed(len(g.network)))
	g.key = r.Bytes(maxField)
	return g, r.Finish()
}

func encodeRequest(q engine.SignRequest) []byte {
	b := append(wire.AppendUint(nil, q.Instance), q.Seed[:]...)
	b = wire.AppendUint(wire.AppendUint(b, q.Foresee), len(q.Claims))
	for _, c := range q.Claims {
		claim, _ := c.Claim.AppendBinary(nil) // It never fails.
		b = wire.AppendUint(wire.AppendBytes(b, claim), c.Certified)
	}
	return b
}

func decodeRequest(data []byte) (q engine.SignRequest, err error) {
	r := wire.NewReader(data)
	// The last number is left out, as a signing record holds the one after.
	q.Instance = consensus.Instance(r.Uint(math.MaxUint64 - 1))
	copy(q.Seed[:], r.Fixed(len(q.Seed)))
	q.Foresee = consensus.Iteration(r.Uint(math.MaxUint32))
	for range r.Count(engine.MaxSignedAtOnce, 2) {
		var c engine.BackedClaim
		if err := c.Claim.UnmarshalBinary(r.Bytes(maxField)); err != nil {
			r.Failf("a claim: %v", err)
		}
		c.Certified = consensus.Iteration(r.Uint(math.MaxUint32))
		q.Claims = append(q.Claims, c)
	}
	return q, r.Finish()
}

func encodeReply(reply engine.SignReply) []byte {
	b := wire.AppendUint(appendDraws(nil, reply.Foreseen), len(reply.Answers))
	for _, a := range reply.Answers {
		b = appendDraws(wire.AppendBytes(b, []byte(a.Refusal[:min(len(a.Refusal), maxField)])), a.Draws)
	}
	return b
}

func decodeReply(data []byte) (reply engine.SignReply, err error) {
	r := wire.NewReader(data)
	reply.Foreseen = readDraws(r)
	for range r.Count(engine.MaxSignedAtOnce, 2) {
		reply.Answers = append(reply.Answers, engine.SignAnswer{Refusal: string(r.Bytes(maxField)), Draws: readDraws(r)})
	}
	return reply, r.Finish()
}

func appendDraws(b []byte, draws []engine.Draw) []byte {
	b = wire.AppendUint(b, len(draws))
	for _, d := range draws {
		b = wire.AppendBytes(append(b, d.Output[:]...), d.Proof)
	}
	return b
}

func readDraws(r *wire.Reader) (draws []engine.Draw) {
	for range r.Count(maxDraws, 1) {
		var d engine.Draw
		copy(d.Output[:], r.Fixed(len(d.Output)))
		d.Proof = r.Bytes(maxField)
		draws = append(draws, d)
	}
	return draws
}
