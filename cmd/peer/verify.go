package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const maxProofSize = 256 << 20

func verifyCommand() *cobra.Command {
	var genesisFile string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --genesis FILE PROOF...",
		Short: "Check decisions or finality proofs, offline",
		Long: `Check what GET /agreements/{k} or GET /blocks/{h}/proof returned against the
genesis alone. A PROOF of - is read from standard input.

The status is 0 if every proof holds, 1 if one does not, and 2 if a file cannot be
read as a proof.`,
		Example: `  peer verify --genesis net/genesis.json decision.json
  curl -s localhost:7601/blocks/5/proof | peer verify --genesis net/genesis.json -`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"json"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: func(cmd *cobra.Command, files []string) error {
			if genesisFile == "" || len(files) == 0 {
				return errors.New("name the genesis and at least one proof, as in --genesis genesis.json decision.json")
			}
			g, err := genesis.Load(withoutTilde(genesisFile))
			if err != nil {
				return err
			}
			result := verifyResult{Valid: true, NetworkID: g.ID()}
			check := checkerOf(g)
			for _, path := range files {
				text, err := readProof(path, cmd.InOrStdin())
				if err != nil {
					return err
				}
				proved, err := check(text)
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
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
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
		return textfile.Read(path, maxProofSize)
	}
	raw, err := io.ReadAll(io.LimitReader(stdin, maxProofSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxProofSize {
		return nil, fmt.Errorf("standard input is over the limit of %d bytes", maxProofSize)
	}
	return textfile.Decode(raw)
}

func checkerOf(g *genesis.Genesis) func(text []byte) (provedFact, error) {
	proofs := g.Lottery.NewVerifier()
	return func(text []byte) (provedFact, error) {
		var d genesis.Decision
		if err := d.UnmarshalJSON(text); err != nil {
			return provedFact{}, fmt.Errorf("not a decision: %w", err)
		}
		statement := fmt.Sprintf("instance %d decided %d, in iteration %d", d.Instance, d.Value, d.Iteration)
		return provedFact{Statement: statement, Instance: &d.Instance, Value: &d.Value}, failed(d.VerifyWith(g, proofs))
	}
}
