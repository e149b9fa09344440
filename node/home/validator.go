package home

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

const (
	validatorVersion = 1
	maxValidatorSize = 64 << 10
)

// Public is what validator.json tells others of a peer. It holds no secret.
type Public struct {
	Validator genesis.Validator
	// Lottery is the one that the validator's key is for.
	Lottery eligibility.Lottery
	// PeerID ends the peer's addresses. It is no part of the genesis, and may be empty.
	PeerID peer.ID
}

type validatorFile struct {
	Version int            `json:"version"`
	Name    string         `json:"name,omitempty"`
	Lottery string         `json:"lottery"`
	Key     keys.PublicKey `json:"key"`
	Stake   keys.Stake     `json:"stake"`
	PeerID  peer.ID        `json:"peer_id,omitempty"`
}

func (p Public) encode() ([]byte, error) {
	v := p.Validator
	return jsonfile.Encode(validatorFile{validatorVersion, v.Name, p.Lottery.Name(), v.Key, v.Stake, p.PeerID})
}

// LoadPublic reads a validator.json. An error names the file, the place and the cause.
func LoadPublic(path string) (Public, error) {
	text, err := textfile.Read(path, maxValidatorSize)
	if err != nil {
		return Public{}, err
	}
	p, err := parsePublic(text)
	if err != nil {
		return Public{}, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func parsePublic(text []byte) (Public, error) {
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("tombola-secret-key")) {
		return Public{}, errors.New("this is a secret key, which must stay on its own machine; the file to share is validator.json")
	}
	if err := jsonfile.CheckVersion(text, validatorVersion); err != nil {
		return Public{}, err
	}
	if jsonfile.Peek(text, "validators") != nil {
		return Public{}, errors.New("this is a genesis, not a validator.json")
	}
	var f validatorFile
	if err := jsonfile.Decode(text, &f); err != nil {
		return Public{}, err
	}
	lottery, err := eligibility.LotteryNamed(f.Lottery)
	if err != nil {
		return Public{}, jsonfile.At(text, "lottery", err)
	}
	p := Public{genesis.Validator{Name: f.Name, Key: f.Key, Stake: f.Stake}, lottery, f.PeerID}
	if err := p.Validator.Check(lottery); err != nil {
		return Public{}, jsonfile.Place(text, err)
	}
	return p, nil
}

// LoadValidators reads the files for a genesis, in their order. It refuses keys
// that repeat or are for different lotteries.
func LoadValidators(paths ...string) ([]genesis.Validator, eligibility.Lottery, error) {
	var validators []genesis.Validator
	var lottery eligibility.Lottery
	owners := map[string]string{}
	for _, path := range paths {
		p, err := LoadPublic(path)
		if err != nil {
			return nil, nil, err
		}
		if lottery != nil && lottery.Name() != p.Lottery.Name() {
			return nil, nil, fmt.Errorf("%s has a key for the lottery %s, and %s for %s; a network has one lottery",
				path, p.Lottery.Name(), paths[0], lottery.Name())
		}
		if first, ok := owners[string(p.Validator.Key)]; ok {
			return nil, nil, fmt.Errorf("%s has a duplicate of the key in %s; each validator runs `peer init` for its own", path, first)
		}
		owners[string(p.Validator.Key)] = path
		validators, lottery = append(validators, p.Validator), p.Lottery
	}
	return validators, lottery, nil
}
