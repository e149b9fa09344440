package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
)

func verifyCommand() *cobra.Command {
	var genesisFile, trustedFile string
	var period time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --genesis FILE PROOF...",
		Short: "Check decisions or finality proofs, offline",
		Long: `Check what GET /agreements/{k} or GET /blocks/{h}/proof returned against the
genesis alone. A PROOF of - is read from standard input.

Proofs of blocks are checked in order, and must agree with those before. Validators
who have left keep their keys, so where they change, start from a recent proof that
you trust, and give a trusting period.

The status is 0 if every proof holds, 1 if one does not or the trusting period is
over, and 2 if a file cannot be read as a proof.`,
		Example: `  peer verify --genesis net/genesis.json decision.json
  curl -s localhost:7601/blocks/5/proof | peer verify --genesis net/genesis.json -
  peer verify --genesis net/genesis.json --trusted-header old.json --trusting-period 336h new.json`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"json"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: func(cmd *cobra.Command, files []string) error {
			if cmd.Flags().Changed("trusted-header") && trustedFile == "" {
				return errors.New("--trusted-header names no file")
			}
			if genesisFile == "" || len(files) == 0 {
				return errors.New("name the genesis and at least one proof, as in --genesis genesis.json decision.json")
			}
			g, err := genesis.Load(withoutTilde(genesisFile))
			if err != nil {
				return err
			}
			verifier, err := newVerifier(g, trustedFile, period, cmd.InOrStdin())
			if err != nil {
				return err
			}
			result := verifyResult{Valid: true, NetworkID: g.ID()}
			for _, path := range files {
				text, err := readProof(path, cmd.InOrStdin())
				if err != nil {
					return err
				}
				proved, err := checkProof(g, verifier, text)
				if err != nil {
					return fmt.Errorf("%s: %w", path, err)
				}
				proved.File = path
				result.Proofs = append(result.Proofs, proved)
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), result)
			}
			for _, proved := range result.Proofs {
				if _, err := fmt.Fprintf(cmd.OutOrStdout(), "%s: valid: %s\n", proved.File, proved.Statement); err != nil {
					return failed(err)
				}
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&genesisFile, "genesis", "", "the network's genesis `file`")
	_ = cmd.MarkFlagFilename("genesis", "json") // It fails only for a flag that is missing.
	cmd.Flags().StringVar(&trustedFile, "trusted-header", "", "chain: start from the block whose proof is in this `file`, not from the genesis")
	_ = cmd.MarkFlagFilename("trusted-header", "json")
	addFlag(cmd, "trusting-period", "chain: believe validators for this `time` after the last header that names them (default for ever)",
		&parsedFlag[time.Duration]{&period, parseSpan, ""})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func newVerifier(g *genesis.Genesis, trustedFile string, period time.Duration, stdin io.Reader) (*light.Verifier, error) {
	if g.Protocol() != eligibility.Chain && (trustedFile != "" || period > 0) {
		return nil, fmt.Errorf("--trusted-header and --trusting-period are for a chain, and the genesis is for %s", g.Protocol())
	}
	if trustedFile == "" {
		return light.NewVerifierFrom(g, light.Trust{Period: period})
	}
	text, err := readProof(withoutTilde(trustedFile), stdin)
	if err != nil {
		return nil, err
	}
	start, err := light.ParseProof(text)
	if err != nil {
		return nil, fmt.Errorf("%s: not a block's proof: %w", trustedFile, err)
	}
	verifier, err := light.NewVerifierFrom(g, light.Trust{Start: start, Period: period})
	if err != nil {
		return nil, failed(fmt.Errorf("%s: %w", trustedFile, err))
	}
	return verifier, nil
}

type verifyResult struct {
	Valid     bool           `json:"valid"`
	NetworkID consensus.Hash `json:"network_id"`
	Proofs    []provedFact   `json:"proofs"`
}

// A provedFact has either an instance and a value, or a height and a hash.
type provedFact struct {
	File      string              `json:"file"`
	Statement string              `json:"statement"`
	Instance  *consensus.Instance `json:"instance,omitempty"`
	Value     *consensus.Bit      `json:"value,omitempty"`
	Height    *consensus.Instance `json:"height,omitempty"`
	Hash      *consensus.Hash     `json:"hash,omitempty"`
}

func readProof(path string, stdin io.Reader) ([]byte, error) {
	if path != "-" {
		return textfile.Read(path, light.MaxProofSize)
	}
	raw, err := io.ReadAll(io.LimitReader(stdin, light.MaxProofSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > light.MaxProofSize {
		return nil, fmt.Errorf("standard input is over the limit of %d bytes", light.MaxProofSize)
	}
	return textfile.Decode(raw)
}

// checkProof goes by what the file looks like, so that a proof of another network
// is refused as that, and not as malformed.
func checkProof(g *genesis.Genesis, verifier *light.Verifier, text []byte) (provedFact, error) {
	if jsonfile.Peek(text, "header") != nil || g.Protocol() == eligibility.Chain && jsonfile.Peek(text, "instance") == nil {
		p, err := light.ParseProof(text)
		if err != nil {
			return provedFact{}, fmt.Errorf("not a block's proof: %w", err)
		}
		height, hash := p.Header.Height, p.Header.Hash()
		return provedFact{Statement: fmt.Sprintf("block %d is final, with the hash %s", height, hash), Height: &height, Hash: &hash}, failed(verifier.Verify(p))
	}
	var d genesis.Decision
	if err := d.UnmarshalJSON(text); err != nil {
		return provedFact{}, fmt.Errorf("not a decision: %w", err)
	}
	statement := fmt.Sprintf("instance %d decided %d, in iteration %d", d.Instance, d.Value, d.Iteration)
	return provedFact{Statement: statement, Instance: &d.Instance, Value: &d.Value}, failed(d.Verify(g))
}
