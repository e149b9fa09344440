package durable

import (
	"context"
	"errors"
	"io"
	"os"
)

// copyPiece is synced at a time, since a great backlog would hold up others' syncs.
const copyPiece = 8 << 20

// Copy writes a new private file, and syncs it but not its folder. A failure leaves a part of it.
func Copy(ctx context.Context, path string, from io.Reader) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	for copied := int64(copyPiece); err == nil && copied == copyPiece; {
		copied, err = io.Copy(file, io.LimitReader(from, copyPiece))
		err = errors.Join(err, file.Sync(), ctx.Err())
	}
	return errors.Join(err, file.Close())
}
