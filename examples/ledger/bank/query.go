package bank

import (
	"context"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/merkle"
)

// AccountPath asks for the account of an address, even if it has never been paid.
const AccountPath = "account"

// Query with no path gives the value of a key as it is stored, and can prove it.
func (b *Bank) Query(_ context.Context, q chain.Query) (chain.Answer, error) {
	switch q.Path {
	case "":
		return b.store.Answer(q)
	case AccountPath:
		return b.queryAccount(q)
	}
	return chain.Answer{Code: CodeMalformed, Log: fmt.Sprintf("there is no path %.40q; use %q or none", q.Path, AccountPath)}, nil
}

func (b *Bank) queryAccount(q chain.Query) (answer chain.Answer, err error) {
	address, err := ParseAddress(string(q.Data))
	if err != nil {
		return chain.Answer{Code: CodeMalformed, Log: err.Error()}, nil
	}
	err = b.store.Read(q.Height, func(v merkle.View) error {
		account, err := accountIn(v, address)
		answer = chain.Answer{Height: v.Height(), Value: account.encode()}
		return err
	})
	if errors.Is(err, merkle.ErrNotKept) {
		return chain.Answer{Code: merkle.CodeNotFound, Log: err.Error()}, nil
	}
	return answer, err
}

func accountIn(v merkle.View, address Address) (Account, error) {
	value, err := v.Get(address.Key())
	if err != nil {
		return Account{}, err
	}
	return DecodeAccount(value)
}
