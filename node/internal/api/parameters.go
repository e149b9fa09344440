package api

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

// parameters reads a query string, and refuses what a lenient reader would drop: a
// misspelt or repeated name, or bad escaping.
func parameters(r *http.Request, known ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, refusal(http.StatusBadRequest, "the query string is malformed: %v", err)
	}
	for name, list := range values {
		if !slices.Contains(known, name) {
			return nil, refusal(http.StatusBadRequest, "there is no parameter %.40q here; the route takes %s", name, strings.Join(known, ", "))
		}
		if len(list) > 1 {
			return nil, refusal(http.StatusBadRequest, "the parameter %s is given twice", name)
		}
	}
	return values, nil
}

func parseNumber(text, what string) (consensus.Instance, error) {
	number, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, refusal(http.StatusBadRequest, "%.40q is not %s", text, what)
	}
	return consensus.Instance(number), nil
}

// parseWait reads a duration, or a number of seconds.
func parseWait(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if strings.Trim(text, "0123456789.") == "" {
		text += "s"
	}
	wait, err := time.ParseDuration(text)
	if err != nil || wait < 0 || wait > client.MaxWait {
		return 0, refusal(http.StatusBadRequest, "wait must be a time from 0 to %s, such as 30s", client.MaxWait)
	}
	return wait, nil
}

// waitOf reads the one parameter of a route that can wait.
func waitOf(r *http.Request, usual time.Duration) (time.Duration, error) {
	values, err := parameters(r, "wait")
	if err != nil || !values.Has("wait") {
		return usual, err
	}
	return parseWait(values.Get("wait"))
}

// expired reports whether err is only the end of ctx's wait.
func expired(ctx context.Context, err error) bool {
	return ctx.Err() == context.DeadlineExceeded && errors.Is(err, context.DeadlineExceeded)
}
