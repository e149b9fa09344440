package keys_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A node keeps its secret in a file, and finds its place in the roster.
func Example() {
	dir, err := os.MkdirTemp("", "keys")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	path := filepath.Join(dir, "secret.key")
	if err := keys.Save(path, keys.Generate()); err != nil {
		log.Fatal(err)
	}
	secret, err := keys.Load(path)
	if err != nil {
		log.Fatal(err)
	}

	lottery := eligibility.ECVRF()
	roster, err := keys.NewRoster([]keys.Member{
		{Key: lottery.PublicKey(keys.Generate()), Stake: 70},
		{Key: lottery.PublicKey(secret), Stake: 30},
	})
	if err != nil {
		log.Fatal(err)
	}
	me, _ := roster.Find(lottery.PublicKey(secret))
	fmt.Println(secret, "is member", me, "with", roster.Stake(me), "of", roster.Total())
	// Output: [secret] is member 1 with 30 of 100
}
