package cometrpc

import (
	"fmt"
	"iter"
	"slices"
	"strconv"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
)

// An event is what a subscriber may be sent, and the attributes that its query is held against.
type event struct {
	data       cmttypes.TMEventData
	attributes map[string][]string
}

// matchable cuts long values, since a query for a number takes quadratic time to read one.
func (e event) matchable() map[string][]string {
	short := make(map[string][]string, len(e.attributes))
	for name, values := range e.attributes {
		for _, value := range values {
			short[name] = append(short[name], value[:min(len(value), index.MaxValueSize)])
		}
	}
	return short
}

// published lists the values of tm.event that the chain has.
var published = []string{
	cmttypes.EventNewBlock, cmttypes.EventNewBlockHeader, cmttypes.EventNewBlockEvents,
	cmttypes.EventNewEvidence, cmttypes.EventTx, cmttypes.EventValidatorSetUpdates,
}

// roundEvents are those of CometBFT's consensus, for which a subscriber would wait in vain.
var roundEvents = []string{
	cmttypes.EventCompleteProposal, cmttypes.EventLock, cmttypes.EventNewRound, cmttypes.EventNewRoundStep,
	cmttypes.EventPolka, cmttypes.EventRelock, cmttypes.EventTimeoutPropose, cmttypes.EventTimeoutWait,
	cmttypes.EventUnlock, cmttypes.EventValidBlock, cmttypes.EventVote,
}

func newEvent(kind string, data cmttypes.TMEventData, events []abcitypes.Event) event {
	attributes := map[string][]string{cmttypes.EventTypeKey: {kind}}
	for _, e := range events {
		for _, a := range e.Attributes {
			if name, ok := index.Name(e.Type, a.Key); ok {
				attributes[name] = append(attributes[name], a.Value)
			}
		}
	}
	return event{data, attributes}
}

// eventsOf gives a block's in CometBFT's order. It leaves out those of transactions unless asked.
func eventsOf(f *final, results *abcitypes.ResponseFinalizeBlock, changes []*cmttypes.Validator, txs bool) iter.Seq[event] {
	b := f.block
	first := []event{
		newEvent(cmttypes.EventNewBlock, cmttypes.EventDataNewBlock{Block: b, BlockID: f.id, ResultFinalizeBlock: *results}, results.Events),
		newEvent(cmttypes.EventNewBlockHeader, cmttypes.EventDataNewBlockHeader{Header: b.Header}, nil),
		newEvent(cmttypes.EventNewBlockEvents, cmttypes.EventDataNewBlockEvents{Height: b.Height, Events: results.Events, NumTxs: int64(len(b.Txs))}, results.Events),
	}
	for _, e := range b.Evidence.Evidence {
		first = append(first, newEvent(cmttypes.EventNewEvidence, cmttypes.EventDataNewEvidence{Height: b.Height, Evidence: e}, nil))
	}
	return func(yield func(event) bool) {
		if slices.ContainsFunc(first, func(e event) bool { return !yield(e) }) {
			return
		}
		for i := 0; txs && i < len(b.Txs); i++ {
			result := abcitypes.TxResult{Height: b.Height, Index: uint32(i), Tx: b.Txs[i], Result: *results.TxResults[i]}
			e := newEvent(cmttypes.EventTx, cmttypes.EventDataTx{TxResult: result}, result.Result.Events)
			e.attributes[cmttypes.TxHashKey] = []string{fmt.Sprintf("%X", b.Txs[i].Hash())}
			e.attributes[cmttypes.TxHeightKey] = []string{strconv.FormatInt(b.Height, 10)}
			if !yield(e) {
				return
			}
		}
		if len(changes) > 0 {
			yield(newEvent(cmttypes.EventValidatorSetUpdates, cmttypes.EventDataValidatorSetUpdates{ValidatorUpdates: changes}, nil))
		}
	}
}
