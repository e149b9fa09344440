package gossip

import (
	"maps"
	"runtime"
	"sync"
	"testing"
)

func TestFramesAreNotReadOnceTheyAreTakenBack(t *testing.T) {
	frames := map[string]int{"a": 1, "b": 2}
	lent, end := lend(maps.All(frames))
	var loop sync.WaitGroup
	reading, read := make(chan bool, len(frames)), 0
	loop.Go(func() {
		for range lent {
			reading <- true
			runtime.Gosched()
			read++
		}
	})
	<-reading
	if end(); read != len(frames) {
		t.Errorf("they were taken back with %d read", read)
	}
	loop.Wait()
	for range lent {
		t.Error("one was read afterwards")
	}
}
