package decisions

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func filled(t *testing.T) (path string) {
	path = filepath.Join(t.TempDir(), "decisions.db")
	s := must.Get(Open(path, true))
	must.Get(s.Put(Record{1, []byte("the first")}, Record{2, []byte("the second")}, Record{300, []byte("far on")}))
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDecisionsOutliveARestartAndAreNeverReplaced(t *testing.T) {
	s := must.Get(Open(filled(t), true))
	defer func() { _ = s.Close() }()
	if added := must.Get(s.Put(Record{2, []byte("another")}, Record{3, []byte("new")})); len(added) != 1 || added[0].Instance != 3 {
		t.Errorf("added %v", added)
	}
	if got := must.Get(s.Get(2)); string(got) != "the second" || must.Get(s.Get(4)) != nil {
		t.Errorf("instance 2 is %q", got)
	}
	if highest, _ := s.Highest(); highest != 300 || !slices.Equal(s.Spans(), []engine.Span{{First: 1, Last: 3}, {First: 300, Last: 300}}) {
		t.Errorf("highest %d, spans %v", highest, s.Spans())
	}
}

func TestDamageIsNamed(t *testing.T) {
	path := filled(t)
	if err := os.WriteFile(path, bytes.ReplaceAll(must.Get(os.ReadFile(path)), []byte("second"), []byte("secant")), 0o600); err != nil {
		t.Fatal(err)
	}
	s := must.Get(Open(path, true))
	defer func() { _ = s.Close() }()
	if _, err := s.Get(2); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
}

func TestFormat(t *testing.T) {
	path := filled(t)
	db := must.Get(bbolt.Open(path, 0o600, nil))
	var dump bytes.Buffer
	err := db.Update(func(tx *bbolt.Tx) error {
		_ = tx.Bucket(bucket).ForEach(func(k, v []byte) error {
			fmt.Fprintf(&dump, "%s %x %x\n", bucket, k, v)
			return nil
		})
		must.Get(tx.CreateBucket([]byte("decisions/2")))
		return tx.DeleteBucket(bucket)
	})
	if err != nil || db.Close() != nil {
		t.Fatal(err)
	}
	golden.Check(t, "store.txt", dump.Bytes())
	if _, err := Open(path, true); err == nil || !strings.Contains(err.Error(), "decisions/2") {
		t.Errorf("a later format gave %v", err)
	}
}

func TestSpansMatchASet(t *testing.T) {
	for seed := range 200 {
		var spans []engine.Span
		set := map[consensus.Instance]bool{}
		for _, i := range rapid.SliceOf(rapid.Int64Range(-8, 24)).Example(seed) {
			// The negative ones wrap round to the top of the range.
			spans, set[consensus.Instance(i)] = withInstance(spans, consensus.Instance(i)), true
		}
		for k := consensus.Instance(math.MaxUint64 - 10); k != 30; k++ {
			if _, found := locate(spans, k); found != set[k] {
				t.Fatalf("seed %d: %v is wrong about %d", seed, spans, k)
			}
		}
		for i := 1; i < len(spans); i++ {
			if spans[i].First <= spans[i-1].Last+1 {
				t.Fatalf("seed %d: spans touch in %v", seed, spans)
			}
		}
	}
}
