//go:build !unix

package testnet

import "math"

func fileLimit() uint64 { return math.MaxUint64 }
