// Package export writes a backup's tree into a directory or a zip archive.
//
// No name in a backup can steer a write outside the destination, and nothing
// that is there already is overwritten.
package export

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var (
	localRules = names.Rules{UTF8: runtime.GOOS != "linux", Windows: runtime.GOOS == "windows"}
	foldsCase  = runtime.GOOS == "windows" || runtime.GOOS == "darwin"

	errTaken = errors.New("something else of that name is there already, and was kept: export into an empty directory")
)

const markerNote = "not exported: it has no content"

// Directory is a Target that writes into the directory at this path.
type Directory string

// Root creates the directory if need be.
func (d Directory) Root(context.Context, source.Stored) (source.Folder, error) {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(string(d))
	if err != nil {
		return nil, err
	}
	return &directory{root: root}, nil
}

type directory struct {
	root   *os.Root
	parent *directory
	name   string
	entry  backup.Entry
	// unfinished says that the directory is this export's, or an interrupted one's, and
	// is still to get its mode.
	unfinished bool
	notes      []string

	folded foldedNames
	probe  sync.Once
	folds  bool
}

// unfinishedMode keeps others out of a directory while it is filled. The sticky bit,
// which means nothing on a private directory, tells a later run that it is not done.
const unfinishedMode = fs.ModeSticky | 0o700

// diskPeriod is what a count of nanoseconds can hold.
var diskPeriod = period{time.Unix(0, math.MinInt64).Add(time.Second), time.Unix(0, math.MaxInt64).Add(-time.Second)}

func (d *directory) nameFor(s source.Stored) (string, []string) {
	name := localRules.Safe(s.Name, s.ID, s.UniqueName != s.Name)
	if foldsCase || s.Lookalike && d.foldsNames() {
		return d.folded.claim(name, s)
	}
	return name, nil
}

// foldsNames finds out whether the disk takes lookalikes for one name, as a USB stick
// or a Windows share does on any system.
func (d *directory) foldsNames() bool {
	d.probe.Do(func() {
		name := ".tidemark-É" + rand.Text()
		if d.root.Mkdir(name, 0o700) != nil {
			return
		}
		for _, like := range []string{strings.Replace(name, "t", "T", 1), norm.NFD.String(name)} {
			_, err := d.root.Lstat(like)
			d.folds = d.folds || err == nil
		}
		_ = d.root.Remove(name) // It is empty, and harms nothing.
	})
	return d.folds
}

func (d *directory) Subfolder(_ context.Context, folder source.Stored) (source.Folder, error) {
	sub := &directory{parent: d, entry: folder.Entry}
	sub.name, sub.notes = d.nameFor(folder)
	mode := fs.ModePerm
	if folder.POSIX != nil {
		mode = unfinishedMode.Perm()
	}
	err := d.root.Mkdir(sub.name, mode)
	switch {
	case errors.Is(err, fs.ErrExist):
		info, err := d.root.Lstat(sub.name)
		if err != nil || !info.IsDir() {
			return nil, errTaken
		}
		sub.unfinished = folder.POSIX != nil && info.Mode()&(fs.ModeSticky|fs.ModePerm) == unfinishedMode
	case err != nil:
		return nil, writeError(err)
	case folder.POSIX != nil:
		sub.unfinished = true
		_ = d.root.Chmod(sub.name, unfinishedMode) // Close names a disk that has no modes.
	}
	sub.root, err = d.root.OpenRoot(sub.name)
	if err != nil {
		return nil, err
	}
	return sub, nil
}

func (d *directory) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	if item.Open == nil {
		return source.Result{Action: source.Kept, Notes: []string{markerNote}}, nil
	}
	content, err := item.Open(ctx)
	if err != nil {
		return source.Result{}, err
	}
	defer content.Close()

	name, notes := d.nameFor(item)
	if info, err := d.root.Lstat(name); err == nil {
		// Finding the same content lets an interrupted export be run again.
		return source.Result{Action: source.Kept}, d.compare(ctx, name, info, item, content)
	}
	modified, redated := diskPeriod.nearest(item.Modified)
	var unset []string
	if item.Kind == backup.Symlink {
		unset, err = d.link(name, modified, content)
	} else {
		unset, err = d.write(ctx, name, item.Entry, modified, content)
	}
	return source.Result{Action: source.Created, Notes: slices.Concat(notes, redated, unset)}, writeError(err)
}

func (d *directory) link(name string, modified time.Time, content io.Reader) (notes []string, err error) {
	target, err := io.ReadAll(content)
	if err == nil {
		err = d.root.Symlink(string(target), name)
	}
	if err != nil {
		return nil, err
	}
	if err := dateLink(d.root, name, modified); err != nil {
		notes = []string{"the link did not get its time: " + err.Error()}
	}
	return notes, nil
}

// write gives a file its name only once it is whole.
func (d *directory) write(ctx context.Context, name string, entry backup.Entry, modified time.Time, content io.Reader) (notes []string, err error) {
	const setID = fs.ModeSetuid | fs.ModeSetgid
	temporary, mode := ".tidemark-"+rand.Text(), modeOf(entry, 0o666)
	file, err := d.root.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode.Perm())
	if err != nil {
		return nil, err
	}
	err = copyContent(ctx, file, content, entry)
	if entry.POSIX != nil {
		// The umask has had its say in the mode so far.
		notes = modeNote(file.Chmod(mode &^ setID))
	}
	if mode&setID != 0 {
		notes = append(notes, "exported without its setuid and setgid bits, since it now belongs to you")
	}
	err = cmp.Or(err, file.Close())
	if err == nil {
		err = d.root.Chtimes(temporary, modified, modified)
	}
	if err == nil {
		// A link, unlike a rename, fails if the name was taken meanwhile. Not
		// every file system has links.
		err = d.root.Link(temporary, name)
		if errors.Is(err, fs.ErrExist) {
			err = errTaken
		} else if err != nil {
			err = d.root.Rename(temporary, name)
		}
	}
	_ = d.root.Remove(temporary) // It is gone already after a rename.
	return notes, err
}

// copyContent leaves holes for the zeros of a large file, unless that is known to have had none.
func copyContent(ctx context.Context, file *os.File, content io.Reader, entry backup.Entry) error {
	if _, knowsHoles := content.(sparse.Reader); !knowsHoles || entry.POSIX != nil && !entry.POSIX.Sparse {
		_, err := io.Copy(file, content)
		return err
	}
	size, err := sparse.Copy(ctx, content, make([]byte, 256<<10), sparse.AllBlank, func(data []byte, offset int64) error {
		return sparse.WriteAt(file, data, offset)
	})
	if err != nil {
		return err
	}
	return file.Truncate(size)
}

func modeNote(err error) []string {
	if err == nil {
		return nil
	}
	return []string{"it did not get its mode: " + err.Error()}
}

// compare returns errTaken unless name holds content.
func (d *directory) compare(ctx context.Context, name string, info fs.FileInfo, item source.Stored, content io.Reader) error {
	var existing io.Reader
	if item.Kind == backup.Symlink {
		target, err := d.root.Readlink(name)
		if err != nil {
			return errTaken
		}
		existing = strings.NewReader(target)
	} else {
		if !info.Mode().IsRegular() {
			return errTaken
		}
		file, err := d.root.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		existing = file
		if sparse.MayHaveHoles(info) {
			existing = sparse.NewFile(file, info.Size())
		}
	}
	if same, err := sparse.Equal(ctx, existing, content); same || err != nil {
		return err
	}
	return errTaken
}

// Close gives the directory its time and its mode. After an interrupt it leaves the
// mode to the next run, which may have more to write there.
func (d *directory) Close(ctx context.Context) (source.Result, error) {
	err := d.root.Close()
	if d.parent == nil {
		return source.Result{}, err
	}
	modified, notes := diskPeriod.nearest(d.entry.Modified)
	err = cmp.Or(err, d.parent.root.Chtimes(d.name, modified, modified))
	if d.unfinished && ctx.Err() == nil {
		notes = append(notes, modeNote(d.parent.root.Chmod(d.name, modeOf(d.entry, 0)))...)
	}
	return source.Result{Notes: append(d.notes, notes...)}, err
}

// writeError ends the export when the disk is full.
func writeError(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return source.Fatal(fmt.Errorf("%w\nmake room, or export to another disk, then run the export again", err))
	}
	return err
}
