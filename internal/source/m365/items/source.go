package items

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Options adjust the backup of an Area. Each may be nil.
type Options struct {
	// Excludes tells the folders to leave out, with all below them. path leads from below the top to one.
	Excludes func(path []backup.Entry) bool
	// Renderer returns the one for a backup of a mailbox.
	Renderer func(Store) Renderer
}

// Source returns the source of the area in a user's mailbox.
func (a Area) Source(user outlook.Mailbox, o Options) source.Source { return areaSource{a, user, o} }

type areaSource struct {
	Area
	user outlook.Mailbox
	Options
}

type areaState struct {
	// Folders is keyed by the API's id, and Top is that of the folder which is stored as the area's own.
	Folders map[string]folderState `json:"folders"`
	Top     string                 `json:"top"`
}

// run is one backup of an area.
type run struct {
	areaSource
	store     Store
	renderer  Renderer
	base      source.Base
	emit      func(source.Collection) error
	was       areaState
	failed    map[string][]backup.Entry
	mayExport exportCheck
	// bare says that Graph has refused to add properties to a change feed.
	bare atomic.Bool
	held outlook.HeldFeeds[*feed]

	mu sync.Mutex
	// unrendered is why the Renderer is no longer asked.
	unrendered error
	summary    source.Summary
}

func (s areaSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	r := &run{areaSource: s, base: base, emit: emit}
	w, err := r.start(ctx)
	if err != nil {
		return source.Summary{}, err
	}
	var feeds []*feed
	for _, f := range w.folders {
		one, err := r.newFeed(ctx, f)
		if err != nil {
			return source.Summary{}, err
		}
		feeds = append(feeds, one)
	}
	if err := parallel.Each(ctx, graph.MailboxConcurrency, feeds, r.readFeed); err != nil {
		return source.Summary{}, err
	}
	if err := parallel.Each(ctx, graph.MailboxConcurrency, r.held.Feeds, r.lookAgain); err != nil {
		return source.Summary{}, err
	}
	for id := range r.was.Folders {
		if w.byID[id] == nil && id != r.was.Top {
			if err := emit(source.Collection{ID: s.folderID(id)}); err != nil {
				return source.Summary{}, err
			}
		}
	}
	return r.finish(w, feeds)
}

// start finds the mailbox and its folders.
func (r *run) start(ctx context.Context) (*walk, error) {
	if state := r.base.State(); state != nil {
		if err := json.Unmarshal(state, &r.was); err != nil {
			return nil, fmt.Errorf("the stored state of the folders is damaged: %w", err)
		}
	}
	failed, err := outlook.FailedByFolder(ctx, r.base)
	if err != nil {
		return nil, err
	}
	r.failed = failed
	r.store, err = r.open(ctx, r.user)
	if err != nil {
		return nil, err
	}
	top, err := r.top(r.store, ctx)
	if err != nil {
		return nil, err
	}
	// A missing permission is one error, and not one for each folder.
	if !r.user.Client.Holds(ctx, ReadItems) {
		if _, err := r.store.FirstItem(ctx, top.ID); errors.Is(err, graph.ErrForbidden) {
			return nil, fmt.Errorf("list the items: %w", err)
		}
	}
	if r.Renderer != nil {
		r.renderer = r.Renderer(r.store)
	}
	w := &walk{store: r.store, excludes: r.excludes, isLeaf: func(id string) bool {
		_, known := r.was.Folders[id]
		return known && !r.base.Full()
	}}
	return w, w.run(ctx, top, slices.Sorted(maps.Keys(r.was.Folders)))
}

func (r *run) excludes(f *walked) bool {
	if r.Excludes == nil {
		return false
	}
	var path []backup.Entry
	for _, at := range f.lineage() {
		path = append(path, backup.Entry{Name: at.Name, Kind: backup.Folder, Info: at.info()})
	}
	return r.Excludes(path)
}

func (r *run) keyOf(f *walked) string {
	if f.parent == nil {
		return r.ID
	}
	return r.folderID(f.ID)
}

func (r *run) pathOf(f *walked) string {
	return strings.Join(append([]string{r.ID}, f.names()...), "/")
}

func (r *run) readFeed(ctx context.Context, f *feed) error {
	if err := f.read(ctx); graph.EndsRun(ctx, err) {
		return err
	} else if err != nil {
		// The folder keeps what it had, and its link stays where it was.
		f.err = fmt.Errorf("list the items: %w", outlook.NeedsPermission(err, ReadItems))
		f.folderState, f.listed, f.changed, f.removed = f.before, false, nil, nil
		return r.report(ctx, f)
	}
	if r.held.Offer(f, len(f.changed), f.listed || len(f.removed) > 0) {
		return nil
	}
	return r.report(ctx, f)
}

// lookAgain reads a held feed a second time, and reports it.
func (r *run) lookAgain(ctx context.Context, f *feed) error {
	if r.held.MayHaveMoved && f.Link != "" {
		// After a failure the first reading still counts, and the next run gets the rest from its link.
		if err := f.follow(ctx, r.store.Follow(f.Link)); graph.EndsRun(ctx, err) {
			return err
		}
	}
	return r.report(ctx, f)
}

func (r *run) finish(w *walk, feeds []*feed) (_ source.Summary, err error) {
	state, s, expired := areaState{Folders: map[string]folderState{}, Top: w.folders[0].ID}, r.summary, 0
	s.Full = true
	for _, f := range feeds {
		state.Folders[f.ID] = f.folderState
		s.Full = s.Full && (f.listed || f.err != nil && r.base.Full())
		if f.expired {
			expired++
		}
	}
	if expired > 0 {
		s.Warnings = append(s.Warnings, backup.Problem{Path: r.ID,
			Message: fmt.Sprintf("the change token had expired for %d of %d folders, which were listed afresh", expired, len(feeds))})
	}
	for _, f := range w.excluded {
		s.Excluded = append(s.Excluded, r.pathOf(f))
	}
	s.State, err = json.Marshal(state)
	return s, err
}
