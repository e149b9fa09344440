package home

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tombola-bft/tombola/consensus"
)

// A form is a value's type in TOML.
type form uint8

const (
	textForm form = iota
	numberForm
	switchForm
	listForm
)

// A value is one field of a Config, read and written as text. Only a list has
// other than one item.
type value struct {
	form form
	set  func(items []string) error
	get  func() []string
}

func (v value) setText(text string) error {
	if v.form != listForm {
		return v.set([]string{strings.TrimSpace(text)})
	}
	return v.set(strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }))
}

func single[T any](f form, field *T, parse func(string) (T, error), format func(T) string) value {
	return value{
		form: f,
		get:  func() []string { return []string{format(*field)} },
		set: func(items []string) error {
			parsed, err := parse(items[0])
			if err == nil {
				*field = parsed
			}
			return err
		},
	}
}

func text[T ~string](field *T, parse func(string) (T, error)) value {
	return single(textForm, field, parse, func(t T) string { return string(t) })
}

func toggle(field *bool) value { return single(switchForm, field, parseSwitch, strconv.FormatBool) }

// opposite is a switch that is on while its field is false.
func opposite(field *bool) value {
	return single(switchForm, field, func(text string) (bool, error) {
		on, err := parseSwitch(text)
		return !on, err
	}, func(off bool) string { return strconv.FormatBool(!off) })
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("true or false is expected, not %.40q", text)
}

func number(field *int, least, most int) value {
	return single(numberForm, field, func(text string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("a whole number from %d to %d is expected, not %.40q", least, most, text)
		}
		return n, nil
	}, strconv.Itoa)
}

func duration(field *time.Duration) value { return durationFrom(field, 1) }

func durationOrZero(field *time.Duration) value { return durationFrom(field, 0) }

func height(field *consensus.Instance) value {
	return single(numberForm, field, func(text string) (consensus.Instance, error) {
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 63)
		if err != nil {
			return 0, fmt.Errorf("a height, or 0, is expected, not %.40q", text)
		}
		return consensus.Instance(n), nil
	}, func(h consensus.Instance) string { return strconv.FormatUint(uint64(h), 10) })
}

func durationFrom(field *time.Duration, least time.Duration) value {
	return single(textForm, field, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil || d < least {
			return 0, fmt.Errorf(`a length of time such as "30s" or "10m" is expected, not %.40q`, text)
		}
		return d, nil
	}, time.Duration.String)
}

const maxListItems = 1024

func list[T fmt.Stringer](field *[]T, parse func(string) (T, error)) value {
	return value{
		form: listForm,
		get: func() (items []string) {
			for _, item := range *field {
				items = append(items, item.String())
			}
			return items
		},
		set: func(items []string) error {
			if len(items) > maxListItems {
				return fmt.Errorf("%d items are over the limit of %d", len(items), maxListItems)
			}
			var all []T
			seen := map[string]bool{}
			for i, item := range items {
				parsed, err := parse(item)
				if err != nil {
					return &itemError{i, err}
				}
				if text := parsed.String(); !seen[text] {
					all, seen[text] = append(all, parsed), true
				}
			}
			*field = all
			return nil
		},
	}
}

// An itemError says which item of a list is wrong, since each may have its own line.
type itemError struct {
	index int
	error
}

func level(field *slog.Level) value { return single(textForm, field, parseLevel, levelName) }

func levelName(l slog.Level) string { return strings.ToLower(l.String()) }

func parseLevel(text string) (slog.Level, error) {
	for _, l := range []slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError} {
		if strings.EqualFold(text, l.String()) || l == slog.LevelWarn && strings.EqualFold(text, "warning") {
			return l, nil
		}
	}
	return 0, fmt.Errorf("a level is debug, info, warn or error, not %.40q", text)
}

var levelSyntax = regexp.MustCompile(`^([\w./-]{1,64})\s*[=:]\s*(\w+)$`)

func levels(field *map[string]slog.Level) value {
	return value{
		form: listForm,
		get: func() (items []string) {
			for _, name := range slices.Sorted(maps.Keys(*field)) {
				items = append(items, name+"="+levelName((*field)[name]))
			}
			return items
		},
		set: func(items []string) (err error) {
			parsed := map[string]slog.Level{}
			for i, item := range items {
				parts := levelSyntax.FindStringSubmatch(item)
				if parts == nil {
					return &itemError{i, fmt.Errorf("SUBSYSTEM=LEVEL is expected, as in p2p=debug, not %.40q", item)}
				}
				if parsed[parts[1]], err = parseLevel(parts[2]); err != nil {
					return &itemError{i, err}
				}
			}
			if *field = nil; len(parsed) > 0 {
				*field = parsed
			}
			return nil
		},
	}
}

func parseLogFormat(text string) (LogFormat, error) {
	if format := LogFormat(strings.ToLower(text)); format == Text || format == JSON {
		return format, nil
	}
	return "", fmt.Errorf("a format is text or json, not %.40q", text)
}

var tokenSyntax = regexp.MustCompile(`^([!-~]{16,256})?$`)

// parseToken never quotes the token.
func parseToken(text string) (Token, error) {
	if !tokenSyntax.MatchString(text) {
		return "", errors.New("a token is 16 to 256 ASCII letters, digits and signs, with no space")
	}
	return Token(text), nil
}
