// Package client calls a peer's HTTP API from Go. It believes what the peer says: check a
// proof with package light.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/node"
)

// MaxWait is the longest that a peer lets a call wait.
const MaxWait = 10 * time.Minute

// transferTimeout is what a call may take besides its wait.
const transferTimeout = 30 * time.Second

// maxReplySize has room for the largest block in base64, however it is cut up.
const maxReplySize = 256 << 20

// ErrWaiting is wrapped by the error of a call whose wait ran out. The peer goes on
// with what it was given.
var ErrWaiting = errors.New("timed out")

// A Client calls one peer. A refusal comes back as an *Error.
type Client struct {
	base, token string
	http        *http.Client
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
	return &Client{base: strings.TrimRight(u.String(), "/"), token: token, http: &http.Client{
		// A peer never redirects, and a redirected POST would turn into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// call makes a GET, or a POST if there is a body. It returns the status and body of a success.
func (c *Client) call(ctx context.Context, path string, body []byte, wait time.Duration) (int, []byte, error) {
	ctx, cancel := context.WithTimeout(ctx, wait+transferTimeout)
	defer cancel()
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	if body != nil && c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	if len(body) > 64<<10 {
		request.Header.Set("Expect", "100-continue") // so that a refusal is heard, and not a reset
	}
	response, err := c.http.Do(request)
	if ctx.Err() == context.Canceled && err != nil {
		return 0, nil, fmt.Errorf("stopped waiting for %s: %w", c.base, ctx.Err())
	} else if err != nil {
		return 0, nil, fmt.Errorf("cannot reach the peer at %s: %w", c.base, cmp.Or(errors.Unwrap(err), err))
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	if len(data) > maxReplySize {
		err = fmt.Errorf("it is over the limit of %d bytes", maxReplySize)
	}
	if err != nil {
		return 0, nil, fmt.Errorf("reading the answer of %s: %w", c.base, err)
	}
	if response.StatusCode == http.StatusOK || response.StatusCode == http.StatusAccepted {
		return response.StatusCode, data, nil
	}
	refused := &Error{Status: response.StatusCode}
	if json.Unmarshal(data, refused) != nil || refused.Message == "" {
		return 0, nil, fmt.Errorf("%s does not answer as a peer does: status %d", c.base, response.StatusCode)
	}
	return 0, nil, refused
}

func decode[T any](c *Client, data []byte) (value T, err error) {
	if err = json.Unmarshal(data, &value); err != nil {
		err = fmt.Errorf("%s does not answer as a peer does: %w", c.base, err)
	}
	return value, err
}

func get[T any](ctx context.Context, c *Client, path string, wait time.Duration) (value T, err error) {
	_, data, err := c.call(ctx, path, nil, wait)
	if err != nil {
		return value, err
	}
	return decode[T](c, data)
}

// Status calls GET /status.
func (c *Client) Status(ctx context.Context) (node.Status, error) {
	s, err := get[node.Status](ctx, c, "/status", 0)
	if err == nil && s.Protocol == "" {
		err = fmt.Errorf("%s does not answer as a peer does: its status names no protocol", c.base)
	}
	return s, err
}

// Agree calls POST /agreements/{k}.
func (c *Client) Agree(ctx context.Context, k consensus.Instance, input consensus.Bit, wait time.Duration) (d genesis.Decision, err error) {
	status, data, err := c.call(ctx, fmt.Sprintf("/agreements/%d?wait=%s", k, waitText(wait)), fmt.Appendf(nil, `{"input":%d}`, input), wait)
	if err != nil {
		return d, err
	}
	if status == http.StatusOK {
		return decode[genesis.Decision](c, data)
	}
	progress, err := decode[node.Progress](c, data)
	return d, cmp.Or(err, fmt.Errorf("%w: %s; the peer goes on trying", ErrWaiting, progress))
}

// Decision calls GET /agreements/{k}.
func (c *Client) Decision(ctx context.Context, k consensus.Instance, wait time.Duration) (genesis.Decision, error) {
	return get[genesis.Decision](ctx, c, fmt.Sprintf("/agreements/%d?wait=%s", k, waitText(wait)), wait)
}

// Submit calls POST /txs. With ErrWaiting the receipt has the transaction's hash alone.
func (c *Client) Submit(ctx context.Context, tx []byte, wait time.Duration) (Receipt, error) {
	status, data, err := c.call(ctx, "/txs?wait="+waitText(wait), append([]byte{}, tx...), wait)
	if err != nil {
		return Receipt{}, err
	}
	receipt, err := decode[Receipt](c, data)
	if err == nil && status == http.StatusAccepted {
		err = fmt.Errorf("%w: transaction %s is in the mempool, and may still get into a block", ErrWaiting, receipt.Tx)
	}
	return receipt, err
}

// Receipt calls GET /txs/{hash}.
func (c *Client) Receipt(ctx context.Context, tx consensus.Hash) (Receipt, error) {
	return get[Receipt](ctx, c, "/txs/"+tx.String(), 0)
}

// Query calls GET /query.
func (c *Client) Query(ctx context.Context, q app.Query) (Answer, error) {
	values := url.Values{
		"data": {string(q.Data)}, "path": {q.Path}, "height": {fmt.Sprint(q.Height)}, "prove": {strconv.FormatBool(q.Prove)},
	}
	return get[Answer](ctx, c, "/query?"+values.Encode(), 0)
}

// Block calls GET /blocks/{height}. A height of 0 is the latest.
func (c *Client) Block(ctx context.Context, height consensus.Instance) (Block, error) {
	return get[Block](ctx, c, blockPath(height), 0)
}

// Proof calls GET /blocks/{height}/proof. A height of 0 is the latest.
func (c *Client) Proof(ctx context.Context, height consensus.Instance) (*light.Proof, error) {
	return c.ProofSince(ctx, height, 0)
}

// ProofSince is Proof for a verifier that has already accepted the height known.
func (c *Client) ProofSince(ctx context.Context, height, known consensus.Instance) (*light.Proof, error) {
	_, data, err := c.call(ctx, fmt.Sprintf("%s/proof?since=%d", blockPath(height), known), nil, 0)
	if err != nil {
		return nil, err
	}
	return light.ParseProof(data)
}

// Evidence calls GET /evidence.
func (c *Client) Evidence(ctx context.Context) ([]Offence, error) {
	e, err := get[Evidence](ctx, c, "/evidence", 0)
	return e.Offences, err
}

func blockPath(height consensus.Instance) string {
	if height == 0 {
		return "/blocks/latest"
	}
	return fmt.Sprintf("/blocks/%d", height)
}

func waitText(wait time.Duration) string { return fmt.Sprintf("%dms", wait.Milliseconds()) }
