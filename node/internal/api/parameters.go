package api

import (
	"cmp"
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
	return values, checkParameters(values, known...)
}

func checkParameters(values url.Values, known ...string) error {
	for name, list := range values {
		if !slices.Contains(known, name) {
			return refusal(http.StatusBadRequest, "there is no parameter %.40q here; the route takes %s", name, strings.Join(known, ", "))
		}
		if len(list) > 1 {
			return refusal(http.StatusBadRequest, "the parameter %s is given twice", name)
		}
	}
	return nil
}

// optionalNumber is 0 for a parameter that is missing or empty.
func optionalNumber(values url.Values, name, what string) (consensus.Instance, error) {
	if values.Get(name) == "" {
		return 0, nil
	}
	return parseNumber(values.Get(name), what)
}

// limitIn reads the length of a page.
func limitIn(values url.Values, usual, most int) (int, error) {
	limit, err := optionalNumber(values, "limit", "a whole number")
	if limit > consensus.Instance(most) {
		return 0, refusal(http.StatusBadRequest, "limit may be at most %d, not %d", most, limit)
	}
	return cmp.Or(int(limit), usual), err
}

func parseSwitch(values url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(values.Get(name))
	if err != nil && values.Has(name) {
		return false, refusal(http.StatusBadRequest, "%s must be true or false", name)
	}
	return on, nil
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
	if err != nil {
		return 0, err
	}
	return waitIn(values, usual)
}

func waitIn(values url.Values, usual time.Duration) (time.Duration, error) {
	if !values.Has("wait") {
		return usual, nil
	}
	return parseWait(values.Get("wait"))
}

// expired reports whether err is only the end of ctx's wait.
func expired(ctx context.Context, err error) bool {
	return ctx.Err() == context.DeadlineExceeded && errors.Is(err, context.DeadlineExceeded)
}
