//go:build linux

package main

import (
	"math/rand/v2"
	"slices"
)

const peersEach = 8

// topology lists, for each node, its neighbours of lower index. Each node has
// peersEach, or all the others. The graph is random, and the same in every run.
// A full mesh has all of them, and the other layouts find their own.
func topology(n int, l layout) [][]int {
	earlier := make([][]int, n)
	if l != "" {
		for a := range n {
			for b := range a {
				if l == fullMesh {
					earlier[a] = append(earlier[a], b)
				}
			}
		}
		return earlier
	}
	var links [][2]int
	link := func(a, b int) [2]int { return [2]int{max(a, b), min(a, b)} }
	for a := range n {
		for d := 1; d <= min(peersEach/2, n-1); d++ {
			if l := link(a, (a+d)%n); !slices.Contains(links, l) {
				links = append(links, l)
			}
		}
	}
	// Trading the ends of two links shuffles the ring, and changes no node's count.
	random := rand.New(rand.NewPCG(1, 1))
	for range 20 * len(links) {
		i, j, side := random.IntN(len(links)), random.IntN(len(links)), random.IntN(2)
		p, q := link(links[i][0], links[j][side]), link(links[i][1], links[j][1-side])
		if p[0] != p[1] && q[0] != q[1] && !slices.Contains(links, p) && !slices.Contains(links, q) {
			links[i], links[j] = p, q
		}
	}
	for _, l := range links {
		earlier[l[0]] = append(earlier[l[0]], l[1])
	}
	return earlier
}
