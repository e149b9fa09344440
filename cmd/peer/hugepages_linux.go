package main

import (
	"math/bits"
	"runtime/debug"
	"syscall"
)

// adviseHugePages asks for huge pages under the next so many bytes of heap. Hosts that take
// turns on a core find little of their memory in the TLB, and many systems give huge pages
// only to those who ask.
//
// Go has no way to ask, but the advice stays with the addresses. So this allocates blocks,
// which cost nothing while they are untouched, and frees them for the heap to use.
func adviseHugePages(size int64) {
	const blockSize = 64 << 20
	if size < blockSize || bits.UintSize < 64 {
		return
	}
	blocks := make([][]byte, size/blockSize)
	for i := range blocks {
		blocks[i] = make([]byte, blockSize)
		if syscall.Madvise(blocks[i], syscall.MADV_HUGEPAGE) != nil {
			break // the kernel has none
		}
	}
	clear(blocks)
	debug.FreeOSMemory()
}
