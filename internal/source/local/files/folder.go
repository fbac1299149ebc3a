package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// unfinishedMode is the mode of a directory while it is being filled. It keeps
// others out, and tells a later run that the directory's attributes are still
// to be set. The sticky bit means nothing on a private directory.
const unfinishedMode = 0o1700

// folder is a directory that is being restored into.
type folder struct {
	target *Target
	entry  backup.Entry
	// dir is nil for a directory that a dry run would have made.
	dir *dir
	// existed says that the directory was there before. existing has its names, sorted.
	existed  bool
	existing []string
	// getsAttributes says that the directory is to get the entry's attributes.
	getsAttributes bool
	// writable says that this user may change the directory's mode.
	writable bool
	// inherits says that a default ACL is passed on to whatever is made here.
	inherits bool
	notes    []string

	// A read-only directory is made writable for the first write. Close gives it mode back.
	mode     uint32
	unlock   sync.Once
	unlocked bool
}

// inspectExisting looks at a directory that was there already, and clears away what an
// interrupted restore left in it.
func (f *folder) inspectExisting() error {
	h, err := f.dir.acquire()
	if err != nil {
		return err
	}
	defer f.dir.release()
	m, err := h.stat(".")
	if err != nil {
		return err
	}
	names, err := h.list()
	if err != nil {
		return err
	}
	xattrs, err := h.xattrs(".")
	if err != nil {
		return err
	}
	user := os.Geteuid()
	f.existed = true
	f.mode, f.inherits = m.mode&permMask, hasXattr(xattrs, defaultACL)
	f.writable = user <= 0 || int(m.uid) == user
	f.getsAttributes = f.mode&^setGID == unfinishedMode && f.writable
	f.existing = slices.DeleteFunc(names, func(name string) bool {
		if !tempNamePattern.MatchString(name) || f.target.options.DryRun {
			return false
		}
		f.makeWritable(h)
		return h.remove(name) == nil
	})
	slices.Sort(f.existing)
	return nil
}

func (f *folder) had(name string) bool {
	_, found := slices.BinarySearch(f.existing, name)
	return found
}

func (f *folder) makeWritable(h *handle) {
	f.unlock.Do(func() {
		if f.writable && f.mode&0o200 == 0 && os.Geteuid() != 0 {
			f.unlocked = h.self().chmod(f.mode|0o200) == nil
		}
	})
}

// Subfolder merges into a directory of that name, whatever the policy.
func (f *folder) Subfolder(_ context.Context, stored source.Stored) (source.Folder, error) {
	sub := &folder{target: f.target, entry: stored.Entry}
	if f.dir == nil {
		return sub, nil
	}
	h, err := f.dir.acquire()
	if err != nil {
		return nil, err
	}
	defer f.dir.release()
	name, err := f.enter(h, sub, localName(stored.UniqueName))
	if err != nil {
		return nil, fatalIfFull(err)
	}
	sub.notes = renameNote(stored.Name, name)
	return sub, nil
}

// enter gives sub its directory, and returns the name that it has.
func (f *folder) enter(h *handle, sub *folder, name string) (string, error) {
	policy, dryRun := f.target.options.Collisions, f.target.options.DryRun
	if f.had(name) {
		m, err := h.stat(name)
		switch {
		case err != nil:
			return "", err
		case m.is(typeDir):
			sub.dir = f.dir.child(name)
			err := sub.inspectExisting()
			sub.getsAttributes = sub.getsAttributes || policy.Overwrites()
			return name, err
		case policy == source.Skip:
			return "", outcome.FileInTheWay.Errorf("the destination has a file or a link where this directory belongs")
		case policy.Overwrites() && !dryRun:
			f.makeWritable(h)
			if err := h.remove(name); err != nil {
				return "", fmt.Errorf("remove what is in the directory's place: %w", err)
			}
		}
	}
	if dryRun {
		return name, nil
	}
	f.makeWritable(h)
	name, err := firstFree(name, "", func(name string) error { return h.mkdir(name, unfinishedMode) })
	if err != nil {
		return "", fmt.Errorf("make the directory: %w", err)
	}
	sub.dir, sub.getsAttributes, sub.inherits = f.dir.child(name), true, f.inherits
	return name, nil
}

// firstFree calls claim with name and then with the names of copies, until one
// is not taken. ext is the end of name that copies keep at their end.
func firstFree(name, ext string, claim func(name string) error) (string, error) {
	const maxCopies, maxName = 10000, 255
	candidate := name
	for n := 1; ; n++ {
		err := claim(candidate)
		if !errors.Is(err, fs.ErrExist) || n > maxCopies {
			return candidate, err
		}
		suffix := " (restored)" + ext
		if n > 1 {
			suffix = fmt.Sprintf(" (restored %d)%s", n, ext)
		}
		stem := strings.TrimSuffix(name, ext)
		for len(stem)+len(suffix) > maxName {
			_, size := utf8.DecodeLastRuneInString(stem)
			stem = stem[:len(stem)-size]
		}
		candidate = stem + suffix
	}
}

func extension(name string) string {
	if ext := filepath.Ext(name); ext != name && len(ext) <= 16 {
		return ext
	}
	return ""
}

func renameNote(wanted, got string) []string {
	if wanted == got {
		return nil
	}
	return []string{fmt.Sprintf("restored as %q", got)}
}

// Close sets the directory's attributes, which would have been in the way
// before. After an interrupt it leaves them to the next run.
func (f *folder) Close(ctx context.Context) (source.Result, error) {
	result := source.Result{Notes: f.notes}
	if f.dir == nil {
		return result, nil
	}
	if f.dir.parent == nil {
		defer f.dir.closeTree()
	}
	finish := f.getsAttributes && ctx.Err() == nil && !f.target.options.DryRun
	if !finish && !f.unlocked {
		return result, nil
	}
	h, err := f.dir.acquire()
	if err != nil {
		return result, err
	}
	defer f.dir.release()
	if !finish {
		return result, h.self().chmod(f.mode)
	}
	var missing unrestored
	if !f.entry.Modified.IsZero() {
		missing.add("modification time", h.setTime(".", f.entry.Modified))
	}
	info := f.entry.POSIX
	if info == nil {
		missing.add("mode", h.self().chmod(0o700))
	} else {
		if f.inherits || f.existed {
			dropACLs(h, info.Xattrs, &missing)
		}
		if len(info.Xattrs) > 0 {
			f.makeWritable(h)
		}
		f.target.applyAttributes(h.self(), info, &missing)
	}
	result.Missing = missing
	return result, nil
}
