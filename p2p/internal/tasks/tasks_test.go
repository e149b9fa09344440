package tasks

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestStopWaitsForItsTasksAndStartsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := New()
		var ended atomic.Int32
		linger := func() {
			<-g.Context().Done()
			time.Sleep(time.Second)
			ended.Add(1)
		}
		g.Go(linger)
		go g.Do(linger)
		synctest.Wait()
		if g.Stop(); ended.Load() != 2 {
			t.Errorf("Stop returned with %d of 2 tasks ended", ended.Load())
		}
		late := func() { t.Error("a task ran after Stop") }
		if g.Go(late) || g.Do(late) || Sleep(g.Context(), time.Hour) {
			t.Error("a stopped group goes on")
		}
	})
}
