// Command lightclient follows a chain by its finality proofs. It trusts the genesis
// file and not the peer that it asks, and links no libp2p.
//
//	go run ./examples/lightclient net/genesis.json http://127.0.0.1:7601
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

func main() {
	if len(os.Args) != 3 || !strings.Contains(os.Args[2], "://") {
		log.Fatal("usage: lightclient GENESIS http://HOST:PORT")
	}
	g, err := genesis.Load(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	for verifier := light.NewVerifier(g); ; time.Sleep(time.Second) {
		if err := advance(verifier, os.Args[2], os.Stdout); err != nil {
			log.Fatal(err)
		}
	}
}

// advance jumps to the peer's latest block. The proof brings only those changes of
// validators that the verifier has not seen.
func advance(verifier *light.Verifier, peer string, out io.Writer) error {
	client := http.Client{Timeout: time.Minute}
	response, err := client.Get(fmt.Sprintf("%s/blocks/latest/proof?since=%d", peer, verifier.Height()))
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(io.LimitReader(response.Body, light.MaxProofSize))
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the peer answers %d: %.200q", response.StatusCode, data)
	}
	proof, err := light.ParseProof(data)
	if err != nil || proof.Header.Height <= verifier.Height() {
		return err
	}
	if err := verifier.Verify(proof); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "block %d is final: %s, validators: %d\n", proof.Header.Height, proof.Header.Hash(), verifier.Validators().Len())
	return err
}
