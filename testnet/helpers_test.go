package testnet_test

import (
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/testnet"
)

func start(t testing.TB, cfg testnet.Config) *testnet.Network {
	t.Helper()
	network, err := testnet.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := network.Close(); err != nil {
			t.Error(err)
		}
	})
	return network
}

func share(t testing.TB, text string) eligibility.Share {
	t.Helper()
	s, err := eligibility.ParseShare(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}
