package kv

import (
	"context"
	"io"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/tombola-bft/tombola/internal/durable"
)

// Backup lets the node copy what is saved while blocks go on.
func (a *App) Backup(context.Context) (write func(ctx context.Context, dir string) error, err error) {
	return a.state.backup(), nil
}

func (p *proven) backup() func(context.Context, string) error { return p.store.Backup() }

func (f *flat) backup() func(context.Context, string) error {
	file := f.file
	if file == nil {
		return func(context.Context, string) error { return nil }
	}
	file.copying.Store(true)
	return func(ctx context.Context, dir string) error {
		defer file.copying.Store(false)
		return file.db.View(func(tx *bbolt.Tx) error {
			from, to := io.Pipe()
			written := make(chan struct{})
			go func() {
				defer close(written)
				_, err := tx.WriteTo(to)
				to.CloseWithError(err)
			}()
			err := durable.Copy(ctx, filepath.Join(dir, filepath.Base(file.db.Path())), from)
			from.CloseWithError(err)
			<-written
			return err
		})
	}
}
