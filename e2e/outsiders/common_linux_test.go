package outsiders

import (
	"encoding/json"
	"os"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
)

// fixedValidators is the application's state in every genesis here, so that
// outsider.ValidatorChange is among the things that must do no harm.
const fixedValidators = `{"fixed_validators": true}`

func long() bool { return os.Getenv("TOMBOLA_LONG") == "1" }

// bansIn reads a log in JSON, and returns why each peer was cut off.
func bansIn(log string) map[peer.ID]string {
	bans := map[peer.ID]string{}
	for line := range strings.Lines(log) {
		var record struct {
			Peer   peer.ID
			Reason string
		}
		if strings.Contains(line, `"cutting off a peer"`) && json.Unmarshal([]byte(line), &record) == nil {
			bans[record.Peer] = record.Reason
		}
	}
	return bans
}
