package files

import (
	"context"
	"fmt"
	"sync"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// links finds the other names of a file. Each name has the whole content in the
// backup, so whichever comes first is written and the rest are linked to it.
type links struct {
	mu     sync.Mutex
	groups map[linkKey]*linkGroup
}

// linkKey includes the size and the time, so that two names of a file that changed
// between their backups are not linked.
type linkKey struct {
	link          string
	size, seconds int64
	nanoseconds   int
}

// linkGroup is the names of one file. A nil group is a file with one name.
type linkGroup struct {
	mu   sync.Mutex
	dir  *dir
	name string
	// found says that the name existed before the restore, and so may hold anything.
	// written says that this restore made it.
	found, written bool
}

func (l *links) lock(e *backup.Entry) *linkGroup {
	if e.POSIX == nil || e.POSIX.Link == "" {
		return nil
	}
	key := linkKey{e.POSIX.Link, e.Size, e.Modified.Unix(), e.Modified.Nanosecond()}
	l.mu.Lock()
	g := l.groups[key]
	if g == nil {
		g = new(linkGroup)
		l.groups[key] = g
	}
	l.mu.Unlock()
	g.mu.Lock()
	return g
}

func (g *linkGroup) unlock() {
	if g != nil {
		g.mu.Unlock()
	}
}

func (g *linkGroup) restored(in *dir, name string) {
	if g != nil {
		g.dir, g.name, g.found, g.written = in, name, false, true
	}
}

// kept records a name that the destination had, perhaps from an interrupted run.
func (g *linkGroup) kept(in *dir, name string) (notes []string) {
	switch {
	case g == nil:
	case g.dir == nil:
		g.dir, g.name, g.found = in, name, true
	case g.written:
		notes = []string{fmt.Sprintf("kept, so it is not a hard link to the restored %q", g.name)}
	}
	return notes
}

// link reports whether it made name in h another name of the group's file.
func (g *linkGroup) link(ctx context.Context, h *handle, name string, item source.Stored, missing *unrestored) bool {
	if g == nil || g.dir == nil {
		return false
	}
	from, err := g.dir.acquire()
	if err == nil {
		defer g.dir.release()
		if g.found && !matchesItem(ctx, from, g.name, item) {
			return false
		}
		g.found = false
		err = h.link(from, g.name, name)
	}
	missing.add("hard link (it is a separate copy)", err)
	return err == nil
}

// matchesItem reports whether a file is what restoring item would give.
func matchesItem(ctx context.Context, h *handle, name string, item source.Stored) bool {
	m, err := h.stat(name)
	if err != nil || !m.is(typeRegular) || m.mode != item.POSIX.Mode || m.uid != item.POSIX.UID ||
		m.size != item.Size || !m.modified.Equal(item.Modified) {
		return false
	}
	differs, err := fileDiffers(ctx, item, h, name, m.sparse)
	return err == nil && !differs
}
