package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const (
	defaultMaxAge = 5 * time.Minute
	// headerWait is how long to wait for the header that holds a state's hash, beyond the
	// genesis's interval.
	headerWait = 30 * time.Second
)

// VerifyOptions configure [Client.Verified]. Each is optional.
type VerifyOptions struct {
	// Trust says where the light client starts, and how long it believes validators.
	Trust light.Trust
	// MaxAge is how old a state may be that is passed off as the latest. It is 5 minutes by
	// default. With a negative one, any age will do.
	MaxAge time.Duration
	// Check holds an application's proof against the hash of its state. A nil value is one that
	// the peer says is absent. By default it is merkle.Verify, with q.Data for the key, and
	// refuses a query that has a path.
	Check func(stateHash []byte, q app.Query, value, proof []byte) error
}

// A Verified makes queries, and believes nothing that the validators have not signed. It is
// safe for concurrent use.
type Verified struct {
	client  *Client
	options VerifyOptions
	wait    time.Duration
	// read is the highest state that it has taken for the latest.
	read atomic.Uint64

	mu       sync.Mutex // guards verifier
	verifier *light.Verifier
}

// Verified returns a light client that asks this peer. The genesis must come from a source
// that you trust.
func (c *Client) Verified(g *genesis.Genesis, o VerifyOptions) (*Verified, error) {
	verifier, err := light.NewVerifierFrom(g, o.Trust)
	if err != nil {
		return nil, err
	}
	if o.Check == nil {
		o.Check = func(stateHash []byte, q app.Query, value, proof []byte) error {
			if q.Path != "" {
				return fmt.Errorf("only the application knows which key the path %.40q reads, so it needs a Check of its own", q.Path)
			}
			return merkle.Verify(stateHash, q.Data, value, proof)
		}
	}
	if o.MaxAge = cmp.Or(o.MaxAge, defaultMaxAge); o.Trust.Now == nil {
		o.Trust.Now = time.Now
	}
	return &Verified{client: c, options: o, wait: min(g.Chain.BlockInterval+headerWait, MaxWait), verifier: verifier}, nil
}

// Query returns a value that is proved, or [ErrNotFound] and the answer's height if its absence
// is. Any answer that is not proved gives [ErrUnverified]. A state's hash is in the next block,
// so the latest takes that long.
//
// With q.Height 0, the state is no older than MaxAge, than one that an earlier call took for the
// latest, or than a receipt that the client got for its own action. Within those bounds a peer
// can still give an old one, even if q is linearizable.
func (v *Verified) Query(ctx context.Context, q app.Query) (Answer, error) {
	q.Prove = true
	least := consensus.Instance(max(v.read.Load(), v.client.written.Load()))
	answer, err := v.client.Query(ctx, q)
	value := append([]byte{}, answer.Value...)
	if refused, ok := errors.AsType[*Error](err); ok && refused.Answer != nil {
		answer, value = *refused.Answer, nil
	} else if err != nil {
		return Answer{}, unproved(err)
	}
	switch {
	case answer.Text != nil && *answer.Text != string(value):
		return Answer{}, fmt.Errorf("%w: its text and its bytes differ", ErrUnverified)
	case q.Height != 0 && answer.Height != q.Height:
		return Answer{}, fmt.Errorf("%w: it is of height %d, not %d", ErrUnverified, answer.Height, q.Height)
	case q.Height == 0 && answer.Height < least:
		return Answer{}, fmt.Errorf("%w: it is of height %d, and this client has seen %d", ErrUnverified, answer.Height, least)
	}
	header, err := v.header(ctx, answer.Height+1)
	if err != nil {
		return Answer{}, err
	}
	if age := v.options.Trust.Now().Sub(header.Time); q.Height == 0 && v.options.MaxAge > 0 && age > v.options.MaxAge {
		return Answer{}, fmt.Errorf("%w: it is of height %d, which ended %s ago", ErrUnverified, answer.Height, age.Round(time.Second))
	}
	if err := v.options.Check(header.AppHash, q, value, answer.Proof); err != nil {
		return Answer{}, fmt.Errorf("%w: at height %d, %w", ErrUnverified, answer.Height, err)
	}
	if q.Height == 0 {
		raise(&v.read, answer.Height)
	}
	// No proof covers the rest of what the peer said.
	proved := Answer{Height: answer.Height, Value: value, Proof: answer.Proof}
	if value == nil {
		return proved, fmt.Errorf("%w: it is proved that the key has no value at height %d", ErrNotFound, answer.Height)
	}
	if utf8.Valid(value) {
		proved.Text = new(string(value))
	}
	return proved, nil
}

// unproved keeps a peer's bare word that something is absent from passing for ErrNotFound.
func unproved(err error) error {
	if errors.Is(err, ErrNotFound) {
		return fmt.Errorf("%w: it has no proof: %s", ErrUnverified, err.Error())
	}
	return err
}

// header returns a final one.
func (v *Verified) header(ctx context.Context, height consensus.Instance) (*block.Header, error) {
	v.mu.Lock()
	known := v.verifier.Height()
	v.mu.Unlock()
	if known >= height {
		known = 0
	}
	path := fmt.Sprintf("/blocks/%d/proof?since=%d&wait=%s", height, known, waitText(v.wait))
	_, data, err := v.client.retry(ctx, request{path: path, wait: v.wait})
	if err != nil {
		return nil, unproved(err)
	}
	proof, err := light.ParseProof(data)
	if err == nil && proof.Header.Height != height {
		err = fmt.Errorf("it has the header of height %d for that of %d", proof.Header.Height, height)
	}
	if err == nil {
		v.mu.Lock()
		err = v.verifier.Verify(proof)
		v.mu.Unlock()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnverified, err)
	}
	return &proof.Header, nil
}
