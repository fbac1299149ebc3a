package files

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// maxEarlyEntries bounds the memory of a HeadStart, at some 130 bytes each.
	maxEarlyEntries = 200_000
	// maxEarlyAge is how long a listing is used. The repository may take long to open,
	// as when somebody has to type its passphrase.
	maxEarlyAge = 5 * time.Second
)

// HeadStart lists a tree while the repository is being opened, which keeps only one core
// busy. It goes where the backup will go, and decides nothing: the backup's own walk takes
// from it the answers that it would otherwise ask the system for. A file that
// is then read is looked at again when it is opened, and is stored and trusted by that look.
type HeadStart struct {
	path  string
	began time.Time
	stop  context.CancelFunc
	// done is closed when the listing has ended.
	done chan struct{}

	mu sync.Mutex
	// listings are by the ID of their directory, and entries counts their names.
	listings map[string]*dirListing
	entries  int
}

// dirListing is what the system has said of one directory.
type dirListing struct {
	made time.Time
	// of describes the directory before it was listed.
	of    fileStat
	names []string
	// plain goes with names, or is nil. It describes the regular files without extended
	// attributes, and is zero for the others.
	plain []fileStat
}

// plainFile returns what is known of a name, by its position.
func (l *dirListing) plainFile(i int) (m fileStat, known bool) {
	if l.plain == nil {
		return m, false
	}
	return l.plain[i], l.plain[i].is(typeRegular)
}

// StartEarly begins to list a tree, for Options.HeadStart. It returns nil if that would not
// help, or if the backup will read a snapshot. Errors are left to the backup.
func StartEarly(ctx context.Context, path string, options Options) *HeadStart {
	spareCores := runtime.GOMAXPROCS(0) - 1
	s, err := New(path, options)
	if err != nil || spareCores == 0 || options.Snapshot != (snapshot.Commands{Timeout: options.Snapshot.Timeout}) {
		return nil
	}
	ctx, stop := context.WithTimeout(ctx, maxEarlyAge)
	early := &HeadStart{path: s.path, began: time.Now(), stop: stop, done: make(chan struct{}), listings: map[string]*dirListing{}}
	go func() {
		defer close(early.done)
		defer stop()
		defer s.Close()
		w := s.newWalk(noBase{}, func(source.Collection) error { return nil })
		w.rehearsal, w.workerLimit = early, spareCores
		_, _ = s.list(ctx, w)
	}()
	return early
}

// Since returns a time before every listing that a backup of a path can still take from e. That
// backup has each change made before it. It is zero if e is nil or of another path.
func (e *HeadStart) Since(path string) time.Time {
	if e == nil || e.path != path {
		return time.Time{}
	}
	now := time.Now()
	return now.Add(-min(now.Sub(e.began), maxEarlyAge))
}

// rehearse notes what a backup would ask about something that is not a directory.
func (l *dirListing) rehearse(h *handle, i int, m *fileStat) {
	if !m.is(typeRegular) {
		return
	}
	if xattrs, err := h.xattrs(l.names[i]); err == nil && len(xattrs) == 0 {
		l.plain[i] = *m
	}
}

func (e *HeadStart) keep(id string, l *dirListing) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.listings[id], e.entries = l, e.entries+len(l.names)
	if e.entries >= maxEarlyEntries {
		e.stop()
	}
}

// take returns a directory's listing, unless that is old or the directory has changed since.
func (e *HeadStart) take(v *dirVisit) *dirListing {
	if e == nil {
		return nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	l := e.listings[v.id]
	delete(e.listings, v.id)
	if l == nil || time.Since(l.made) > maxEarlyAge || l.of.identity != v.stat.identity || !l.of.sameContent(&v.stat) {
		return nil
	}
	return l
}

// noBase is the base of a first backup.
type noBase struct{}

func (noBase) State() []byte                                            { return nil }
func (noBase) Full() bool                                               { return true }
func (noBase) Totals() backup.Totals                                    { return backup.Totals{} }
func (noBase) Children(context.Context, string) ([]backup.Entry, error) { return nil, nil }
func (noBase) Failed(context.Context) ([]source.Known, error)           { return nil, nil }

func (noBase) Item(context.Context, string) (source.Known, bool, error) {
	return source.Known{}, false, nil
}

func (noBase) Folder(context.Context, string) (source.Known, bool, error) {
	return source.Known{}, false, nil
}
