package main

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	auth "github.com/cosmos/cosmos-sdk/x/auth/types"
	genutil "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simapp"
)

func TestTransfersAreSignedByTheAccountsOfTheGenesis(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	client, modules, err := simapp.Client()
	check(err)
	state, err := json.Marshal(modules.DefaultGenesis(client.Codec))
	check(err)
	path := filepath.Join(t.TempDir(), "genesis.json")
	check(genutil.NewAppGenesisWithVersion("trial", state).SaveAs(path))
	var out bytes.Buffer
	check(run(path, sdk.AccAddress(make([]byte, 20)).String(), 2, 5, &out))

	funded, _, err := genutil.GenesisStateFromGenFile(path)
	check(err)
	check(modules.ValidateGenesis(client.Codec, client.TxConfig, funded))
	accounts, err := auth.UnpackAccounts(auth.GetGenesisStateFromAppState(client.Codec, funded).Accounts)
	check(err)
	lines := strings.Fields(out.String())
	if len(accounts) != 2 || len(lines) != 5 {
		t.Fatalf("%d accounts, and %d transfers", len(accounts), len(lines))
	}
	for i, line := range lines {
		raw, err := base64.StdEncoding.DecodeString(line)
		check(err)
		tx, err := client.TxConfig.TxDecoder()(raw)
		check(err)
		signatures, err := tx.(authsigning.Tx).GetSignaturesV2()
		check(err)
		from, s := accounts[i%2], signatures[0]
		text, err := authsigning.GetSignBytesAdapter(t.Context(), client.TxConfig.SignModeHandler(), signing.SignMode_SIGN_MODE_DIRECT,
			authsigning.SignerData{ChainID: "trial", AccountNumber: from.GetAccountNumber(), PubKey: s.PubKey}, tx)
		check(err)
		if !bytes.Equal(s.PubKey.Address(), from.GetAddress()) || s.Sequence != uint64(i/2) || !s.PubKey.VerifySignature(text, s.Data.(*signing.SingleSignatureData).Signature) {
			t.Errorf("transfer %d is not the next of account %d", i, i%2)
		}
	}
}
