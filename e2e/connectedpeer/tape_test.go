package connectedpeer

import "math/rand/v2"

// A tape deals out the fuzzer's bytes as choices. Past its end each choice is the first,
// which is always the plainest.
type tape struct{ rest []byte }

func (t *tape) byte() (b byte) {
	if len(t.rest) > 0 {
		b, t.rest = t.rest[0], t.rest[1:]
	}
	return b
}

// below takes a limit of at most 256.
func (t *tape) below(limit int) int { return int(t.byte()) % limit }

func (t *tape) oneIn(n int) bool { return t.below(n) == n-1 }

// fork gives choices to another goroutine, whose timing then cannot shift the later ones.
func (t *tape) fork() *tape { return &tape{randomBytes(uint64(t.byte())<<8|uint64(t.byte()), 256)} }

func oneOf[T any](t *tape, choices ...T) T { return choices[t.below(len(choices))] }

// mostly returns the usual value, and one time in n one of the odd ones.
func mostly[T any](t *tape, n int, usual T, odd ...T) T {
	if t.oneIn(n) {
		return oneOf(t, odd...)
	}
	return usual
}

func several[T any](count int, one func() T) []T {
	list := make([]T, count)
	for i := range list {
		list[i] = one()
	}
	return list
}

func randomBytes(seed uint64, count int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	return several(count, func() byte { return byte(random.Uint32()) })
}
