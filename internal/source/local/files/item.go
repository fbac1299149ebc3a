package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// maxReread is the size up to which a file that changed under the reader is
	// read again. A larger one would only change again.
	maxReread = 64 << 20
	// leaseWait is a little longer than Linux gives the holder of a lease.
	leaseWait = 50 * time.Second

	changedNote = "it changed while it was read, and may be inconsistent"
)

// item describes something that is not a directory. plain says that it is known to have no
// extended attributes.
func (w *walk) item(v *dirVisit, h *handle, name string, m *fileStat, plain bool) source.Item {
	item := source.Item{Entry: backup.Entry{ID: entryID(v.id, name, false), Name: name}}
	var (
		xattrs []backup.Xattr
		err    error
	)
	if !plain {
		xattrs, err = h.xattrs(name)
	}
	if err != nil {
		item.Err = fmt.Errorf("read extended attributes: %w", err)
	}
	var target string
	switch {
	case m.is(typeRegular):
		f := &listedFile{options: &w.options, in: v, name: name}
		item.Open = f.open
	case m.is(typeSymlink):
		item.Kind = backup.Symlink
		target, err = h.readlink(name)
		if err != nil {
			item.Err = fmt.Errorf("read the link: %w", err)
		}
		item.Open = openText(target)
	default:
		item.Kind = backup.Marker
	}
	w.options.describe(&item.Entry, v, m, xattrs, target)
	if w.options.ReadAll && m.is(typeRegular) {
		item.Version = ""
	}
	return item
}

func openText(text string) func(context.Context, *backup.Entry) (io.ReadCloser, error) {
	return func(context.Context, *backup.Entry) (io.ReadCloser, error) {
		return io.NopCloser(strings.NewReader(text)), nil
	}
}

func (o *Options) describe(entry *backup.Entry, in *dirVisit, m *fileStat, xattrs []backup.Xattr, target string) {
	entry.Version = o.version(m, xattrs, target)
	entry.Modified, entry.Info = m.storedTime(), m.info(xattrs)
	if entry.Kind != backup.Marker {
		entry.Size = m.size
	}
	// A file that is mounted on its own shares no inode with its neighbours.
	if m.linked && m.device == in.stat.device {
		entry.POSIX.Link = linkID(in.fileSystem, m.inode)
	}
}

// listedFile is a regular file that the engine may ask for.
type listedFile struct {
	options *Options
	in      *dirVisit
	name    string
	opened  int
}

func (l *listedFile) open(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
	l.opened++
	h, err := l.in.dir.acquire()
	if err != nil {
		return nil, fmt.Errorf("open its directory again: %w", err)
	}
	defer l.in.dir.release()
	f, err := openWhenFree(ctx, h, l.name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, source.ErrGone
	} else if err != nil {
		return nil, fmt.Errorf("open the file: %w", err)
	}
	r := &reader{file: f, entry: entry}
	if err := l.refresh(h, r); err != nil {
		_ = f.Close()
		return nil, err
	}
	r.content = sparse.NewFile(f, r.before.size)
	r.reread = l.opened < source.Attempts-1 && r.before.size <= maxReread
	return r, nil
}

// refresh makes the entry describe the file that was opened, which may not be
// the one that was listed.
func (l *listedFile) refresh(h *handle, r *reader) (err error) {
	now := time.Now()
	r.before, err = r.file.stat()
	if err != nil {
		return err
	}
	if !r.before.is(typeRegular) {
		return errors.New("it stopped being a regular file while the backup ran")
	}
	xattrs := r.entry.POSIX.Xattrs
	if l.options.version(&r.before, xattrs, "") != r.entry.Version {
		xattrs, err = h.xattrs(l.name)
		if errors.Is(err, fs.ErrNotExist) {
			return source.ErrGone
		} else if err != nil {
			return fmt.Errorf("read extended attributes: %w", err)
		}
		l.options.describe(r.entry, l.in, &r.before, xattrs, "")
	}
	if r.before.mayChangeUnseen(now) {
		r.entry.Version = ""
	}
	return nil
}

func openWhenFree(ctx context.Context, h *handle, name string) (file, error) {
	const pause = 20 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		f, err := h.open(name)
		if !isLeased(err) || waited >= leaseWait || ctx.Err() != nil {
			return f, err
		}
		time.Sleep(pause)
	}
}

// reader reads a file, and checks at the end that it has not changed meanwhile.
type reader struct {
	file    file
	content *sparse.File
	entry   *backup.Entry
	before  fileStat
	read    int64
	reread  bool
	end     error
}

func (r *reader) Read(p []byte) (int, error) {
	if r.end != nil {
		return 0, r.end
	}
	n, err := r.content.Read(p)
	r.read += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, fmt.Errorf("read the file: %w", err)
	}
	// A short read that ends at the known size saves the call that finds EOF.
	atEnd := err != nil || n < len(p) && r.read == r.before.size
	if !atEnd && r.read <= r.before.size {
		return n, nil
	}
	// Stopping at the first sign of growth keeps a busy log from being endless.
	switch after, err := r.file.stat(); {
	case err != nil:
		r.end = fmt.Errorf("read the file: %w", err)
	case r.before.sameContent(&after):
		if atEnd {
			r.end = io.EOF
		}
	case r.reread:
		r.end = source.ErrAgain
	default:
		r.entry.Version, r.entry.Note = "", changedNote
		r.end = io.EOF
	}
	return n, r.end
}

// Hole implements sparse.Reader. A write into a hole meanwhile is noticed at the end, like any other.
func (r *reader) Hole() int64 {
	if !r.before.sparse || r.end != nil {
		return 0
	}
	return r.content.Hole()
}

// Skip implements sparse.Reader.
func (r *reader) Skip(n int64) error {
	if err := r.content.Skip(n); err != nil {
		return fmt.Errorf("read the file: %w", err)
	}
	r.read += n
	return nil
}

func (r *reader) Close() error { return r.file.Close() }
