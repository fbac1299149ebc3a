package export

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Archive is a Zip that knows how to end. One that stops early gets no table of
// contents, and its file is removed, so that it cannot pass for whole.
type Archive struct {
	*Zip
	file lazyFile
}

// NewArchive streams to out.
func NewArchive(out io.Writer) *Archive { return &Archive{Zip: NewZip(out)} }

// NewArchiveFile writes a file that must not exist yet.
func NewArchiveFile(path string) *Archive {
	a := &Archive{file: lazyFile{path: path}}
	a.Zip = NewZip(&a.file)
	return a
}

// End is told whether the export got to its end, and what it had to leave out.
func (a *Archive) End(ended bool, gaps []backup.Problem) (err error) {
	switch {
	case !ended:
		return a.file.discard()
	case len(gaps) > 0:
		err = a.FinishIncomplete(gaps)
	default:
		err = a.Finish()
	}
	if err == nil && a.file.file != nil {
		err = errors.Join(a.file.file.Sync(), a.file.file.Close())
	}
	if err != nil {
		return errors.Join(err, a.file.discard())
	}
	return nil
}

// lazyFile is created on the first write, so that an export which selects
// nothing leaves nothing.
type lazyFile struct {
	path string
	file *os.File
}

func (f *lazyFile) Write(p []byte) (n int, err error) {
	if f.file == nil {
		if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
			return 0, err
		}
		f.file, err = os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, os.ErrExist) {
			return 0, fmt.Errorf("%s exists already\nmove it away, or export to another place", f.path)
		} else if err != nil {
			return 0, err
		}
	}
	return f.file.Write(p)
}

func (f *lazyFile) discard() error {
	if f.file == nil {
		return nil
	}
	_ = f.file.Close() // It is being thrown away.
	return os.Remove(f.path)
}
