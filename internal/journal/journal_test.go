package journal

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

var (
	_ engine.Journal  = (*Journal)(nil)
	_ engine.Rewriter = (*Journal)(nil)
)

var quick = Options{Network: consensus.Hash{1, 2, 3}, NoSync: true}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string, options Options) *Journal {
	t.Helper()
	j, err := Open(path, options)
	check(t, err)
	t.Cleanup(func() { check(t, j.Close()) })
	return j
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "journal") }

func vote(iteration int, block []byte) []consensus.Record {
	claim := consensus.Claim{Kind: consensus.Vote, Iteration: consensus.Iteration(iteration), Value: consensus.BitValue(1)}
	return []consensus.Record{{Attempt: claim, Block: block}}
}

func lock() []consensus.Record {
	votes := consensus.Certificate{Claim: vote(1, nil)[0].Attempt, Tickets: []consensus.Ticket{{Sender: 2, Proof: []byte("proof")}}}
	commit := votes.Claim
	commit.Kind = consensus.Commit
	return []consensus.Record{{Certificate: votes}, {Attempt: commit, Certificate: votes}}
}

func wantRecords(t testing.TB, j *Journal, instance consensus.Instance, want ...[]consensus.Record) {
	t.Helper()
	if got, err := j.Records(instance); err != nil || !reflect.DeepEqual(got, slices.Concat(want...)) {
		t.Fatalf("instance %d has %d records, want %d: %v", instance, len(got), len(slices.Concat(want...)), err)
	}
}

// sample returns a journal with every kind of frame, and where its last frame begins.
func sample(t testing.TB) (data []byte, last int) {
	path := newPath(t)
	j := open(t, path, quick)
	check(t, j.Append(1, vote(1, nil)), j.Append(9, vote(1, nil)), j.ForgetBelow(2), j.Forget(9), j.Append(5, vote(1, []byte("block\x00\x00"))))
	last = int(j.size)
	check(t, j.Append(5, lock()), j.Close())
	data, err := os.ReadFile(path)
	check(t, err)
	return data, last
}

func TestFormat(t *testing.T) {
	data, _ := sample(t)
	golden.Check(t, "journal.hex", []byte(hex.Dump(data)))
	path := newPath(t)
	check(t, os.WriteFile(path, data, 0o600))
	j := open(t, path, quick)
	wantRecords(t, j, 5, vote(1, []byte("block\x00\x00")), lock())
	if got := j.Instances(); !slices.Equal(got, []consensus.Instance{5}) {
		t.Errorf("the instances are %v", got)
	}
}

func TestLastRecordCutAtAnyByteIsTrimmedWithOneWarning(t *testing.T) {
	data, last := sample(t)
	path := newPath(t)
	for cut := last + 1; cut < len(data); cut++ {
		for _, zeros := range []int{0, len(data) - cut, 5000} {
			check(t, os.WriteFile(path, append(data[:cut:cut], make([]byte, zeros)...), 0o600))
			var log bytes.Buffer
			options := quick
			options.Logger = slog.New(slog.NewTextHandler(&log, nil))
			j := open(t, path, options)
			check(t, j.Append(5, vote(2, nil)), j.Close())
			j = open(t, path, options)
			wantRecords(t, j, 5, vote(1, []byte("block\x00\x00")), vote(2, nil))
			check(t, j.Close())
			if strings.Count(log.String(), "level=WARN") != 1 || !strings.Contains(log.String(), "journal") {
				t.Fatalf("cut at %d with %d zeros, the log is %q", cut, zeros, &log)
			}
		}
	}
}

func wantLost(t *testing.T, path string, err error) {
	t.Helper()
	if _, ok := errors.AsType[*LostError](err); !ok || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), "peer reset-journal") {
		t.Fatalf("got %v, want a LostError with the file and the way on", err)
	}
}

func TestDamageAtAnyByteIsRefusedAndLeftAlone(t *testing.T) {
	data, last := sample(t)
	cases := [][]byte{nil, data[:headerSize-1], slices.Concat(data[:headerSize], make([]byte, last-headerSize), data[last:])}
	for i := range data {
		for _, mask := range []byte{0x01, 0x80} {
			damaged := slices.Clone(data)
			damaged[i] ^= mask
			cases = append(cases, damaged)
		}
	}
	path := newPath(t)
	for _, damaged := range cases {
		check(t, os.WriteFile(path, damaged, 0o600))
		_, err := Open(path, quick)
		wantLost(t, path, err)
		if after, _ := os.ReadFile(path); !bytes.Equal(after, damaged) {
			t.Fatal("the damaged file was changed")
		}
	}
}

func TestDamageWhileOpenIsNoticed(t *testing.T) {
	path := newPath(t)
	j := open(t, path, quick)
	check(t, j.Append(1, vote(1, nil)))
	_, err := j.file.WriteAt([]byte{7}, int64(headerSize+prefixSize+1))
	check(t, err)
	_, err = j.Records(1)
	wantLost(t, path, err)
}

func TestMissingBesideOtherData(t *testing.T) {
	path, options := newPath(t), quick
	options.MustExist = true
	for range 2 {
		_, err := Open(path, options)
		wantLost(t, path, err)
	}
	if moved, err := Reset(path, options.Network); err != nil || moved != "" {
		t.Fatalf("Reset gave %q, %v", moved, err)
	}
	wantRecords(t, open(t, path, options), 1)
}

func TestResetKeepsADamagedJournalAndRefusesASoundOne(t *testing.T) {
	data, _ := sample(t)
	path := newPath(t)
	check(t, os.WriteFile(path, data, 0o600))
	for _, network := range []consensus.Hash{quick.Network, {9}} {
		_, err := Reset(path, network)
		if after, _ := os.ReadFile(path); err == nil || !bytes.Equal(after, data) {
			t.Fatalf("a sound journal was reset: %v", err)
		}
	}
	data[headerSize+20] ^= 1
	check(t, os.WriteFile(path, data, 0o600))
	moved, err := Reset(path, quick.Network)
	if kept, _ := os.ReadFile(moved); err != nil || !bytes.Equal(kept, data) {
		t.Fatalf("the damaged journal was not kept: %v", err)
	}
	wantRecords(t, open(t, path, quick), 5)
}

func TestAnotherGenesisIsRefusedWithBothIDs(t *testing.T) {
	path, other := newPath(t), consensus.Hash{9}
	check(t, open(t, path, quick).Close())
	_, err := Open(path, Options{Network: other})
	if _, ok := errors.AsType[*NetworkError](err); !ok ||
		!strings.Contains(err.Error(), quick.Network.String()) || !strings.Contains(err.Error(), "our genesis of "+other.String()) {
		t.Errorf("got %v", err)
	}
}

// A faultyDisk takes only so many more bytes, and knows which of them are synced.
type faultyDisk struct {
	file
	room    int
	syncErr error

	mu                   sync.Mutex
	written, safe, syncs int64
}

func (d *faultyDisk) WriteAt(data []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := d.file.WriteAt(data[:min(len(data), d.room)], offset)
	if d.room, d.written = d.room-n, offset+int64(n); n < len(data) {
		return n, syscall.ENOSPC
	}
	return n, err
}

func (d *faultyDisk) Sync() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.safe, d.syncs = d.written, d.syncs+1
	return d.syncErr
}

func TestAFailedWriteOrSyncIsFinal(t *testing.T) {
	for want, disk := range map[error]*faultyDisk{syscall.ENOSPC: {room: 10}, syscall.EIO: {room: 1000, syncErr: syscall.EIO}} {
		path := newPath(t)
		j := open(t, path, Options{})
		check(t, j.Append(1, vote(1, nil)))
		disk.file, j.file = j.file, disk
		first := j.Append(2, lock())
		// A second sync may succeed though the kernel has dropped the pages.
		disk.room, disk.syncErr = 1000, nil
		_, read := j.Records(2)
		for _, err := range []error{first, j.Append(3, lock()), read} {
			if !errors.Is(err, want) || !strings.Contains(err.Error(), path) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		check(t, j.Close())
		wantRecords(t, open(t, path, Options{}), 1, vote(1, nil))
	}
}

func TestAppendReturnsOnlyWhatIsSynced(t *testing.T) {
	j := open(t, newPath(t), Options{})
	disk := &faultyDisk{file: j.file, room: 1 << 30}
	j.file = disk
	const writers, each = 8, 50
	var group sync.WaitGroup
	for instance := range consensus.Instance(writers) {
		group.Go(func() {
			for i := range each {
				if err := j.Append(instance, vote(i+1, nil)); err != nil {
					t.Error(err)
					return
				}
				j.mu.Lock()
				disk.mu.Lock()
				if at := j.frames[instance][i]; at.offset+at.size > disk.safe {
					t.Errorf("append %d of instance %d returned before its sync", i, instance)
				}
				disk.mu.Unlock()
				j.mu.Unlock()
			}
		})
	}
	if group.Wait(); disk.syncs > writers*each {
		t.Errorf("%d syncs for %d appends", disk.syncs, writers*each)
	}
}

func TestForgottenInstancesCannotBeVotedInAgain(t *testing.T) {
	path := newPath(t)
	j := open(t, path, quick)
	check(t, j.Append(4, lock()), j.ForgetBelow(5), j.Close())
	if err := j.Append(5, lock()); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	j = open(t, path, quick)
	if _, err := j.Records(4); !errors.Is(err, ErrForgotten) || !errors.Is(j.Append(4, lock()), ErrForgotten) {
		t.Errorf("got %v", err)
	}
}

func TestRewritingAnInstanceIsAllOrNothing(t *testing.T) {
	path := newPath(t)
	j := open(t, path, quick)
	large := vote(1, make([]byte, 100_000))
	check(t, j.Append(4, large), j.Append(5, large), j.Append(6, lock()), j.ForgetBelow(5), j.Rewrite(5, lock()), j.Append(5, vote(2, nil)))
	wantRecords(t, j, 5, lock(), vote(2, nil))
	if err := j.Rewrite(4, nil); !errors.Is(err, ErrForgotten) || j.size > 1000 {
		t.Errorf("the file has %d bytes, and a forgotten instance gives %v", j.size, err)
	}

	check(t, os.Mkdir(path+".new", 0o700))
	if j.Rewrite(5, nil) == nil || j.Append(5, vote(3, nil)) == nil {
		t.Error("the journal goes on after a failed rewriting")
	}
	check(t, j.Close())
	j = open(t, path, quick)
	wantRecords(t, j, 5, lock(), vote(2, nil))
	wantRecords(t, j, 6, lock())
}

// TestAgainstAModel appends some 35 MB, so the file is rewritten several times.
func TestAgainstAModel(t *testing.T) {
	random, path := rand.New(rand.NewPCG(1, 2)), newPath(t)
	j, model := open(t, path, quick), map[consensus.Instance][]consensus.Record{}
	var floor consensus.Instance
	for step := range 1000 {
		instance := floor + consensus.Instance(random.IntN(6))
		switch n := random.IntN(100); {
		case n < 70:
			records := vote(step+1, bytes.Repeat([]byte{byte(step)}, 1+random.IntN(100_000)))
			check(t, j.Append(instance, records))
			model[instance] = append(model[instance], records...)
		case n < 90:
			check(t, j.Forget(instance))
			delete(model, instance)
		case n < 99:
			delete(model, floor)
			floor++
			check(t, j.ForgetBelow(floor))
		default:
			check(t, j.Close())
			j = open(t, path, quick)
		}
		instance = floor + consensus.Instance(random.IntN(6))
		wantRecords(t, j, instance, model[instance])
		if info, err := os.Stat(path); err != nil || info.Size() > 2*slack {
			t.Fatalf("at step %d the file has %d bytes: %v", step, info.Size(), err)
		}
	}
}

func TestRewritingWhileOthersAppend(t *testing.T) {
	path := newPath(t)
	j := open(t, path, Options{})
	var group sync.WaitGroup
	var want []consensus.Record
	group.Go(func() {
		for i := range 40 {
			if want = append(want, vote(i+1, nil)...); j.Append(1, want[i:]) != nil {
				t.Error("an append failed")
			}
		}
	})
	for range 3 {
		check(t, j.Append(2, vote(1, make([]byte, slack))), j.Forget(2))
	}
	group.Wait()
	check(t, j.Close())
	wantRecords(t, open(t, path, Options{}), 1, want)
}

func FuzzOpen(f *testing.F) {
	data, _ := sample(f)
	f.Add(data[headerSize:])
	path := newPath(f)
	f.Fuzz(func(t *testing.T, frames []byte) {
		// Random bytes never pass a checksum, so they also go in as a payload that does.
		for _, body := range [][]byte{frames, framed(frames)} {
			check(t, os.WriteFile(path, append(header(quick.Network), body...), 0o600))
			j, err := Open(path, quick)
			if err != nil {
				wantLost(t, path, err)
				continue
			}
			for _, instance := range j.Instances() {
				if _, err := j.Records(instance); err != nil && !errors.Is(err, ErrForgotten) {
					t.Fatal(err)
				}
			}
			check(t, j.Close())
		}
	})
}

func framed(payload []byte) []byte {
	withSum := func(b []byte) []byte { return binary.BigEndian.AppendUint32(slices.Clone(b), checksum(b)) }
	return slices.Concat(withSum(binary.BigEndian.AppendUint32(nil, uint32(len(payload)))), withSum(payload), []byte{frameEnd})
}

func BenchmarkAppend(b *testing.B) {
	j := open(b, newPath(b), Options{})
	for instance := consensus.Instance(0); b.Loop(); instance++ {
		check(b, j.Append(instance, lock()), j.ForgetBelow(instance))
	}
}
