// Transfers adds funded accounts to a Cosmos SDK genesis, and prints transfers that they
// have signed, in base64, one a line. The benchmark in bench sends them. Anyone can make the
// accounts' keys, so they are for trials only.
//
// Transfer i is from account i modulo the number of accounts, with its next sequence. Each
// pays one token to the same address, whose balance so counts those that succeeded.
package main

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	auth "github.com/cosmos/cosmos-sdk/x/auth/types"
	bank "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutil "github.com/cosmos/cosmos-sdk/x/genutil/types"
)

const (
	maxAccounts, maxTransfers = 1_000_000, 100_000_000
	// firstNumber is above the numbers of the accounts that a new genesis has.
	firstNumber = 1_000_000
	gasLimit    = 200_000
)

func main() {
	path := flag.String("genesis", "", "the genesis `file`, which is rewritten")
	payee := flag.String("to", "", "the `address` that is paid")
	accounts := flag.Int("accounts", 1000, "the `number` of accounts")
	count := flag.Int("count", 10_000, "the `number` of transfers")
	flag.Parse()
	if err := run(*path, *payee, *accounts, *count, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "transfers:", err)
		os.Exit(1)
	}
}

type account struct {
	key     *secp256k1.PrivKey
	public  *codectypes.Any
	address sdk.AccAddress
	number  uint64
}

func run(path, payee string, accounts, count int, stdout io.Writer) error {
	if accounts < 2 || accounts > maxAccounts || count < 0 || count > maxTransfers {
		return fmt.Errorf("it makes from 2 to %d accounts, and up to %d transfers", maxAccounts, maxTransfers)
	}
	to, err := sdk.AccAddressFromBech32(payee)
	if err != nil {
		return fmt.Errorf("-to: %w", err)
	}
	g, err := genutil.AppGenesisFromFile(path)
	if err != nil {
		return err
	}
	all := make([]account, accounts)
	for i := range all {
		key := secp256k1.GenPrivKeyFromSecret(fmt.Append(nil, "transfers ", i))
		public := key.PubKey()
		packed, err := codectypes.NewAnyWithValue(public)
		if err != nil {
			return err
		}
		all[i] = account{key, packed, sdk.AccAddress(public.Address()), firstNumber + uint64(i)}
	}
	if g.AppState, err = fund(g.AppState, all); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if err := g.SaveAs(path); err != nil {
		return err
	}
	out := bufio.NewWriter(stdout)
	for i := range count {
		signed, err := all[i%accounts].pay(to, g.ChainID, uint64(i/accounts))
		if err != nil {
			return err
		}
		fmt.Fprintln(out, base64.StdEncoding.EncodeToString(signed))
	}
	return out.Flush()
}

func fund(state json.RawMessage, accounts []account) (json.RawMessage, error) {
	registry := codectypes.NewInterfaceRegistry()
	cryptocodec.RegisterInterfaces(registry)
	auth.RegisterInterfaces(registry)
	cdc := codec.NewProtoCodec(registry)

	var modules map[string]json.RawMessage
	var owners auth.GenesisState
	var funds bank.GenesisState
	if err := json.Unmarshal(state, &modules); err != nil {
		return nil, err
	}
	if err := errors.Join(cdc.UnmarshalJSON(modules[auth.ModuleName], &owners), cdc.UnmarshalJSON(modules[bank.ModuleName], &funds)); err != nil {
		return nil, fmt.Errorf("reading the state of auth and bank: %w", err)
	}
	for _, a := range accounts {
		packed, err := codectypes.NewAnyWithValue(auth.NewBaseAccount(a.address, nil, a.number, 0))
		if err != nil {
			return nil, err
		}
		owners.Accounts = append(owners.Accounts, packed)
		funds.Balances = append(funds.Balances, bank.Balance{Address: a.address.String(), Coins: coins(maxTransfers)})
	}
	funds.Supply = nil // The module adds it up.
	modules[auth.ModuleName], modules[bank.ModuleName] = cdc.MustMarshalJSON(&owners), cdc.MustMarshalJSON(&funds)
	return json.Marshal(modules)
}

func coins(amount int64) sdk.Coins {
	return sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, amount))
}

// pay signs a transfer of one token, with no fee.
func (a account) pay(to sdk.AccAddress, chainID string, sequence uint64) ([]byte, error) {
	message, err := codectypes.NewAnyWithValue(bank.NewMsgSend(a.address, to, coins(1)))
	if err != nil {
		return nil, err
	}
	direct := &tx.ModeInfo{Sum: &tx.ModeInfo_Single_{Single: &tx.ModeInfo_Single{Mode: signing.SignMode_SIGN_MODE_DIRECT}}}
	doc := tx.SignDoc{ChainId: chainID, AccountNumber: a.number}
	if doc.BodyBytes, err = (&tx.TxBody{Messages: []*codectypes.Any{message}}).Marshal(); err != nil {
		return nil, err
	}
	info := tx.AuthInfo{SignerInfos: []*tx.SignerInfo{{PublicKey: a.public, ModeInfo: direct, Sequence: sequence}}, Fee: &tx.Fee{GasLimit: gasLimit}}
	if doc.AuthInfoBytes, err = info.Marshal(); err != nil {
		return nil, err
	}
	text, err := doc.Marshal()
	if err != nil {
		return nil, err
	}
	signature, err := a.key.Sign(text)
	if err != nil {
		return nil, err
	}
	return (&tx.TxRaw{BodyBytes: doc.BodyBytes, AuthInfoBytes: doc.AuthInfoBytes, Signatures: [][]byte{signature}}).Marshal()
}
