package main

import (
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/apptest"
)

func TestCounter(t *testing.T) {
	options := apptest.Options{New: func(string) (chain.Application, error) { return new(counter), nil }}
	apptest.Run(t, options, func(t *testing.T, net *apptest.Network) {
		net.Submit([]byte("21"))
		net.Restart(0)
		net.Submit([]byte("21"))
		if receipt := net.Submit([]byte("plum")); receipt.Code == 0 {
			t.Error("a word was added")
		}
		if got := net.Query(chain.Query{}); string(got.Value) != "42" {
			t.Errorf("the total is %s", got.Value)
		}
	})
}
