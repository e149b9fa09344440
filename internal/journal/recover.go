package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
)

// recover indexes the file's frames, and trims what a crash left unfinished.
func (j *Journal) recover(f *os.File) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := j.checkHeader(info.Size()); err != nil {
		return err
	}
	written, err := j.withoutZeros(info.Size())
	if err != nil {
		return err
	}
	if err := j.scan(written); err != nil {
		return err
	}
	if cut := info.Size() - j.size; cut > 0 {
		j.options.Logger.Warn("the journal's last record was cut short before it could be sent; trimming it", "file", j.path, "bytes", cut)
		if err := f.Truncate(j.size); err != nil {
			return err
		}
	}
	// The last run may have died between a write and its sync, and the node is
	// about to send what it reads here.
	return j.sync(f)
}

func (j *Journal) checkHeader(size int64) error {
	if size < int64(headerSize) {
		return j.damaged(size, errors.New("the header is cut short"))
	}
	head, err := j.read(extent{0, int64(headerSize)})
	if err != nil {
		return err
	}
	network := consensus.Hash(head[len(magic)+1:])
	switch {
	case !bytes.HasPrefix(head, []byte(magic)):
		return j.damaged(0, errors.New("it does not begin as a journal does"))
	case !summed(head):
		return j.damaged(0, errChecksum)
	case head[len(magic)] != version:
		return fmt.Errorf("the journal %s has version %d, and this program reads version %d", j.path, head[len(magic)], version)
	case network != j.options.Network:
		return &NetworkError{j.path, network, j.options.Network}
	}
	return nil
}

// withoutZeros is the size less any zeros at the end. A power cut leaves those
// when the file's length reached the disk and its contents did not.
func (j *Journal) withoutZeros(size int64) (int64, error) {
	for size > int64(headerSize) {
		start := max(int64(headerSize), size-4096)
		data, err := j.read(extent{start, size - start})
		if err != nil {
			return 0, err
		}
		if size = start + int64(len(bytes.TrimRight(data, "\x00"))); size > start {
			break
		}
	}
	return size, nil
}

// scan leaves j.size after the last whole frame. A whole frame that is wrong is
// damage even at the end of the file: it may have been synced, and its ticket sent.
func (j *Journal) scan(end int64) error {
	j.frames = map[consensus.Instance][]extent{}
	for j.size = int64(headerSize); end-j.size >= prefixSize; {
		prefix, err := j.read(extent{j.size, prefixSize})
		if err != nil {
			return err
		}
		size, err := frameSize(prefix)
		if err != nil {
			return j.damaged(j.size, err)
		}
		if size > end-j.size {
			break
		}
		at := extent{j.size, size}
		frame, err := j.read(at)
		if err != nil {
			return err
		}
		e, err := decodeFrame(frame)
		if err != nil {
			return j.damaged(j.size, err)
		}
		j.apply(e, at)
		j.size += size
	}
	return nil
}

// Reset puts an empty journal in place of a lost one, and returns where it moved
// the damaged file, if there was one. It refuses a journal that is sound.
func Reset(path string, network consensus.Hash) (movedTo string, err error) {
	j, err := Open(path, Options{Network: network, MustExist: true})
	if err == nil {
		return "", errors.Join(fmt.Errorf("the journal %s is sound, and is left as it is", path), j.Close())
	}
	if _, lost := errors.AsType[*LostError](err); !lost {
		return "", err
	}
	movedTo = path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000000000")
	if err := os.Rename(path, movedTo); errors.Is(err, fs.ErrNotExist) {
		movedTo = ""
	} else if err != nil {
		return "", err
	}
	return movedTo, durable.Create(path, header(network), 0o600)
}
