// Package client calls a peer's HTTP API from Go.
//
// A [Client] retries what is safe to retry, which is every call: a chain applies an action
// once however often it is sent. It believes what the peer says. A [Verified] one checks
// each answer to a query against the validators' signatures.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// MaxWait is the longest that a peer lets a call wait.
	MaxWait = 10 * time.Minute
	// RetryAgeHeader tells a peer how many seconds ago an action was first sent. If the chain
	// may have forgotten it since, the peer gives its receipt or refuses it.
	RetryAgeHeader = "Tombola-Retry-Age"

	// transferTimeout is what a call may take besides its wait.
	transferTimeout = 30 * time.Second
	// maxReplySize has room for the largest block in base64, however it is cut up.
	maxReplySize = 256 << 20
)

// A Client calls one peer. A refusal comes back as an *[Error]. It is safe for concurrent use.
type Client struct {
	base, token string
	http        *http.Client
	retryFor    time.Duration
	// written is the height of the latest receipt for an action that it sent.
	written *atomic.Uint64
}

// Options change a [Client]. Each is optional.
type Options struct {
	// Transport carries the requests, as with a TLS configuration of your own.
	Transport http.RoundTripper
	// RetryFor is how long a call keeps trying once the peer has been busy or out of reach. It is
	// 30 seconds by default. With a negative one, nothing is retried.
	RetryFor time.Duration
}

// New takes a URL, or HOST:PORT. The token may be empty.
func New(address, token string) (*Client, error) {
	if address = strings.TrimSpace(address); !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" || u.User != nil {
		return nil, errors.New("the API's address must be a plain URL, such as http://127.0.0.1:7601")
	}
	return &Client{base: strings.TrimRight(u.String(), "/"), token: strings.TrimSpace(token), retryFor: defaultRetryFor, written: new(atomic.Uint64), http: &http.Client{
		// A peer never redirects, and a redirected POST would turn into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// With returns a client of the same peer that has these options too.
func (c *Client) With(o Options) *Client {
	changed, web := *c, *c.http
	if o.Transport != nil {
		web.Transport = o.Transport
	}
	changed.http, changed.retryFor = &web, cmp.Or(o.RetryFor, c.retryFor)
	return &changed
}

// A request is a GET, or a POST if it has a body.
type request struct {
	path   string
	body   []byte
	wait   time.Duration
	header http.Header
	// private is for a GET that needs the token.
	private bool
}

func (c *Client) send(ctx context.Context, r request) (*http.Response, error) {
	method := http.MethodGet
	if r.body != nil {
		method = http.MethodPost
	}
	out, err := http.NewRequestWithContext(ctx, method, c.base+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	maps.Copy(out.Header, r.header)
	if (r.body != nil || r.private) && c.token != "" {
		out.Header.Set("Authorization", "Bearer "+c.token)
	}
	if len(r.body) > 64<<10 {
		out.Header.Set("Expect", "100-continue") // so that a refusal is heard, and not a reset
	}
	response, err := c.http.Do(out)
	switch {
	case err == nil:
		return response, nil
	case ctx.Err() == context.Canceled:
		return nil, fmt.Errorf("stopped waiting for %s: %w", c.base, ctx.Err())
	case errors.Is(err, http.ErrSchemeMismatch):
		return nil, fmt.Errorf("the peer at %s does not serve HTTPS", c.base)
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return nil, fmt.Errorf("the peer at %s is not trusted: %w", c.base, errors.Unwrap(err))
	}
	return nil, fmt.Errorf("%w at %s: %w", ErrUnreachable, c.base, cmp.Or(errors.Unwrap(err), err))
}

// call makes one try, and returns the status and body of a success.
func (c *Client) call(ctx context.Context, r request) (int, []byte, error) {
	ctx, cancel := context.WithTimeout(ctx, min(max(r.wait, 0), MaxWait)+transferTimeout)
	defer cancel()
	response, err := c.send(ctx, r)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := c.read(response)
	return response.StatusCode, data, err
}

func (c *Client) read(response *http.Response) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	refused := &Error{Status: response.StatusCode}
	switch status := response.StatusCode; {
	case len(data) > maxReplySize:
		return nil, fmt.Errorf("reading the answer of %s: it is over the limit of %d bytes", c.base, maxReplySize)
	case err != nil:
		return nil, fmt.Errorf("%w: reading the answer of %s: %w", ErrUnreachable, c.base, err)
	case status == http.StatusOK || status == http.StatusAccepted:
		return data, nil
	case json.Unmarshal(data, refused) == nil && refused.Message != "":
		return nil, refused
	case status == http.StatusRequestHeaderFieldsTooLarge || status == http.StatusRequestURITooLong || status == http.StatusRequestEntityTooLarge:
		// An HTTP server refuses these in its own words, before the peer's routes see them.
		return nil, fmt.Errorf("the request is %w for %s: status %d", ErrTooLarge, c.base, status)
	case status == http.StatusBadRequest && bytes.Contains(data, []byte("HTTPS server")):
		return nil, fmt.Errorf("%s serves HTTPS: write https:// before its address", c.base)
	case status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		return nil, fmt.Errorf("%w: %s does not answer as a peer does: status %d", ErrUnreachable, c.base, status)
	}
	return nil, fmt.Errorf("%s does not answer as a peer does: status %d", c.base, response.StatusCode)
}

func decode[T any](c *Client, data []byte) (value T, err error) {
	if err = json.Unmarshal(data, &value); err != nil {
		err = fmt.Errorf("%s does not answer as a peer does: %w", c.base, err)
	}
	return value, err
}

func get[T any](ctx context.Context, c *Client, path string, wait time.Duration) (value T, err error) {
	_, data, err := c.retry(ctx, request{path: path, wait: wait})
	if err != nil {
		return value, err
	}
	return decode[T](c, data)
}

func waitText(wait time.Duration) string { return fmt.Sprintf("%dms", max(wait, 0).Milliseconds()) }
