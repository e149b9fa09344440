package light

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

const (
	proofVersion = 1
	// MaxProofSize is the limit on a proof as JSON, in bytes.
	MaxProofSize = 256 << 20
)

type proofFile struct {
	Version   int                 `json:"version"`
	Network   consensus.Hash      `json:"network_id"`
	Height    consensus.Instance  `json:"height"`
	Hash      consensus.Hash      `json:"hash"`
	Header    headerFile          `json:"header"`
	Iteration consensus.Iteration `json:"iteration"`
	Commits   []ticketFile        `json:"commits"`
	Handovers []handoverFile      `json:"handovers"`
}

type handoverFile struct {
	Header     headerFile          `json:"header"`
	Iteration  consensus.Iteration `json:"iteration"`
	Commits    []ticketFile        `json:"commits"`
	Validators []keys.Member       `json:"validators"`
}

type headerFile struct {
	Height         consensus.Instance `json:"height"`
	Time           jsonfile.Time      `json:"time"`
	Parent         consensus.Hash     `json:"parent"`
	Author         keys.Index         `json:"author"`
	Seed           consensus.Hash     `json:"seed"`
	SeedProof      hexBytes           `json:"seed_proof"`
	Validators     consensus.Hash     `json:"validators_hash"`
	NextValidators consensus.Hash     `json:"next_validators_hash"`
	AppHash        hexBytes           `json:"app_hash"`
	ResultsHash    consensus.Hash     `json:"results_hash"`
	TxsHash        consensus.Hash     `json:"txs_hash"`
	ExtrasHash     consensus.Hash     `json:"extras_hash"`
}

type ticketFile struct {
	Sender keys.Index `json:"sender"`
	Proof  hexBytes   `json:"proof"`
}

type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	if *h, err = hex.AppendDecode([]byte{}, text); err != nil {
		return errors.New("pairs of hexadecimal digits are expected")
	}
	return nil
}

// MarshalJSON writes the proof's file.
func (p Proof) MarshalJSON() ([]byte, error) {
	f := proofFile{
		proofVersion, p.Network, p.Header.Height, p.Header.Hash(), fileOfHeader(p.Header),
		p.Commit.Claim.Iteration, fileOfTickets(p.Commit), make([]handoverFile, len(p.Handovers)),
	}
	for i, h := range p.Handovers {
		if h.Validators == nil {
			return nil, fmt.Errorf("the handover at height %d has no validators", h.Header.Height)
		}
		f.Handovers[i] = handoverFile{fileOfHeader(h.Header), h.Commit.Claim.Iteration, fileOfTickets(h.Commit), h.Validators.Members()}
	}
	return jsonfile.Encode(f)
}

func fileOfHeader(h block.Header) headerFile {
	return headerFile{
		h.Height, jsonfile.Time(h.Time.UTC()), h.Parent, h.Author, h.Seed, hexBytes(h.SeedProof),
		h.Validators, h.NextValidators, h.AppHash, h.ResultsHash, h.TxsHash, h.ExtrasHash,
	}
}

func fileOfTickets(c consensus.Certificate) []ticketFile {
	tickets := make([]ticketFile, len(c.Tickets))
	for i, t := range c.Tickets {
		tickets[i] = ticketFile{t.Sender, hexBytes(t.Proof)}
	}
	return tickets
}

// UnmarshalJSON is [ParseProof].
func (p *Proof) UnmarshalJSON(data []byte) error {
	parsed, err := ParseProof(data)
	if err == nil {
		*p = *parsed
	}
	return err
}

// ParseProof reads a proof's file, and refuses anything in it that the tickets would
// not cover. It does not verify them.
func ParseProof(data []byte) (*Proof, error) {
	if len(data) > MaxProofSize {
		return nil, fmt.Errorf("the proof is %w: %d bytes, and the limit is %d", block.ErrTooLarge, len(data), MaxProofSize)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	// The version first, since another one may have other keys.
	var lead struct{ Version *int }
	if json.Unmarshal(text, &lead) == nil && lead.Version != nil && *lead.Version != proofVersion {
		return nil, fmt.Errorf("the proof has version %d, and this program reads version %d", *lead.Version, proofVersion)
	}
	var f proofFile
	if err := jsonfile.Decode(text, &f); err != nil {
		return nil, err
	}
	p, path, err := f.proof()
	if err != nil {
		return nil, jsonfile.At(text, path, err)
	}
	return p, nil
}

// proof returns the proof, or a fault and the path to it.
func (f proofFile) proof() (p *Proof, path string, err error) {
	p = &Proof{Network: f.Network}
	p.Header, p.Commit, err = f.Header.decode(f.Iteration, f.Commits)
	switch {
	case f.Version != proofVersion:
		return nil, "version", fmt.Errorf("this program reads version %d", proofVersion)
	case err != nil:
		return nil, "header", err
	case f.Height != p.Header.Height:
		return nil, "height", fmt.Errorf("the header has the height %d", p.Header.Height)
	case f.Hash != p.Header.Hash():
		return nil, "hash", fmt.Errorf("the header has the hash %s", p.Header.Hash())
	}
	for i, file := range f.Handovers {
		var h Handover
		if h.Header, h.Commit, err = file.Header.decode(file.Iteration, file.Commits); err == nil {
			h.Validators, err = keys.NewRoster(file.Validators)
		}
		if err != nil {
			return nil, fmt.Sprintf("handovers[%d]", i), err
		}
		p.Handovers = append(p.Handovers, h)
	}
	return p, "", nil
}

func (f headerFile) decode(iteration consensus.Iteration, tickets []ticketFile) (h block.Header, commit consensus.Certificate, err error) {
	at := time.Time(f.Time).UTC()
	switch {
	case !time.Unix(0, at.UnixNano()).Equal(at):
		// It would hash as some other time.
		return h, commit, errors.New("the time is out of range")
	case len(tickets) > consensus.MaxTickets:
		return h, commit, fmt.Errorf("%d commits are over the limit of %d", len(tickets), consensus.MaxTickets)
	}
	h = block.Header{
		Height: f.Height, Time: at, Parent: f.Parent, Author: f.Author, Seed: f.Seed, SeedProof: eligibility.Proof(f.SeedProof),
		Validators: f.Validators, NextValidators: f.NextValidators,
		AppHash: f.AppHash, ResultsHash: f.ResultsHash, TxsHash: f.TxsHash, ExtrasHash: f.ExtrasHash,
	}
	commit.Claim = consensus.Claim{Kind: consensus.Commit, Iteration: iteration, Value: consensus.HashValue(h.Hash())}
	for _, t := range tickets {
		commit.Tickets = append(commit.Tickets, consensus.Ticket{Sender: t.Sender, Proof: eligibility.Proof(t.Proof)})
	}
	return h, commit, nil
}
