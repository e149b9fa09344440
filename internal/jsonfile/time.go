package jsonfile

import (
	"fmt"
	"strings"
	"time"
)

// A Time is written in RFC 3339, and read by [ParseTime].
type Time time.Time

// MarshalText is that of [time.Time].
func (m Time) MarshalText() ([]byte, error) { return time.Time(m).MarshalText() }

// UnmarshalText is [ParseTime].
func (m *Time) UnmarshalText(text []byte) error {
	t, err := ParseTime(string(text))
	*m = Time(t)
	return err
}

// ParseTime reads RFC 3339. It also takes a space for the T, and a zone with no colon, as
// date(1) prints them.
func ParseTime(text string) (time.Time, error) {
	clean := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if t, err := time.Parse(layout, clean); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not an RFC 3339 time with its zone, such as 2030-01-31T12:00:00Z", text)
}
