package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node/home"
)

// A target is the running peer that a command talks to, and how to print its answer.
type target struct {
	dir    home.Dir
	remote *client.Client
	caFile string
	asJSON bool
}

func targetFlags(cmd *cobra.Command) *target {
	t := new(target)
	homeFlag(cmd, &t.dir)
	addFlag(cmd, "api", "the `URL` of the peer's API, in place of --home; a token comes from TOMBOLA_API_TOKEN",
		&parsedFlag[*client.Client]{&t.remote, func(url string) (*client.Client, error) {
			// A folder's token is for its own peer, and is never sent to another address.
			return client.New(url, strings.TrimSpace(os.Getenv("TOMBOLA_API_TOKEN")))
		}, ""})
	cmd.Flags().StringVar(&t.caFile, "ca-cert", "", "for HTTPS, trust the certificates in this PEM `file`; with --home, the peer's own is trusted")
	cmd.Flags().BoolVar(&t.asJSON, "json", false, "print one JSON object")
	cmd.MarkFlagsMutuallyExclusive("home", "api")
	return t
}

// client retries nothing, so that a command says at once that its peer is away.
func (t *target) client() (*client.Client, error) {
	api, o := t.remote, client.Options{RetryFor: -1}
	if api == nil {
		cfg, err := home.LoadConfig(t.dir)
		if err != nil {
			return nil, err
		}
		if cfg.API.URL() == "" {
			return nil, fmt.Errorf("%s turns the API off: set api.listen", t.dir.ConfigFile())
		}
		if api, err = client.New(cfg.API.URL(), string(cfg.API.Token)); err != nil {
			return nil, err
		}
		if cfg.API.TLSCert != "" && t.caFile == "" {
			if o.Transport, err = trustOwn(t.dir, cfg.API.TLSCert); err != nil {
				return nil, fmt.Errorf("api.tls_cert: %w", err)
			}
		}
	}
	if t.caFile != "" {
		roots, _, err := readCertificates("", withoutTilde(t.caFile))
		if err != nil {
			return nil, err
		}
		o.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	}
	return api.With(o), nil
}

// timeoutFlag adds --timeout, for a command that waits for the network.
func timeoutFlag(cmd *cobra.Command, target *time.Duration, usage string) {
	addFlag(cmd, "timeout", usage, &parsedFlag[time.Duration]{target, func(text string) (time.Duration, error) {
		wait, err := time.ParseDuration(strings.TrimSpace(text))
		if err != nil || wait < 0 || wait > client.MaxWait {
			return 0, fmt.Errorf("write a time from 0 to %s, such as 30s", client.MaxWait)
		}
		return wait, nil
	}, target.String()})
}

// callError gives a call's error its exit status: what the peer refuses as bad input
// is bad input here too.
func callError(err error) error {
	if err == nil {
		return nil
	}
	plain := errors.New(printable(err.Error()))
	if refused, ok := errors.AsType[*client.Error](err); ok {
		switch refused.Status {
		case http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
			return plain
		}
	}
	return failed(plain)
}

// parseSequence reads a height or an instance.
func parseSequence(text, wanted string) (consensus.Instance, error) {
	number, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not %s", text, wanted)
	}
	return consensus.Instance(number), nil
}

// printable quotes text that could otherwise steer a terminal.
func printable(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return text
	}
	return strconv.Quote(text)
}
