package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	statusDone   = 0
	statusFailed = 1
	statusUsage  = 2
)

// runError marks a failure of the run itself. Any other error, Cobra's included,
// means bad usage or input.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

// failed gives err the exit status of a failed run. It keeps nil as nil.
func failed(err error) error {
	if err == nil {
		return nil
	}
	return runError{err}
}

// report prints err as one line and returns the exit status for it.
func report(stderr io.Writer, err error) int {
	if err == nil {
		return statusDone
	}
	fmt.Fprintln(stderr, "peer:", strings.Join(strings.Fields(err.Error()), " "))
	if errors.As(err, new(runError)) {
		return statusFailed
	}
	return statusUsage
}

// printJSON writes the one object of a --json run.
func printJSON[T any](stdout io.Writer, object T) error {
	encoder := json.NewEncoder(stdout)
	encoder.SetIndent("", "  ")
	return failed(encoder.Encode(object))
}
