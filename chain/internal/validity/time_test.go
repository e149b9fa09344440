package validity

import (
	"math"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

func TestTolerancesWidenWithoutOverflow(t *testing.T) {
	for r, want := range map[consensus.Iteration][2]time.Duration{1: {time.Minute, time.Minute}, 3: {16 * time.Minute, 3 * time.Minute}} {
		if behind, ahead := Tolerances(time.Minute, r); [2]time.Duration{behind, ahead} != want {
			t.Errorf("iteration %d allows %s behind and %s ahead", r, behind, ahead)
		}
	}
	const century = 100 * 365 * 24 * time.Hour
	if behind, ahead := Tolerances(time.Minute, math.MaxUint32); min(behind, ahead) < century || max(behind, ahead) > widestTolerance {
		t.Errorf("the last iteration allows %s behind and %s ahead", behind, ahead)
	}
}
