package eligibility

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func lotteries() []Lottery { return []Lottery{ECVRF(), Pairing(), Ideal(1)} }

func drawn(lottery Lottery, node byte, input string) Entry {
	secret := keys.FromSeed([32]byte{node})
	output, prove := lottery.NewProver(secret).Draw([]byte(input))
	return Entry{Key: lottery.PublicKey(secret), Proof: prove(), Output: output, Valid: true}
}

func TestEachEntryGetsItsOwnVerdict(t *testing.T) {
	for _, lottery := range lotteries() {
		t.Run(lottery.Name(), func(t *testing.T) {
			good := drawn(lottery, 0, "vote 0")
			if err := lottery.CheckKey(good.Key); err != nil || len(good.Proof) != lottery.ProofSize() {
				t.Errorf("key: %v; proof of %d bytes", err, len(good.Proof))
			}
			if lottery.CheckKey(good.Key[1:]) == nil {
				t.Error("a short key passes")
			}
			var want []Entry
			for i, bad := range []Entry{
				{Key: good.Key, Proof: drawn(lottery, 0, "vote 1").Proof},
				{Key: good.Key, Proof: drawn(lottery, 1, "vote 0").Proof},
				{Key: good.Key, Proof: good.Proof[1:]},
				{Key: good.Key, Proof: append(slices.Clone(good.Proof), 0)},
				{Key: good.Key, Proof: make(Proof, len(good.Proof))},
				{Key: good.Key[1:], Proof: good.Proof},
				{},
			} {
				want = append(want, bad, good, drawn(lottery, byte(i), "vote 0"))
			}

			verifier := lottery.NewVerifier()
			verifier.Verify(nil, nil)
			var group sync.WaitGroup
			for _, size := range []int{1, 2, len(want)} {
				group.Go(func() {
					got := slices.Clone(want)
					for i := range got {
						got[i].Valid, got[i].Output = !got[i].Valid, Output{1} // Left over from another use.
					}
					for batch := range slices.Chunk(got, size) {
						verifier.Verify([]byte("vote 0"), batch)
					}
					for i := range got {
						if got[i].Valid != want[i].Valid || got[i].Output != want[i].Output {
							t.Errorf("in batches of %d, entry %d is %+v, want %+v", size, i, got[i], want[i])
						}
					}
				})
			}
			group.Wait()
		})
	}
}

func TestDrawsAreStable(t *testing.T) {
	var table strings.Builder
	for _, lottery := range lotteries() {
		e := drawn(lottery, 7, "vote")
		fmt.Fprintf(&table, "%s\nkey %s\noutput %x\nproof %x\n", lottery.Name(), e.Key, e.Output, e.Proof)
	}
	golden.Check(t, "draws.txt", []byte(table.String()))
}

func TestIdealSeedRedraws(t *testing.T) {
	if drawn(Ideal(1), 0, "vote").Output == drawn(Ideal(2), 0, "vote").Output {
		t.Error("two seeds give one output")
	}
}

func TestLotteryNamed(t *testing.T) {
	for name, want := range map[string]Lottery{"ecvrf": ECVRF(), " Pairing ": Pairing(), "ideal": nil, "": nil} {
		if got, err := LotteryNamed(name); got != want || (err != nil) != (want == nil) {
			t.Errorf("%q gives %v, %v", name, got, err)
		}
	}
}

func BenchmarkDraw(b *testing.B) {
	for _, lottery := range lotteries() {
		b.Run(lottery.Name(), func(b *testing.B) {
			prover, input := lottery.NewProver(keys.Generate()), make([]byte, 120)
			for b.Loop() {
				prover.Draw(input)
			}
		})
	}
}
