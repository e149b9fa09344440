package api

import (
	"encoding/hex"
	"math"
	"net/http"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// These are the usual and the greatest lengths of a page.
const (
	usualHeaders, maxHeaders = 20, 100
	usualWaiting, maxWaiting = 100, 10_000
	usualValidators          = 1000
	// maxWaitingBytes is how much of the waiting transactions an answer holds.
	maxWaitingBytes = 4 << 20
)

// large has the handler of a long answer hold a place for one.
func (s *server) large(handle func(http.ResponseWriter, *http.Request) error) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		release, err := s.limits.LargeReplies.Take(r, 1)
		if err != nil {
			return err
		}
		defer release()
		return handle(w, r)
	}
}

func (s *server) headers(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "from", "limit")
	if err != nil {
		return err
	}
	from, err := optionalNumber(values, "from", "a height")
	if err != nil {
		return err
	}
	limit, err := limitIn(values, usualHeaders, maxHeaders)
	if err == nil {
		err = s.checkChain()
	}
	if err != nil {
		return err
	}
	page := client.Headers{Blocks: []client.Header{}, Latest: s.node.Height()}
	if from == 0 {
		from = max(page.Latest-min(page.Latest, consensus.Instance(limit))+1, s.node.OldestBlock())
	}
	from = max(from, s.node.Genesis().FirstHeight())
	for height := from; height <= page.Latest && len(page.Blocks) < limit; height++ {
		b, err := s.node.Overview(height)
		if err != nil {
			return err
		}
		page.Blocks = append(page.Blocks, client.Header{
			Height: b.Height, Hash: b.Hash(), Time: b.Time, Parent: b.Parent, Author: b.Author,
			AppHash: hex.EncodeToString(b.AppHash), TxCount: b.Txs, Size: b.Size,
		})
	}
	return reply(w, http.StatusOK, page)
}

// checkChain returns the node's own error for a network that has no blocks.
func (s *server) checkChain() error {
	_, err := s.node.Mempool(0)
	return err
}

func (s *server) mempool(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "limit")
	if err != nil {
		return err
	}
	limit, err := limitIn(values, usualWaiting, maxWaiting)
	if err != nil {
		return err
	}
	waiting, err := s.node.Mempool(limit)
	if err != nil {
		return err
	}
	status, room := s.node.Status(), maxWaitingBytes
	page := client.Mempool{Count: status.MempoolTxs, Bytes: status.MempoolBytes, Txs: make([]client.Waiting, len(waiting))}
	for i, tx := range waiting {
		page.Txs[i] = client.Waiting{Tx: tx.Hash, Size: len(tx.Tx)}
		if room -= len(tx.Tx); room >= 0 {
			page.Txs[i].Data = tx.Tx
		}
	}
	return reply(w, http.StatusOK, page)
}

func (s *server) validators(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "height", "from", "limit")
	if err != nil {
		return err
	}
	height, err := optionalNumber(values, "height", "a height")
	if err != nil {
		return err
	}
	from, err := optionalNumber(values, "from", "a place among the validators")
	if err != nil {
		return err
	}
	limit, err := limitIn(values, usualValidators, node.MaxValidatorPage)
	if err != nil {
		return err
	}
	page, err := s.node.Validators(height, keys.Index(min(from, math.MaxUint32)), limit)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, page)
}

func (s *server) genesis(w http.ResponseWriter, _ *http.Request) error {
	file, err := s.genesisFile()
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(file) // nobody is left to tell of a failure
	return nil
}

// config is for the operator alone, since it names private peers.
func (s *server) config(w http.ResponseWriter, r *http.Request) error {
	w.Header().Del("Access-Control-Allow-Origin")
	if err := s.checkToken(r, "/config"); err != nil {
		return err
	}
	if s.Settings == nil {
		return refusal(http.StatusNotFound, "this program was not started from a home folder, and has no settings to show")
	}
	return reply(w, http.StatusOK, client.Settings{Settings: s.Settings})
}
