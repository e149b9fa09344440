package bank

import (
	"fmt"

	"github.com/tombola-bft/tombola/chain"
)

// The codes of a transfer or a query that fails. Code 3 is merkle.CodeNotFound.
const (
	CodeMalformed  chain.Code = 1
	CodeSignature  chain.Code = 2
	CodeNonceUsed  chain.Code = 4
	CodeNonceAhead chain.Code = 5
	CodeFunds      chain.Code = 6
)

func failure(code chain.Code, format string, args ...any) chain.Result {
	return chain.Result{Code: code, Log: fmt.Sprintf(format, args...)}
}
