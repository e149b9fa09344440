package catchup

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

const (
	// ignoreFor is how long a peer that did not deliver what it claimed is not believed.
	ignoreFor = 30 * time.Second
	// An answer of at least meritRecords decisions earns what a proposal does, so that a
	// node that is far behind has friends to turn to.
	meritRecords = 16
	recordsMerit = 0.25
)

// fetchGaps has one fetch for each place at which peers claim to have more than the node.
// So a peer that claims what it does not have holds up nobody who claims otherwise, and
// is hedged with those who claim the same.
func (c *CatchUp) fetchGaps() {
	if c.cfg.Archive.Store == nil {
		return
	}
	ours, claims := c.cfg.Archive.decided(), map[consensus.Instance]map[peer.ID]engine.Span{}
	for p, spans := range c.claimsOf(func(peer.ID) bool { return true }) {
		if gap, ok := c.gapIn(spans, ours); ok {
			if claims[gap.First] == nil {
				claims[gap.First] = map[peer.ID]engine.Span{}
			}
			claims[gap.First][p] = gap
		}
	}
	for first, f := range c.fetches {
		// One that is being imported has moved the gap, and must finish first.
		if claims[first] == nil && !f.importing() {
			f.fetch.Cancel()
			delete(c.fetches, first)
		}
	}
	for first, claimants := range claims {
		if !c.beingImported(first) {
			c.fetchGap(first, claimants)
		}
	}
}

// gapIn returns the first that a peer's spans could fill.
func (c *CatchUp) gapIn(theirs, ours []engine.Span) (engine.Span, bool) {
	sequence, inOrder := c.cfg.Archive.Store.(engine.Sequence)
	if inOrder {
		ours = []engine.Span{{Last: sequence.Next() - 1}}
	}
	for _, span := range theirs {
		if inOrder && span.First > ours[0].Last+1 {
			break
		}
		// A single instance that is running here is about to end by itself.
		if gap, ok := firstGap(span, ours); ok && (gap.First < span.Last || c.cfg.Pools.Pool(gap.First) == nil) {
			return gap, true
		}
	}
	return engine.Span{}, false
}

// firstGap is the first run of instances that theirs covers and ours does not.
func firstGap(theirs engine.Span, ours []engine.Span) (engine.Span, bool) {
	if len(ours) == engine.MaxSpans {
		// What lies before a list that may have been cut is unknown.
		theirs.First = max(theirs.First, ours[0].First)
	}
	for _, span := range ours {
		if span.First > theirs.First {
			theirs.Last = min(theirs.Last, span.First-1)
			break
		}
		if span.Last >= theirs.Last {
			return engine.Span{}, false
		}
		theirs.First = max(theirs.First, span.Last+1)
	}
	return theirs, theirs.First <= theirs.Last
}

// beingImported reports whether records that have come already will cover the instance.
func (c *CatchUp) beingImported(instance consensus.Instance) bool {
	for first, f := range c.fetches {
		if first < instance && f.importing() && c.cfg.Archive.Has(first) && instance-first < message.MaxRecords {
			return true
		}
	}
	return false
}

func (c *CatchUp) fetchGap(first consensus.Instance, claimants map[peer.ID]engine.Span) {
	var sources []peer.ID
	count := 0
	for p, gap := range claimants {
		sources, count = append(sources, p), max(count, lengthOf(gap))
	}
	rand.Shuffle(len(sources), func(i, j int) { sources[i], sources[j] = sources[j], sources[i] })
	if f := c.fetches[first]; f != nil && f.fetch.Offer(sources...) {
		return
	}
	f := new(gapFetch)
	c.fetches[first] = f
	f.fetch = c.cfg.Fetch.Start(fetch.Job{
		Request: message.Request{Kind: message.AskRecords, Instance: first, Count: count},
		Class:   fetch.Consensus, Limit: c.cfg.MaxAnswer,
		Accept: func(_ context.Context, from peer.ID, answer []byte) (bool, error) {
			f.imports.Add(1)
			defer f.imports.Add(-1)
			return c.importRecords(from, first, lengthOf(claimants[from]), answer)
		},
		Failed: c.ignoreClaims,
		Ended:  func(bool) { c.wake.Send() },
	}, sources...)
}

// lengthOf is how much of a gap one request can ask for.
func lengthOf(gap engine.Span) int { return int(min(gap.Last-gap.First, message.MaxRecords-1)) + 1 }

func (c *CatchUp) importRecords(from peer.ID, first consensus.Instance, claimed int, answer []byte) (bool, error) {
	reply, err := message.DecodeReply(answer)
	if err != nil {
		return false, err
	}
	had := c.cfg.Archive.Has(first)
	if err := c.cfg.Archive.Import(first, reply.Records); err != nil || !c.cfg.Archive.Has(first) {
		return false, err
	}
	size := 0
	for i, record := range reply.Records {
		if c.cfg.Archive.Has(first + consensus.Instance(i)) { // any other may be padding
			size += len(record)
		}
	}
	switch full := size >= message.ReplyRecordBytes; {
	case !full && len(reply.Records) < claimed:
		c.ignoreClaims(from) // or it could hand them out one at a time
	case !had && (full || len(reply.Records) >= meritRecords):
		c.cfg.Table.Credit(from, recordsMerit)
	}
	return true, nil
}

func (c *CatchUp) ignoreClaims(p peer.ID) {
	c.update(p, func(s *peerState) { s.ignoredUntil = time.Now().Add(ignoreFor) })
}

// claimsOf returns the claims of those among the chosen peers that are not being ignored.
func (c *CatchUp) claimsOf(chosen func(peer.ID) bool) map[peer.ID][]engine.Span {
	c.mu.Lock()
	defer c.mu.Unlock()
	claims, now := map[peer.ID][]engine.Span{}, time.Now()
	for p, s := range c.peers {
		if len(s.decided) > 0 && now.After(s.ignoredUntil) && chosen(p) {
			claims[p] = slices.Clip(s.decided)
		}
	}
	return claims
}
