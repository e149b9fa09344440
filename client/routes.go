package client

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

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
	status, data, err := c.retry(ctx, request{
		path: fmt.Sprintf("/agreements/%d?wait=%s", k, waitText(wait)), body: fmt.Appendf(nil, `{"input":%d}`, input), wait: wait,
	})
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

// Receipt calls GET /txs/{hash}.
func (c *Client) Receipt(ctx context.Context, tx consensus.Hash) (Receipt, error) {
	return get[Receipt](ctx, c, "/txs/"+tx.String(), 0)
}

// AwaitReceipt is Receipt, but waits for one until the time is up or the transaction is dropped.
func (c *Client) AwaitReceipt(ctx context.Context, tx consensus.Hash, wait time.Duration) (Receipt, error) {
	return get[Receipt](ctx, c, "/txs/"+tx.String()+"?wait="+waitText(wait), wait)
}

// Query calls GET /query. Unless q is linearizable, it reads whatever state the peer has.
func (c *Client) Query(ctx context.Context, q app.Query) (Answer, error) {
	values := url.Values{
		"data": {string(q.Data)}, "path": {q.Path}, "height": {fmt.Sprint(q.Height)}, "prove": {strconv.FormatBool(q.Prove)},
	}
	wait := transferTimeout
	if q.Linearizable {
		values.Set("linearizable", "true")
		wait = MaxWait // it takes up to two blocks, and only the peer knows how long those are
	}
	return get[Answer](ctx, c, "/query?"+values.Encode(), wait)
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
	_, data, err := c.retry(ctx, request{path: fmt.Sprintf("%s/proof?since=%d", blockPath(height), known)})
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

// Headers calls GET /blocks. From 0 they are the latest, and a limit of 0 is the peer's default.
func (c *Client) Headers(ctx context.Context, from consensus.Instance, limit int) (Headers, error) {
	return get[Headers](ctx, c, fmt.Sprintf("/blocks?from=%d&limit=%d", from, limit), 0)
}

// Validators calls GET /validators until it has all of them. Height 0 is the one being decided.
func (c *Client) Validators(ctx context.Context, height consensus.Instance) (all node.ValidatorPage, err error) {
	for {
		path := fmt.Sprintf("/validators?height=%d&from=%d&limit=%d", height, len(all.Validators), node.MaxValidatorPage)
		page, err := get[node.ValidatorPage](ctx, c, path, 0)
		if err != nil {
			return all, err
		}
		more := len(page.Validators) > 0
		page.Validators = append(all.Validators, page.Validators...)
		if all, height = page, page.Height; !more || len(all.Validators) >= min(all.Count, keys.MaxMembers) {
			return all, nil
		}
	}
}

// Mempool calls GET /mempool. A limit of 0 is the peer's default.
func (c *Client) Mempool(ctx context.Context, limit int) (Mempool, error) {
	return get[Mempool](ctx, c, fmt.Sprintf("/mempool?limit=%d", limit), 0)
}

// Genesis calls GET /genesis. To verify a peer's answers, get it from somewhere else, or
// compare its id with one that you trust.
func (c *Client) Genesis(ctx context.Context) (*genesis.Genesis, error) {
	_, data, err := c.retry(ctx, request{path: "/genesis"})
	if err != nil {
		return nil, err
	}
	return genesis.Parse(data)
}

// Settings calls GET /config, which needs the token as a POST does.
func (c *Client) Settings(ctx context.Context) (Settings, error) {
	_, data, err := c.retry(ctx, request{path: "/config", private: true})
	if err != nil {
		return Settings{}, err
	}
	return decode[Settings](c, data)
}

func blockPath(height consensus.Instance) string {
	if height == 0 {
		return "/blocks/latest"
	}
	return fmt.Sprintf("/blocks/%d", height)
}
