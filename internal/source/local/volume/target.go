package volume

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// bufferSize is how much is read, compared and written at a time.
const bufferSize = 1 << 20

// Target restores a volume to a new image file, or onto an existing image or
// device. It serves one restore and must then be closed.
type Target struct {
	path   string
	dryRun bool
	// existing is nil when the image is to be created.
	existing *volume
	written  int64
}

// OpenTarget checks that path can take a volume of size bytes. It writes nothing.
func OpenTarget(path string, size int64, dryRun bool) (*Target, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	t := &Target{path: path, dryRun: dryRun}
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		// A mistyped device name would otherwise become an image in memory.
		if strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/") {
			return nil, fmt.Errorf("there is no device %s\ncheck the name, or give a path outside /dev for a new image", path)
		}
		return t, nil
	}
	flag := os.O_RDWR
	if dryRun {
		flag = os.O_RDONLY
	}
	t.existing, err = open(path, flag)
	if err != nil {
		return nil, err
	}
	if err := t.check(size); err != nil {
		_ = t.Close()
		return nil, err
	}
	return t, nil
}

func (t *Target) check(size int64) error {
	use, err := t.existing.usage()
	switch {
	case err != nil:
		return fmt.Errorf("find out whether %s is mounted: %w", t.path, err)
	case use.what != "":
		return fmt.Errorf("%s is %s\nunmount it, or restore to another destination", t.path, use.what)
	case t.existing.size < size:
		return fmt.Errorf("%s is too small: it has %d bytes, and the volume has %d\n"+
			"enlarge it, or restore to a new image file", t.path, t.existing.size, size)
	}
	return nil
}

// Overwrites reports whether the restore destroys what is at the path.
func (t *Target) Overwrites() bool { return t.existing != nil }

// Written is how many bytes of an existing image or device differed.
func (t *Target) Written() int64 { return t.written }

// Close lets go of an existing image or device.
func (t *Target) Close() error {
	if t.existing == nil {
		return nil
	}
	return t.existing.file.Close()
}

// Root returns the folder that takes the backup's one item.
func (t *Target) Root(context.Context, source.Stored) (source.Folder, error) {
	return rootFolder{t}, nil
}

type rootFolder struct{ *Target }

var errNotVolume = source.Fatal(errors.New("the backup is not that of a volume"))

func (rootFolder) Subfolder(context.Context, source.Stored) (source.Folder, error) {
	return nil, errNotVolume
}

// Close has nothing left to do: Put returns once the data is on the disk.
func (rootFolder) Close(context.Context) (source.Result, error) { return source.Result{}, nil }

func (t rootFolder) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	if item.ID != itemID || item.Open == nil {
		return source.Result{}, errNotVolume
	}
	if t.existing == nil {
		return source.Result{Action: source.Created}, source.Fatal(t.create(ctx, item))
	}
	if err := t.check(item.Size); err != nil {
		return source.Result{}, source.Fatal(err)
	}
	result := source.Result{Action: source.Replaced}
	if rest := t.existing.size - item.Size; rest > 0 {
		result.Notes = []string{fmt.Sprintf("the destination is larger than the volume: its last %d bytes stay as they are", rest)}
	}
	if t.dryRun {
		return result, nil
	}
	if err := t.overwrite(ctx, item); err != nil {
		if t.written > 0 {
			err = fmt.Errorf("%w\n%s is partly overwritten: run the restore again before using it", err, t.path)
		}
		return result, source.Fatal(err)
	}
	return result, nil
}

// create gives the image its name only once it is whole.
func (t *Target) create(ctx context.Context, item source.Stored) error {
	if t.dryRun {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(t.path), 0o777); err != nil {
		return err
	}
	image, err := os.CreateTemp(filepath.Dir(t.path), ".tidemark-*.part")
	if err != nil {
		return err
	}
	defer os.Remove(image.Name())
	defer image.Close()
	if err := image.Truncate(item.Size); err != nil {
		return err
	}
	err = eachBuffer(ctx, item, sparse.AllBlank, func(data []byte, offset int64) error { return sparse.WriteAt(image, data, offset) })
	if err != nil {
		return err
	}
	if err := errors.Join(image.Sync(), image.Close()); err != nil {
		return err
	}
	if _, err := os.Lstat(t.path); err == nil {
		return fmt.Errorf("%s appeared during the restore, and was left alone", t.path)
	}
	return os.Rename(image.Name(), t.path)
}

func (t *Target) overwrite(ctx context.Context, item source.Stored) error {
	file, present := t.existing.file, make([]byte, bufferSize)
	err := eachBuffer(ctx, item, t.existing.holeAt, func(data []byte, offset int64) error {
		// A part that cannot be read is written too, which makes a disk replace a bad sector.
		readable, _ := file.ReadAt(present[:len(data)], offset)
		return sparse.WriteRuns(file, data, offset, MinBlockSize, func(from, to int) bool {
			if to <= readable && bytes.Equal(data[from:to], present[from:to]) {
				return false
			}
			t.written += int64(to - from)
			return true
		})
	})
	if err != nil {
		return err
	}
	return file.Sync()
}

// eachBuffer passes the item's content to write, in order, but for zeros where the target is blank.
func eachBuffer(ctx context.Context, item source.Stored, blank sparse.Blank, write func(data []byte, offset int64) error) error {
	content, err := item.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	wrongSize := fmt.Errorf("the stored volume does not have its recorded size of %d bytes", item.Size)
	size, err := sparse.Copy(ctx, content, make([]byte, bufferSize), blank, func(data []byte, offset int64) error {
		if offset+int64(len(data)) > item.Size {
			return wrongSize
		}
		return write(data, offset)
	})
	if err == nil && size != item.Size {
		return wrongSize
	}
	return err
}
