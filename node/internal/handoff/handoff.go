// Package handoff asks a running peer for a backup, through a file in its data folder. So only
// who may write there can ask, and the peer needs no API for it.
package handoff

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/textfile"
)

const (
	// RequestFile is in the data folder, and holds the path of the folder to fill.
	RequestFile = "backup.request"
	// answerFile appears in that folder at the end.
	answerFile = "backup.answer"

	maxFileSize = 16 << 10
	pollPause   = 250 * time.Millisecond
	// pickupTime is how long a peer may take to see a request.
	pickupTime = 20 * time.Second
	// longestBackup bounds the time for which pruning is put off.
	longestBackup = 12 * time.Hour
)

type answer struct {
	Copy  chain.Copy `json:"copy"`
	Error string     `json:"error,omitempty"`
}

// Ask has the peer of a data folder fill dir, which is absolute and empty. It waits while running says so.
func Ask(ctx context.Context, data, dir string, running func() bool) (chain.Copy, error) {
	request := filepath.Join(data, RequestFile)
	// One that has waited so long was left by an asker that was killed.
	write := durable.Create
	if info, err := os.Stat(request); err == nil && time.Since(info.ModTime()) > pickupTime {
		write = durable.Replace
	}
	if err := write(request, []byte(dir), 0o600); err != nil {
		return chain.Copy{}, fmt.Errorf("asking the peer for a backup: %w", err)
	}
	waiting := func() bool {
		text, err := os.ReadFile(request)
		return err == nil && string(text) == dir
	}
	defer func() {
		if waiting() {
			_ = os.Remove(request) // the peer ignores one whose folder is gone
		}
	}()
	for asked, poll := time.Now(), time.Tick(pollPause/2); ; {
		alive := running()
		switch text, err := textfile.Read(filepath.Join(dir, answerFile), maxFileSize); {
		case err == nil:
			var a answer
			if err := json.Unmarshal(text, &a); err != nil || a.Error == "" {
				return a.Copy, errors.Join(err, os.Remove(filepath.Join(dir, answerFile)))
			}
			return chain.Copy{}, errors.New(a.Error)
		case !errors.Is(err, fs.ErrNotExist):
			return chain.Copy{}, err
		case !alive:
			return chain.Copy{}, errors.New("the peer stopped during the backup; try again")
		case time.Since(asked) > pickupTime && waiting(), time.Since(asked) > longestBackup+pickupTime:
			return chain.Copy{}, errors.New("the peer does not answer: it is starting, busy with another backup, of an older release, " +
				"run by another user, or unable to write to that folder")
		}
		select {
		case <-poll:
		case <-ctx.Done():
			return chain.Copy{}, ctx.Err()
		}
	}
}

// Serve answers one request at a time until ctx ends, and tells report of each.
func Serve(ctx context.Context, data string, backup func(context.Context, string) (chain.Copy, error), report func(dir string, err error)) {
	request := filepath.Join(data, RequestFile)
	for poll := time.Tick(pollPause); ; {
		select {
		case <-poll:
		case <-ctx.Done():
			return
		}
		text, err := textfile.Read(request, maxFileSize)
		if err != nil {
			continue
		}
		// A request that cannot be answered stays, which is how the asker learns of that.
		dir := string(text)
		if probe, err := os.CreateTemp(dir, ""); err != nil || errors.Join(probe.Close(), os.Remove(probe.Name())) != nil {
			continue
		}
		if err = os.Remove(request); err == nil {
			err = fill(ctx, dir, backup)
		}
		report(dir, err)
	}
}

// fill gives up if the asker removes the folder.
func fill(ctx context.Context, dir string, backup func(context.Context, string) (chain.Copy, error)) error {
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		return errors.Join(errors.New("the folder is not an empty one"), err)
	}
	ctx, cancel := context.WithTimeout(ctx, longestBackup)
	defer cancel()
	go func() {
		defer cancel()
		for poll := time.Tick(pollPause); ctx.Err() == nil; {
			if _, err := os.Stat(dir); err != nil {
				return
			}
			select {
			case <-poll:
			case <-ctx.Done():
			}
		}
	}()
	copied, failure := backup(ctx, dir)
	a := answer{Copy: copied}
	if failure != nil {
		a.Error = fmt.Sprintf("%.2000s", failure)
	}
	text, err := json.Marshal(a)
	if err == nil {
		err = durable.Replace(filepath.Join(dir, answerFile), text, 0o600)
	}
	return errors.Join(failure, err)
}
