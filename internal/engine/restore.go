package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// RestoreOptions say what to restore, and how.
type RestoreOptions struct {
	Filter
	// Parallel is how many items are restored at once.
	Parallel int
	Progress *Progress
	// Each is called for every item that the target handled, one at a time.
	Each func(at *tree.Located, result source.Result)
}

// Report is the outcome of a restore or an export.
type Report struct {
	Created  int64 `json:"created"`
	Replaced int64 `json:"replaced"`
	Copied   int64 `json:"copied"`
	// Moved counts the items that were elsewhere in the resource, and were put back.
	Moved   int64 `json:"moved"`
	Skipped int64 `json:"skipped"`
	// Differs counts those of the skipped items that are not what the backup has,
	// and Differing has their paths.
	Differs   int64    `json:"differs"`
	Differing []string `json:"differing,omitempty"`
	// Bytes is the size of the items that were neither skipped nor moved.
	Bytes int64 `json:"bytes"`
	// Errors names everything selected that did not come back as it was.
	Errors   []backup.Problem `json:"errors"`
	Warnings []backup.Problem `json:"warnings"`
}

// Written counts the items that were put in place, in whichever way.
func (r Report) Written() int64 { return r.Created + r.Replaced + r.Copied + r.Moved }

// Restore gives a target all of the selection that is intact, and names the rest
// in the Report. An error means that it stopped early.
func (e *Engine) Restore(ctx context.Context, saved Saved, target source.Target, opts RestoreOptions) (Report, error) {
	t, err := e.Open(ctx, saved)
	if err != nil {
		return EmptyReport(), err
	}
	return e.restoreFrom(ctx, target, opts, func(r *restore) error {
		if len(opts.Folders) == 0 && !opts.picksItems() {
			r.enter(t.Top())
			// Warn of the backup's errors that belong to no entry, such as a refused part of a site.
			for _, problem := range saved.Errors {
				if problem.Path == "" && t.Root.Error == "" {
					r.addToReport(t.Top(), source.Result{Notes: []string{"the backup is partial: " + problem.Message}}, nil)
				}
			}
		}
		return Walk(r.ctx, t, opts.Filter, r)
	})
}

// EmptyReport is that of a restore that handled nothing.
func EmptyReport() Report { return Report{Errors: []backup.Problem{}, Warnings: []backup.Problem{}} }

// restoreFrom restores the entries that feed visits.
func (e *Engine) restoreFrom(ctx context.Context, target source.Target, opts RestoreOptions, feed func(*restore) error) (Report, error) {
	r := &restore{repo: e.repo, explain: e.Explain, target: target, versions: versionsFor(target), opts: opts, report: EmptyReport()}
	r.opts.Progress = cmp.Or(opts.Progress, new(Progress))
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	defer r.cancel(nil)

	// The walk runs ahead of the workers, so that folders exist by the time
	// their items' turn comes.
	parallel := cmp.Or(opts.Parallel, DefaultParallel)
	r.queue, r.folderSlots = make(chan restoreTask, 16*parallel), make(chan struct{}, parallel)
	var workers sync.WaitGroup
	for range parallel {
		workers.Go(func() {
			for task := range r.queue {
				r.put(task)
			}
		})
	}
	err := feed(r)
	r.leaveTo(0)
	close(r.queue)
	workers.Wait()
	r.folderWorkers.Wait()

	for _, problems := range [][]backup.Problem{r.report.Errors, r.report.Warnings} {
		slices.SortStableFunc(problems, func(a, b backup.Problem) int { return strings.Compare(a.Path, b.Path) })
	}
	slices.Sort(r.report.Differing)
	return r.report, cmp.Or(context.Cause(r.ctx), err)
}

type restore struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	repo     *store.Repo
	explain  func(error) string
	target   source.Target
	opts     RestoreOptions
	versions VersionChoice

	queue chan restoreTask
	// folderSlots bounds the folders being created, and folderWorkers waits for them.
	folderSlots   chan struct{}
	folderWorkers sync.WaitGroup
	// path holds the folders from the root to where the walk is.
	path []*targetFolder

	mu     sync.Mutex
	report Report
}

type restoreTask struct {
	at        *tree.Located
	in        *targetFolder
	lookalike bool
}

// targetFolder is a folder of the target, perhaps still being created.
type targetFolder struct {
	at     *tree.Located
	parent *targetFolder
	// users is a reference count: one for the walk, one for the creation, and one for
	// each unfinished item and subfolder.
	users atomic.Int64
	// folder is set, unless its creation failed, before ready is closed.
	ready  chan struct{}
	folder source.Folder
	// lookalike is that of source.Stored. met has the hashes of the folded names that
	// the walk has met in the folder.
	lookalike bool
	met       map[uint64]bool
	// versioned has the items whose earlier versions are still to be added.
	versioned []*tree.Located
}

var nameSeed = maphash.MakeSeed()

// meet reports whether the walk has met the like of an entry's name in the folder.
func (f *targetFolder) meet(at *tree.Located) bool {
	hash := maphash.String(nameSeed, match.Fold(at.UniqueName()))
	again := f.met[hash]
	f.met[hash] = true
	return again
}

// enter moves the walk to a folder, starting to create whatever leads there.
func (r *restore) enter(at *tree.Located) *targetFolder {
	var chain []*tree.Located
	for step := at; step != nil; step = step.Parent {
		chain = append(chain, step)
	}
	slices.Reverse(chain)
	shared := 0
	for shared < min(len(chain), len(r.path)) && chain[shared].ID == r.path[shared].at.ID {
		shared++
	}
	r.leaveTo(shared)
	for _, step := range chain[shared:] {
		f := &targetFolder{at: step, ready: make(chan struct{}), met: map[uint64]bool{}}
		f.users.Store(2)
		if len(r.path) > 0 {
			f.parent = r.path[len(r.path)-1]
			f.parent.users.Add(1)
			f.lookalike = f.parent.meet(step)
		}
		r.path = append(r.path, f)
		r.folderSlots <- struct{}{}
		r.folderWorkers.Go(func() {
			r.create(f)
			close(f.ready)
			<-r.folderSlots
			r.release(f)
		})
	}
	return r.path[len(r.path)-1]
}

func (r *restore) leaveTo(depth int) {
	for len(r.path) > depth {
		r.addEarlierVersions(r.path[len(r.path)-1])
		r.release(r.path[len(r.path)-1])
		r.path = r.path[:len(r.path)-1]
	}
}

func (r *restore) create(f *targetFolder) {
	var folder source.Folder
	var err error
	if f.parent == nil {
		folder, err = r.target.Root(r.ctx, r.stored(f.at, false))
		err = source.Fatal(err)
	} else {
		if !r.await(f.parent) {
			return
		}
		folder, err = f.parent.folder.Subfolder(r.ctx, r.stored(f.at, f.lookalike))
		if err != nil && !source.IsFatal(err) {
			err = fmt.Errorf("folder not restored, nor anything in it: %w", err)
		}
	}
	r.addToReport(f.at, source.Result{}, err)
	if err == nil {
		f.folder = folder
	}
}

// await waits for a folder's creation, and reports whether to restore into it.
func (r *restore) await(f *targetFolder) bool {
	<-f.ready
	return f.folder != nil && r.ctx.Err() == nil
}

// release closes a folder once its last user is done, and so on upwards.
func (r *restore) release(f *targetFolder) {
	for ; f != nil && f.users.Add(-1) == 0; f = f.parent {
		if f.folder != nil {
			result, err := f.folder.Close(r.ctx)
			r.addToReport(f.at, result, err)
		}
	}
}

// Entry implements Visitor.
func (r *restore) Entry(at *tree.Located) error {
	if at.Error != "" {
		r.addToReport(at, source.Result{}, errors.New("in the backup: "+Gap(at.Entry)))
	}
	if at.IsFolder() {
		r.enter(at)
		return nil
	}
	if r.versions.Only != "" {
		at = r.chosenVersion(at)
	}
	if at == nil || !at.Held() {
		return nil
	}
	in := r.enter(at.Parent)
	r.enqueue(at, in, in.meet(at))
	if r.versions.All && at.Parts != nil {
		in.versioned = append(in.versioned, at)
	}
	return nil
}

func (r *restore) enqueue(at *tree.Located, in *targetFolder, lookalike bool) {
	in.users.Add(1)
	r.opts.Progress.Queued.Add(1)
	r.queue <- restoreTask{at, in, lookalike}
}

// Unreadable implements Visitor.
func (r *restore) Unreadable(folder *tree.Located, err error) error {
	r.addToReport(folder, source.Result{}, err)
	return nil
}

func (r *restore) put(task restoreTask) {
	defer r.release(task.in)
	defer r.opts.Progress.Done.Add(1)
	if !r.await(task.in) {
		return
	}
	item := r.stored(task.at, task.lookalike)
	result, err := task.in.folder.Put(r.ctx, item)
	r.addToReport(task.at, result, err)
	if err != nil {
		return
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	switch result.Action {
	case source.Kept:
		r.report.Skipped++
		if result.Differs {
			r.report.Differs++
			r.report.Differing = append(r.report.Differing, names.UTF8(item.Path))
		}
	case source.Moved:
		r.report.Moved++
	case source.Replaced:
		r.report.Replaced++
	case source.Copied:
		r.report.Copied++
	default:
		r.report.Created++
	}
	if result.Action != source.Kept && result.Action != source.Moved {
		r.report.Bytes += item.Size
		r.opts.Progress.Bytes.Add(item.Size)
	}
	if r.opts.Each != nil {
		r.opts.Each(task.at, result)
	}
}

// stored describes an entry to the target. An error in opening its content ends the
// restore, since every other item would fail too. Only damage fails the one item alone.
func (r *restore) stored(at *tree.Located, lookalike bool) source.Stored {
	stored := StoredAt(r.repo, at)
	stored.Lookalike = lookalike
	if open := stored.Open; open != nil {
		stored.Open = func(ctx context.Context) (io.ReadSeekCloser, error) { return fatalUnlessOfItem(open(ctx)) }
	}
	if open := stored.OpenPart; open != nil {
		stored.OpenPart = func(ctx context.Context, name string) (io.ReadSeekCloser, error) {
			return fatalUnlessOfItem(open(ctx, name))
		}
	}
	return stored
}

func fatalUnlessOfItem(content io.ReadSeekCloser, err error) (io.ReadSeekCloser, error) {
	if !errors.Is(err, store.ErrDamaged) && !errors.Is(err, ErrNoPart) {
		err = source.Fatal(err)
	}
	return content, err
}

// StoredAt describes an entry of a backup to a target.
func StoredAt(repo *store.Repo, at *tree.Located) source.Stored {
	stored := source.Stored{Entry: at.Entry, Path: at.Path(), UniqueName: at.UniqueName()}
	// Only the ID is captured, so that a target may keep Open without the page.
	if object := at.Object; !at.IsFolder() && object != "" {
		stored.Open = func(ctx context.Context) (io.ReadSeekCloser, error) { return repo.Open(ctx, object) }
	}
	if at.PartDir != "" {
		parts := &storedParts{repo: repo, node: &tree.Node{Entry: backup.Entry{Parts: at.Parts}, PartDir: at.PartDir}}
		stored.OpenPart = parts.open
	}
	return stored
}

func (r *restore) addToReport(at *tree.Located, result source.Result, err error) {
	if source.IsFatal(err) {
		r.cancel(err)
	}
	if err != nil && r.ctx.Err() == nil {
		result.Missing = append(result.Missing, r.explain(err))
	}
	if len(result.Missing)+len(result.Notes) == 0 {
		return
	}
	path := names.UTF8(at.Path())
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, message := range result.Missing {
		r.report.Errors = append(r.report.Errors, backup.Problem{Path: path, Message: message})
	}
	for _, message := range result.Notes {
		r.report.Warnings = append(r.report.Warnings, backup.Problem{Path: path, Message: message})
	}
}
