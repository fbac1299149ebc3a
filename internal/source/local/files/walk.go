package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// walk is one listing of a tree.
type walk struct {
	*Source
	base        source.Base
	toEngine    func(source.Collection) error
	workers     *errgroup.Group
	workerLimit int
	mounts      *mounts
	report      report
	doubts      *doubts
	// early has listings to use. rehearsal is set in the walk that makes them, which emits no items.
	early, rehearsal *HeadStart
	// sawItem and sawContent say that the backup will hold an item, and a byte.
	sawItem, sawContent atomic.Bool
}

// dirVisit is a directory on its way through the walk.
type dirVisit struct {
	dir   *dir
	id    string
	place *source.Place
	stat  fileStat
	// xattrs and err are what the parent's listing found.
	xattrs  []backup.Xattr
	err     error
	ignores *ignoreChain
	// fileSystem is the ID of the directory where this one's device begins.
	fileSystem string
	newDevice  bool
}

// run lists the tree, or only the named file at its top.
func (w *walk) run(ctx context.Context, only string) (source.Summary, error) {
	h, err := w.top.acquire()
	if err != nil {
		return source.Summary{}, err
	}
	defer w.top.release()
	if only != "" {
		err = w.singleFile(h, only)
	} else {
		err = w.tree(ctx, h)
	}
	if err == nil {
		err = w.checkContent()
	}
	if err != nil {
		return source.Summary{}, err
	}
	state, err := w.mounts.state(&w.report)
	warnings := slices.Concat(w.doubts.warnings(), w.report.warnings())
	if w.allExcluded() {
		warnings = slices.Insert(warnings, 0, backup.Problem{Message: "the exclusions leave out every file, so this backup is empty"})
	}
	return source.Summary{State: state, Full: true, Warnings: warnings, Excluded: w.report.exclusions()}, err
}

func (w *walk) allExcluded() bool { return !w.sawItem.Load() && len(w.report.exclusions()) > 0 }

// emit hands a Collection to the engine, and tracks whether the backup has any content.
// What cannot be read counts as content, since it keeps what the base has.
func (w *walk) emit(c source.Collection) error {
	if len(c.Items) > 0 {
		w.sawItem.Store(true)
	}
	if c.Err != nil || slices.ContainsFunc(c.Items, func(item source.Item) bool { return item.Size > 0 || item.Err != nil }) {
		w.sawContent.Store(true)
	}
	return w.toEngine(c)
}

// checkContent refuses a path that has dropped to 0 bytes although names are left:
// a single file that was truncated, a directory of such files, or bare folders.
// A few such backups would let retention delete the good ones.
func (w *walk) checkContent() error {
	if w.sawContent.Load() || w.allExcluded() || w.options.AllowEmpty || w.base.Totals().Bytes == 0 {
		return nil
	}
	return outcome.Emptied.Errorf("%s is empty (0 bytes), but had content in the last backup", w.path)
}

func (w *walk) singleFile(h *handle, name string) error {
	m, err := h.stat(name)
	if err != nil {
		return fmt.Errorf("read %s: %w", w.path, err)
	}
	item := w.item(&dirVisit{dir: w.top}, h, name, &m, false)
	return w.emit(source.Collection{ID: source.RootID, Complete: true, Items: []source.Item{item}})
}

func (w *walk) tree(ctx context.Context, h *handle) (err error) {
	top := &dirVisit{dir: w.top, id: source.RootID}
	top.stat, err = h.stat(".")
	if err != nil {
		return fmt.Errorf("read %s: %w", w.path, err)
	}
	top.xattrs, top.err = h.xattrs(".")
	if above, err := identityOf(w.top.name + "/.."); err == nil {
		top.newDevice = above.device != top.stat.device
	}
	w.workers, ctx = errgroup.WithContext(ctx)
	w.workers.SetLimit(w.workerLimit)
	w.workers.Go(func() error { return w.descend(ctx, top) })
	return w.workers.Wait()
}

func (w *walk) descend(ctx context.Context, v *dirVisit) error {
	below, err := w.directory(ctx, v)
	if err != nil {
		return err
	}
	for i, child := range below {
		below[i] = nil
		if w.workers.TryGo(func() error { return w.descend(ctx, child) }) {
			continue
		}
		if err := w.descend(ctx, child); err != nil {
			return err
		}
	}
	return nil
}

// directory emits one directory and returns those in it.
func (w *walk) directory(ctx context.Context, v *dirVisit) ([]*dirVisit, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	path := v.dir.names()
	c := source.Collection{
		ID: v.id, Current: v.place, Complete: true,
		Modified: v.stat.storedTime(), Info: v.stat.info(v.xattrs),
	}
	isTop := v.place == nil
	if !isTop && v.newDevice && w.options.OneFileSystem {
		w.mounts.forget(v.id)
		w.report.exclude(path, "/ (another file system)")
		return nil, w.emit(c)
	}
	if v.err != nil {
		return nil, w.unreadable(ctx, v, c, v.err)
	}
	h, err := v.dir.acquire()
	if err != nil {
		return nil, w.unreadable(ctx, v, c, err)
	}
	defer v.dir.release()
	if !isTop && v.newDevice && h.isKernelView() {
		w.report.exclude(path, "/ (a view of the kernel)")
		return nil, w.emit(c)
	}
	listed, err := w.listingOf(v, h)
	if err != nil {
		return nil, w.unreadable(ctx, v, c, err)
	}
	names := listed.names
	if !isTop && !w.options.IncludeCaches && isCache(h, names) {
		w.report.exclude(path, "/ ("+cacheTag+")")
		return nil, nil
	}
	if err := w.checkEmptied(ctx, v, names, v.newDevice || h.isMountRoot()); err != nil {
		return nil, err
	}
	w.readIgnores(v, h, path, names)
	below, err := w.entries(ctx, v, h, path, listed, &c)
	if err != nil {
		return nil, err
	}
	if w.rehearsal != nil {
		w.rehearsal.keep(v.id, listed)
		return below, nil
	}
	if len(names) > 0 && len(below)+len(c.Items) == 0 && !isTop {
		rules, dir, _ := w.filter.judge(path, true, v.ignores.above(path))
		w.doubts.add(rules.Hollow(dir, names[0]))
	}
	return below, w.emit(c)
}

// listingOf has the names in a directory, sorted.
func (w *walk) listingOf(v *dirVisit, h *handle) (*dirListing, error) {
	if l := w.early.take(v); l != nil {
		return l, nil
	}
	l := &dirListing{made: time.Now(), of: v.stat}
	names, err := h.list()
	slices.Sort(names)
	// A directory that changes while it is listed may give a name twice.
	l.names = slices.Compact(names)
	return l, err
}

// unreadable emits a directory that keeps what the base has in it.
func (w *walk) unreadable(ctx context.Context, v *dirVisit, c source.Collection, cause error) error {
	if v.place == nil {
		return fmt.Errorf("read %s: %w", w.path, cause)
	}
	if errors.Is(cause, fs.ErrNotExist) {
		w.report.warn(v.dir.names(), "moved or deleted while the backup ran, and left out")
		return nil
	}
	if v.stat.mode == 0 {
		known, _, err := w.base.Folder(ctx, v.id)
		if err != nil {
			return err
		}
		c.Modified, c.Info = known.Modified, known.Info
	}
	w.mounts.sawUnreadable.Store(true)
	c.Complete, c.Err = false, fmt.Errorf("list the directory: %w", cause)
	return w.emit(c)
}

func (w *walk) readIgnores(v *dirVisit, h *handle, path, names []string) {
	if _, found := slices.BinarySearch(names, ignoreFile); !found || w.options.NoIgnoreFiles {
		return
	}
	rules, err := readIgnoreFile(h, ignoreFile)
	if err != nil {
		w.report.warn(append(slices.Clip(path), ignoreFile), "not applied in full: "+err.Error())
	}
	for _, doubt := range rules.Misreadings() {
		w.report.warn(append(slices.Clip(path), ignoreFile), strings.ToValidUTF8(doubt, "?"))
	}
	v.ignores = &ignoreChain{rules: rules, depth: len(path), outer: v.ignores}
}
