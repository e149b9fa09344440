package abci_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

// A shelf holds one snapshot. Its state's hash is its chunks, joined.
type shelf struct {
	types.BaseApplication
	snapshot *types.Snapshot
	chunks   [][]byte
	// listed is when the snapshot is ready.
	listed time.Time
	retain int64
	params *types.RequestInitChain

	offered types.ResponseOfferSnapshot_Result
	// applied are the answers to the first chunks. The rest are accepted.
	applied []types.ResponseApplySnapshotChunk
}

var final = chain.State{Height: 7, Hash: []byte("onetwo")}

func fullShelf() *shelf {
	return &shelf{
		snapshot: &types.Snapshot{Height: 7, Format: 3, Chunks: 2, Hash: []byte("hash"), Metadata: []byte("meta")},
		chunks:   [][]byte{[]byte("one"), []byte("two")},
	}
}

func emptyShelf() *shelf { return &shelf{offered: types.ResponseOfferSnapshot_ACCEPT} }

func (s *shelf) Info(context.Context, *types.RequestInfo) (*types.ResponseInfo, error) {
	return &types.ResponseInfo{LastBlockHeight: int64(s.snapshot.GetHeight()), LastBlockAppHash: bytes.Join(s.chunks, nil)}, nil
}

func (s *shelf) InitChain(_ context.Context, q *types.RequestInitChain) (*types.ResponseInitChain, error) {
	s.params = q
	return &types.ResponseInitChain{}, nil
}

func (s *shelf) Commit(context.Context, *types.RequestCommit) (*types.ResponseCommit, error) {
	return &types.ResponseCommit{RetainHeight: s.retain}, nil
}

func (s *shelf) ListSnapshots(context.Context, *types.RequestListSnapshots) (*types.ResponseListSnapshots, error) {
	if time.Now().Before(s.listed) {
		return &types.ResponseListSnapshots{}, nil
	}
	list := []*types.Snapshot{s.snapshot}
	if s.snapshot.Format > 0 { // one of a lower format, to be passed over
		list = slices.Insert(list, 0, &types.Snapshot{Height: s.snapshot.Height, Chunks: 9})
	}
	return &types.ResponseListSnapshots{Snapshots: list}, nil
}

func (s *shelf) LoadSnapshotChunk(_ context.Context, q *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	return &types.ResponseLoadSnapshotChunk{Chunk: s.chunks[q.Chunk]}, nil
}

func (s *shelf) OfferSnapshot(_ context.Context, q *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	s.snapshot, s.chunks = q.Snapshot, nil
	return &types.ResponseOfferSnapshot{Result: s.offered}, nil
}

func (s *shelf) ApplySnapshotChunk(_ context.Context, q *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	if len(s.applied) > 0 {
		reply := &s.applied[0]
		s.applied = s.applied[1:]
		return reply, nil
	}
	s.chunks = append(s.chunks, q.Chunk)
	return &types.ResponseApplySnapshotChunk{Result: types.ResponseApplySnapshotChunk_ACCEPT}, nil
}

func streamOf(ctx context.Context, app *abci.App) ([]byte, error) {
	var out bytes.Buffer
	err := must.Get(app.Snapshot(ctx, final.Height))(ctx, &out)
	return out.Bytes(), err
}

func goldenStream(t testing.TB) []byte {
	return must.Get(hex.DecodeString(string(bytes.TrimSpace(golden.Read(t, "snapshot-v1.hex")))))
}

func TestASnapshotIsCopiedOnceTheApplicationHasMadeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := fullShelf()
		s.listed = time.Now().Add(9 * time.Minute)
		golden.Check(t, "snapshot-v1.hex", []byte(hex.EncodeToString(must.Get(streamOf(t.Context(), abci.Local(s))))+"\n"))
	})
}

func TestASnapshotThatCannotBeCopiedSaysWhy(t *testing.T) {
	for want, spoil := range map[string]func(*shelf){
		"no snapshot of height 7 within 10m": func(s *shelf) { s.listed = time.Now().Add(time.Hour) },
		"of height 8 and none of 7":          func(s *shelf) { s.snapshot.Height = 8 },
		"chunk 1 of 2 is missing":            func(s *shelf) { s.chunks[1] = nil },
		"chunk of 16777217 bytes":            func(s *shelf) { s.chunks[1] = make([]byte, 16<<20+1) },
		"metadata of 4194305 bytes":          func(s *shelf) { s.snapshot.Metadata = make([]byte, 4<<20+1) },
		"it has 0 chunks":                    func(s *shelf) { s.snapshot.Chunks = 0 },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := fullShelf()
			spoil(s)
			_, err := streamOf(t.Context(), abci.Local(s))
			wantError(t, err, want)
		})
	}
}

func TestRestoreHeedsTheApplication(t *testing.T) {
	type reply = types.ResponseApplySnapshotChunk
	retry, good := reply{Result: types.ResponseApplySnapshotChunk_RETRY}, goldenStream(t)
	changed := func(at int, b byte) []byte { return slices.Concat(good[:at], []byte{b}, good[at+1:]) }
	const accept = types.ResponseOfferSnapshot_ACCEPT
	for _, c := range []struct {
		stream  []byte
		offered types.ResponseOfferSnapshot_Result
		applied []reply
		want    string
		isFalse bool
	}{
		{good, accept, nil, "", false},
		{good, accept, slices.Repeat([]reply{retry}, 4), "", false},
		{good, accept, slices.Repeat([]reply{retry}, 5), "RETRY", false},
		{good, accept, []reply{{Result: types.ResponseApplySnapshotChunk_ABORT}}, "ABORT", false},
		{good, accept, []reply{{Result: types.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}}, "RETRY_SNAPSHOT", false},
		{good, accept, []reply{{Result: types.ResponseApplySnapshotChunk_REJECT_SNAPSHOT}}, "at chunk 0", true},
		{good, accept, []reply{{Result: retry.Result, RefetchChunks: []uint32{0}}}, "at chunk 0", true},
		{good, types.ResponseOfferSnapshot_ABORT, nil, "ABORT", false},
		{good, types.ResponseOfferSnapshot_REJECT_FORMAT, nil, "REJECT_FORMAT", true},
		{changed(len(good)-1, 'x'), accept, nil, "the hash", true},
		{changed(0, 2), accept, nil, "version 2", true},
		{changed(5, 1), accept, nil, "16777218 chunks", true},
		{changed(len(good)-7, 1), accept, nil, "over the limit", true},
		{good[:len(good)-1], accept, nil, "cut short", true},
		{append(slices.Clone(good), 0), accept, nil, "bytes follow", true},
	} {
		synctest.Test(t, func(t *testing.T) {
			err := abci.Local(&shelf{offered: c.offered, applied: c.applied}).Restore(t.Context(), nil, final, bytes.NewReader(c.stream))
			if c.want != "" {
				wantError(t, err, c.want)
			}
			if c.want == "" && err != nil || errors.Is(err, chain.ErrFalseSnapshot) != c.isFalse {
				t.Errorf("%q: got %v", c.want, err)
			}
		})
	}
}

func TestARestoredApplicationGetsNoSecondOffer(t *testing.T) {
	s := fullShelf()
	s.offered = types.ResponseOfferSnapshot_ABORT
	if err := abci.Local(s).Restore(t.Context(), nil, final, bytes.NewReader(goldenStream(t))); err != nil {
		t.Error(err)
	}
}

func FuzzRestore(f *testing.F) {
	f.Add(goldenStream(f))
	f.Fuzz(func(t *testing.T, stream []byte) {
		app := abci.Local(emptyShelf())
		if err := app.Restore(t.Context(), nil, final, bytes.NewReader(stream)); err != nil {
			if !errors.Is(err, chain.ErrFalseSnapshot) {
				t.Fatal(err)
			}
		} else if again, err := streamOf(t.Context(), app); err != nil || !bytes.Equal(again, stream) {
			t.Fatalf("%x is written again as %x: %v", stream, again, err)
		}
	})
}

// A slowShelf notes calls that overlap.
type slowShelf struct {
	*shelf
	busy, overlapped atomic.Bool
}

func (s *slowShelf) work() {
	if s.busy.Swap(true) {
		s.overlapped.Store(true)
	}
	time.Sleep(time.Millisecond)
	s.busy.Store(false)
}

func (s *slowShelf) Commit(ctx context.Context, q *types.RequestCommit) (*types.ResponseCommit, error) {
	s.work()
	return s.shelf.Commit(ctx, q)
}

func (s *slowShelf) LoadSnapshotChunk(ctx context.Context, q *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	s.work()
	return s.shelf.LoadSnapshotChunk(ctx, q)
}

func TestSnapshotsAreCopiedBesideCommits(t *testing.T) {
	s, path := &slowShelf{shelf: fullShelf()}, socketPath(t)
	serve(t, path, s)
	for _, app := range []*abci.App{abci.Local(s), dial(t, path)} {
		must.Get(app.Start(t.Context(), newGenesis(1)))
		var wg sync.WaitGroup
		for _, call := range []func() error{
			func() error { return app.Commit(t.Context()) },
			func() error { return must.Get(app.Snapshot(t.Context(), 7))(t.Context(), io.Discard) },
		} {
			wg.Go(func() {
				for range 30 {
					if err := call(); err != nil {
						t.Error(err)
					}
				}
			})
		}
		if wg.Wait(); s.overlapped.Load() {
			t.Error("two calls overlapped")
		}
	}
}

func TestRetainHeightHoldsUntilTheNextCommitOrStart(t *testing.T) {
	s := fullShelf()
	app := abci.Local(s)
	for _, c := range [][2]int64{{5, 5}, {0, 0}, {-1, 0}, {6, 6}} {
		s.retain = c[0]
		if must.Do(app.Commit(t.Context())); int64(app.RetainFrom()) != c[1] {
			t.Errorf("asked for %d, it retains from %d", c[0], app.RetainFrom())
		}
	}
	if must.Get(app.Start(t.Context(), newGenesis(1))); app.RetainFrom() != 0 {
		t.Errorf("after a restart it retains from %d", app.RetainFrom())
	}
}

func TestTheApplicationIsToldTheEvidenceAgeOfItsNetwork(t *testing.T) {
	for version, want := range map[genesis.Version]int64{genesis.Version1: 100_000, genesis.Version2: 1000} {
		s := emptyShelf()
		must.Get(abci.Local(s).Start(t.Context(), must.Get(genesis.New(genesis.Options{Version: version, Validators: genesis.ValidatorsOf(nil, keys.Generate())}))))
		if got := s.params.ConsensusParams.Evidence.MaxAgeNumBlocks; got != want {
			t.Errorf("version %d: %d heights, want %d", version, got, want)
		}
	}
}
