package files

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// TargetOptions say how a Target restores. The zero value gives the defaults.
type TargetOptions struct {
	Collisions source.Collisions
	DryRun     bool
	// NoOwner leaves everything to the user who restores.
	NoOwner bool
	// Origin is the path that was backed up. A destination that has content
	// gets the attributes of the backup's root only if it is that directory.
	Origin string
}

// Target restores into a local directory. It serves one restore.
type Target struct {
	path    string
	options TargetOptions
	// inPlace says that the destination is the directory that was backed up.
	inPlace   bool
	links     links
	restoreID string
	temps     atomic.Int64
}

// NewTarget prepares a restore into path, which is created when needed.
func NewTarget(path string, options TargetOptions) *Target {
	options.Collisions = cmp.Or(options.Collisions, source.Skip)
	return &Target{path: path, options: options, restoreID: rand.Text()[:10], links: links{groups: map[linkKey]*linkGroup{}}}
}

// tempNamePattern matches the names that files have while they are written.
var tempNamePattern = regexp.MustCompile(`^\.tidemark-[A-Z2-7]{10}-[0-9]+\.part$`)

func (t *Target) tempName() string {
	return ".tidemark-" + t.restoreID + "-" + strconv.FormatInt(t.temps.Add(1), 10) + ".part"
}

// Root opens the destination.
func (t *Target) Root(_ context.Context, root source.Stored) (source.Folder, error) {
	f, err := t.root(root)
	if err != nil {
		return nil, source.Fatal(fmt.Errorf("restore into %s: %w", t.path, err))
	}
	return f, nil
}

func (t *Target) root(root source.Stored) (*folder, error) {
	f := &folder{target: t, entry: root.Entry}
	info, err := os.Stat(t.path)
	absent := errors.Is(err, fs.ErrNotExist)
	switch {
	case absent && t.options.DryRun:
		return f, nil
	case absent:
		err = t.create(root)
	case err == nil && !info.IsDir():
		err = outcome.NotADirectory.Errorf("it is not a directory")
	}
	if err != nil {
		return nil, err
	}
	f.dir, err = openTree(t.path)
	if err != nil {
		return nil, err
	}
	if err := f.inspectExisting(); err != nil {
		f.dir.closeTree()
		return nil, err
	}
	// An empty directory that is another user's, or is shared as /tmp is, keeps its own
	// attributes.
	lent := !absent && (!f.writable || info.Mode()&fs.ModeSticky != 0)
	t.inPlace = t.options.Origin != "" && resolved(t.options.Origin) == resolved(t.path)
	if root.POSIX != nil && (len(f.existing) == 0 && !lent || t.inPlace && t.options.Collisions.Overwrites()) {
		f.getsAttributes = true
	}
	return f, nil
}

func (t *Target) create(root source.Stored) error {
	if root.POSIX == nil {
		return os.MkdirAll(t.path, 0o777)
	}
	if err := os.MkdirAll(filepath.Dir(filepath.Clean(t.path)), 0o777); err != nil {
		return err
	}
	return os.Mkdir(t.path, fs.ModeSticky|0o700)
}

// fatalIfFull ends the restore on an error that every further file would meet too.
func fatalIfFull(err error) error {
	if isFull(err) {
		return source.Fatal(fmt.Errorf("%w\nmake room or choose another destination, then run the restore again", err))
	}
	return err
}
