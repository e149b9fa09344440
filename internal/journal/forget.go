package journal

import (
	"bufio"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
)

// slack is how many forgotten bytes may wait for the file to be rewritten, which
// costs two syncs.
const slack = 8 << 20

// An extent is where a frame lies in the file.
type extent struct{ offset, size int64 }

// An index finds the frames that are not forgotten. Their blocks stay on disk.
type index struct {
	frames map[consensus.Instance][]extent
	live   int64 // bytes in frames
	floor  consensus.Instance
}

func (x *index) apply(e entry, at extent) {
	switch e.kind {
	case attempts:
		x.frames[e.instance] = append(x.frames[e.instance], at)
		x.live += at.size
	case forgetOne:
		x.drop(e.instance)
	case forgetBelow:
		x.floor = max(x.floor, e.instance)
		for instance := range x.frames {
			if instance < x.floor {
				x.drop(instance)
			}
		}
	}
}

func (x *index) drop(instance consensus.Instance) {
	for _, at := range x.frames[instance] {
		x.live -= at.size
	}
	delete(x.frames, instance)
}

// Forget drops the records of an instance whose decision is durable elsewhere. A
// crash may bring them back, so a node forgets again when it starts.
func (j *Journal) Forget(instance consensus.Instance) error {
	return j.forget(entry{kind: forgetOne, instance: instance})
}

// ForgetBelow forgets every instance before this one, and from then on refuses
// them with [ErrForgotten].
func (j *Journal) ForgetBelow(instance consensus.Instance) error {
	return j.forget(entry{kind: forgetBelow, instance: instance})
}

func (j *Journal) forget(e entry) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.err != nil {
		return j.err
	}
	before := j.live
	// With nothing dropped there is nothing to write, however long a node only listens.
	if j.apply(e, extent{}); j.live == before {
		return nil
	}
	j.pending, _ = e.appendFrame(j.pending) // Only records can fail to encode.
	if j.size-j.live < max(slack, j.live) {
		return nil
	}
	if err := j.compact(entry{}); err != nil {
		return j.fail(err)
	}
	return nil
}

// Rewrite replaces the records of an instance, and is part of engine.Rewriter. It makes
// a new file: in the old one, a crash could keep the forgetting and lose the records.
func (j *Journal) Rewrite(instance consensus.Instance, records []consensus.Record) error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.usable(instance); err != nil {
		return err
	}
	j.drop(instance)
	if err := j.compact(entry{attempts, instance, records}); err != nil {
		return j.fail(err)
	}
	return nil
}

// compact replaces the file by one with only the live frames and the added records.
func (j *Journal) compact(added entry) error {
	fresh := j.path + ".new"
	f, err := os.OpenFile(fresh, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	size, err := j.copyLive(f, added)
	// Windows cannot rename a file that is open, nor onto one.
	err = errors.Join(err, j.sync(f), f.Close(), j.file.Close())
	if j.file = nil; err != nil {
		return errors.Join(err, os.Remove(fresh))
	}
	if err := os.Rename(fresh, j.path); err != nil {
		return err
	}
	if f, err = os.OpenFile(j.path, os.O_RDWR, 0); err != nil {
		return err
	}
	j.file, j.size, j.pending = f, size, nil
	if j.options.NoSync {
		return nil
	}
	return durable.SyncDir(filepath.Dir(j.path))
}

// copyLive writes a whole journal, and points the index into it.
func (j *Journal) copyLive(f io.Writer, added entry) (size int64, err error) {
	head, _ := entry{kind: forgetBelow, instance: j.floor}.appendFrame(header(j.options.Network))
	out := bufio.NewWriter(f)
	_, _ = out.Write(head) // Flush reports any error.
	size = int64(len(head))
	for _, extents := range j.frames {
		for i, at := range extents {
			if _, err := io.CopyN(out, io.NewSectionReader(j.file, at.offset, at.size), at.size); err != nil {
				return 0, err
			}
			extents[i].offset = size
			size += at.size
		}
	}
	// A frame for each, as together they may be over the limit of one.
	for i := range added.records {
		frame, err := entry{attempts, added.instance, added.records[i : i+1]}.appendFrame(nil)
		if err != nil {
			return 0, err
		}
		_, _ = out.Write(frame)
		j.apply(added, extent{size, int64(len(frame))})
		size += int64(len(frame))
	}
	return size, out.Flush()
}
