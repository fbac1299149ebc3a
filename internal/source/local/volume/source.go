// Package volume backs up and restores a block device or an image file.
//
// A backup reads every block that is not in a hole, because nothing in a volume's
// metadata says what changed. A restore checks its target before it writes, and leaves
// it equal to the volume, zeros included.
package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// A block size is a power of two within these limits.
const (
	MinBlockSize     = 64 << 10
	DefaultBlockSize = 1 << 20
	MaxBlockSize     = 8 << 20
)

// IsBlockSize reports whether a volume can be cut into blocks of size bytes.
func IsBlockSize(size int64) bool {
	return size >= MinBlockSize && size <= MaxBlockSize && size&(size-1) == 0
}

// itemID is the ID of a backup's only item.
const itemID = "volume"

// Options say how a Source reads. The zero value gives the defaults.
type Options struct {
	BlockSize int64
	// Force reads a volume although it is being written to.
	Force bool
	// AllowEmpty accepts an image that had content and now has 0 bytes.
	AllowEmpty bool
	Snapshot   snapshot.Commands
}

// Source reads one volume. It makes one backup and must then be closed.
type Source struct {
	path     string
	options  Options
	snapshot *snapshot.Snapshot
	volume   *volume
}

// New checks the options. It reads nothing yet.
func New(path string, options Options) (*Source, error) {
	size := cmp.Or(options.BlockSize, DefaultBlockSize)
	if !IsBlockSize(size) {
		return nil, fmt.Errorf("the block size must be a power of two from 64KiB to 8MiB, not %d bytes", size)
	}
	options.BlockSize = size
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	return &Source{path: path, options: options, snapshot: options.Snapshot.Of(path)}, nil
}

// Changes emits the volume as one item without a version, so it is always read.
func (s *Source) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	summary := source.Summary{Full: true}
	path, err := s.snapshot.Take(ctx)
	if err != nil {
		return summary, err
	}
	s.volume, err = open(path, os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return summary, fmt.Errorf("%s does not exist\ncheck the path, and that the device is attached", path)
	} else if err != nil {
		return summary, err
	}
	if s.volume.size == 0 && base.Totals().Bytes > 0 && !s.options.AllowEmpty {
		return summary, outcome.Emptied.Errorf("%s is empty, but had content in the last backup", path)
	}
	use, err := s.volume.usage()
	switch {
	case err != nil && !s.options.Force:
		return summary, outcome.VolumeUseUnknown.Errorf("find out whether %s is mounted: %w", path, err)
	case use.writes && !s.options.Force:
		return summary, outcome.VolumeInUse.Errorf("%s is %s, so a backup of it would be inconsistent", path, use.what)
	case use.writes:
		summary.Warnings = []backup.Problem{{Message: "the volume was " + use.what + ", so the backup may be inconsistent"}}
	}
	item := source.Item{
		Entry: backup.Entry{
			ID: itemID, Name: filepath.Base(s.path), Size: s.volume.size, Modified: s.volume.info.ModTime().UTC(),
		},
		BlockSize: int(s.options.BlockSize),
		Open: func(_ context.Context, entry *backup.Entry) (io.ReadCloser, error) {
			return &reader{volume: s.volume, entry: entry, force: s.options.Force}, nil
		},
	}
	return summary, emit(source.Collection{ID: source.RootID, Complete: true, Items: []source.Item{item}})
}

// Close lets go of the volume, so that it can be removed, and then releases the
// snapshot.
func (s *Source) Close() error {
	if s.volume != nil {
		_ = s.volume.file.Close()
		s.volume = nil
	}
	return s.snapshot.Release()
}

// reader reads a volume from start to end. Its errors are fatal: the volume is
// all that the backup would hold.
type reader struct {
	volume *volume
	entry  *backup.Entry
	force  bool
	offset int64
	// Up to holeEnd there are only zeros, and from there to dataEnd is data.
	holeEnd, dataEnd int64
}

func (r *reader) Read(p []byte) (int, error) {
	v := r.volume
	if r.offset == v.size {
		return 0, r.finish()
	}
	if hole := r.Hole(); hole > 0 {
		p = p[:min(int64(len(p)), hole)]
		clear(p)
	} else {
		p = p[:min(int64(len(p)), r.dataEnd-r.offset)]
		if n, err := v.file.ReadAt(p, r.offset); errors.Is(err, io.EOF) {
			return 0, source.Fatal(fmt.Errorf("%s shrank while it was read", v.file.Name()))
		} else if err != nil {
			return 0, source.Fatal(fmt.Errorf("at byte %d: %w", r.offset+int64(n), err))
		}
	}
	r.offset += int64(len(p))
	return len(p), nil
}

// Hole implements sparse.Reader.
func (r *reader) Hole() int64 {
	if r.offset >= r.dataEnd {
		r.holeEnd, r.dataEnd = r.volume.nextData(r.offset)
	}
	return max(0, r.holeEnd-r.offset)
}

// Skip implements sparse.Reader.
func (r *reader) Skip(n int64) error {
	r.offset += n
	return nil
}

// Close leaves the volume open, for its Source to close.
func (*reader) Close() error { return nil }

// finish catches a writer that no mount table shows, such as a virtual machine.
func (r *reader) finish() error {
	v := r.volume
	if v.isDevice() {
		return io.EOF
	}
	now, err := v.file.Stat()
	switch {
	case err != nil:
		return source.Fatal(err)
	case now.Size() == v.size && now.ModTime().Equal(v.info.ModTime()):
		return io.EOF
	case r.force:
		r.entry.Note = "it changed while it was read, and may be inconsistent"
		return io.EOF
	default:
		return source.Fatal(outcome.VolumeChanged.Errorf("%s changed while it was read", v.file.Name()))
	}
}
