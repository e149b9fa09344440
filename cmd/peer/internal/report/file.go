package report

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tombola-bft/tombola/internal/durable"
)

// A File is a path that was found fit for a page.
type File string

// NewFile checks that a page can be written to path, and changes nothing there. A run
// can take an hour, so this comes before it.
func NewFile(path string) (File, error) {
	if strings.TrimSpace(path) == "" {
		return "", errors.New("the report needs a file name, such as run.html")
	}
	target, err := probe(path)
	if err != nil {
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err
		}
		return "", fmt.Errorf("cannot write the report to %.200q: %w", path, err)
	}
	return File(target), nil
}

// probe returns where path leads, so that a link is written through and not replaced.
func probe(path string) (string, error) {
	info, err := os.Stat(path)
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return "", err
	case info.IsDir():
		return "", errors.New("it is a folder")
	case !info.Mode().IsRegular():
		return "", errors.New("it is not a regular file")
	case ext != ".html" && ext != ".htm":
		return "", errors.New("it exists, and only a file whose name ends in .html is replaced")
	case info.Mode().Perm()&0o222 == 0:
		return "", errors.New("it is read-only")
	default:
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return "", err
		}
	}
	// This is how durable.Replace begins.
	trial, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if errors.Is(err, fs.ErrNotExist) {
		return "", errors.New("its folder does not exist")
	} else if err != nil {
		return "", err
	}
	return path, errors.Join(trial.Close(), os.Remove(trial.Name()))
}

// A Page is a [Testnet] or a [Sim].
type Page interface {
	HTML() ([]byte, error)
}

// Write puts the whole page in place, or leaves the file as it was.
func (f File) Write(page Page) error {
	html, err := page.HTML()
	if err != nil {
		return err
	}
	return durable.Replace(string(f), html, 0o644)
}
