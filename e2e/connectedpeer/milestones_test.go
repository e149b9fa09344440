package connectedpeer

import (
	"sync"

	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// A milestone shows that the player's moves get somewhere. Without them a change of the
// wire could leave the fuzzer talking to a wall, and passing.
type milestone string

const (
	ticketRelayed milestone = "a ticket of the player's was relayed"
	txGossiped    milestone = "a transaction of the player's was relayed in GossipSub"
	txSentDirect  milestone = "a transaction of the player's was relayed on the direct stream"
	bundlePulled  milestone = "the witness pulled a bundle"
	blockFinal    milestone = "a block of the player's became final"
	playerCutOff  milestone = "the player was cut off"
	dhtServed     milestone = "the subject answered a DHT query"
	dhtAsked      milestone = "the subject sent the player a DHT query"
)

var (
	asked = map[rawpeer.RequestKind]milestone{
		rawpeer.AskSummary: "the player was asked for its summary", rawpeer.AskTickets: "the player was asked for tickets",
		rawpeer.AskRecords: "the player was asked for records", rawpeer.AskBlock: "the player was asked for a block",
		rawpeer.AskBundle: "the player was asked for a bundle", rawpeer.AskSketch: "the player was asked for a sketch",
		rawpeer.AskParts: "the player was asked for parts",
	}
	served = map[rawpeer.RequestKind]milestone{
		rawpeer.AskSummary: "the subject served its summary", rawpeer.AskTickets: "the subject served tickets",
		rawpeer.AskRecords: "the subject served records", rawpeer.AskBlock: "the subject served a block",
		rawpeer.AskBundle: "the subject served a bundle", rawpeer.AskSketch: "the subject served a sketch",
		rawpeer.AskParts: "the subject served parts",
	}
)

func allMilestones() []milestone {
	all := []milestone{ticketRelayed, txGossiped, txSentDirect, bundlePulled, blockFinal, playerCutOff, dhtServed, dhtAsked}
	for kind := rawpeer.AskSummary; kind <= rawpeer.AskParts; kind++ {
		all = append(all, asked[kind], served[kind])
	}
	return all
}

// milestones are those of one execution.
type milestones struct{ set sync.Map }

func (m *milestones) note(one milestone) { m.set.Store(one, true) }

func (m *milestones) has(one milestone) bool {
	_, ok := m.set.Load(one)
	return ok
}
