package home

import (
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/signed"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/signer"
)

// Signer names the machine that holds the validator's key.
type Signer struct {
	// Address is empty if the key is in keys/.
	Address signer.Address
}

// SigningRecords is the folder with the records of how far the key has voted, one for each network.
func (d Dir) SigningRecords() string { return d.join("keys") }

// ForgetSigning removes the record of how far the key has voted in a network, and leaves those
// of others. The key may then contradict itself there, so it is only for a trial network whose
// peers all start afresh. The peer must be stopped.
func (d Dir) ForgetSigning(network consensus.Hash) error {
	return signed.Forget(d.SigningRecords(), network)
}

func parseSignerAddress(text string) (signer.Address, error) {
	if text == "" {
		return "", nil
	}
	return signer.ParseAddress(text)
}

// loadSigner reads which key the signer must hold, so that the peer can start while it is away.
func (h *Home) loadSigner() error {
	if h.Config.Signer.Address == "" {
		return nil
	}
	public, err := LoadPublic(h.Dir.ValidatorFile())
	if err != nil {
		return ifMissing(err, h.Dir.ValidatorFile(), "with signer.address, copy the signer's validator.json there")
	}
	if !h.Validator.IsZero() {
		h.Warnings = append(h.Warnings, fmt.Sprintf("%s is not used, since signer.address is set; take it off this machine", h.Dir.validatorKey()))
	}
	h.Validator, h.Signer = keys.Secret{}, &signer.Remote{Address: h.Config.Signer.Address, Key: public.Validator.Key}
	return nil
}
