package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/testnet"
)

// logPause is the time between lines of progress that go to a file or a pipe.
const logPause = 2 * time.Second

// A meter shows a testnet's progress: on one line of a terminal, or else now and then.
type meter struct {
	out      io.Writer
	terminal bool
	start    time.Time

	mu       sync.Mutex
	stage    testnet.Stage
	shown    time.Time
	finished bool
}

func newMeter(out io.Writer) *meter {
	m := &meter{out: out, start: time.Now()}
	if file, ok := out.(*os.File); ok {
		info, err := file.Stat()
		m.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return m
}

func (m *meter) show(p testnet.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.finished || !m.terminal && p.Stage == m.stage && p.Done < p.Total && time.Since(m.shown) < logPause {
		return
	}
	m.stage, m.shown = p.Stage, time.Now()
	line := fmt.Sprintf("%5.1f s  %s: %d of %d", time.Since(m.start).Seconds(), p.Stage, p.Done, p.Total)
	switch p.Stage {
	case testnet.Connecting:
		line += " hosts have peers"
	case testnet.Agreeing:
		line += " have decided"
	}
	if p.Iteration > 0 {
		line += fmt.Sprintf("; %s, iteration %d", p.Kind, p.Iteration)
	}
	if m.terminal {
		fmt.Fprintf(m.out, "\r%-76s", line)
	} else {
		fmt.Fprintln(m.out, line)
	}
}

// finish clears the line, and shows nothing more.
func (m *meter) finish() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.terminal && !m.finished {
		fmt.Fprintf(m.out, "\r%76s\r", "")
	}
	m.finished = true
}
