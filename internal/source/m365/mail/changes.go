package mail

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type mailState struct {
	// Folders and Roles are keyed by Graph's folder id.
	Folders  map[string]folderState `json:"folders"`
	Roles    map[string]string      `json:"roles,omitempty"`
	Excluded []string               `json:"excluded,omitempty"`
	// Patterns are those of --exclude-folder, for a rollback, which has no settings.
	Patterns []string `json:"patterns,omitempty"`
	// Top is the id of the folder that is stored as topID.
	Top string `json:"top"`
	// NoneEmpty says that the backup has been searched for messages that were stored empty.
	NoneEmpty bool `json:"noneEmpty,omitempty"`
}

// mailSource is the source of the folder "mail".
type mailSource struct {
	box     outlook.Mailbox
	exclude []string
	// withOthers says that the items which are no messages are backed up too.
	withOthers bool
}

// run is one backup of the mail.
type run struct {
	folderWalk
	emit   func(source.Collection) error
	failed map[string][]backup.Entry
	feeds  []*feed
	byKey  map[string]*feed
	held   outlook.HeldFeeds[*feed]

	mu sync.Mutex
	// unreported holds the ids that a listing found and no working feed named.
	unreported map[string]bool
}

func (s mailSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	r := &run{folderWalk: folderWalk{Mailbox: s.box, base: base, exclude: exclusions{patterns: s.exclude}},
		emit: emit, byKey: map[string]*feed{}, unreported: map[string]bool{}}
	if state := base.State(); state != nil {
		if err := json.Unmarshal(state, &r.was); err != nil {
			return source.Summary{}, fmt.Errorf("the stored state of the mail folders is damaged: %w", err)
		}
	}
	failed, err := outlook.FailedByFolder(ctx, base)
	if err != nil {
		return source.Summary{}, err
	}
	r.failed = failed
	if err := r.walk(ctx); err != nil {
		return source.Summary{}, outlook.NeedsPermission(err, "Mail.Read")
	}
	for _, f := range r.folders {
		state, known := r.was.Folders[f.ID]
		// An erasure keeps a folder out of the base. Its link would not name its messages
		// again once it has a name that is no longer erased.
		if _, inBase, err := base.Folder(ctx, f.key); err != nil {
			return source.Summary{}, err
		} else if !inBase {
			state, known = folderState{}, false
		}
		r.byKey[f.key] = &feed{folder: f, folderState: state, box: s.box, base: base, known: known, withOthers: s.withOthers}
		r.feeds = append(r.feeds, r.byKey[f.key])
	}
	if err := r.findEmpty(ctx); err != nil {
		return source.Summary{}, err
	}
	if err := parallel.Each(ctx, graph.MailboxConcurrency, r.feeds, r.readFeed); err != nil {
		return source.Summary{}, err
	}
	if err := parallel.Each(ctx, graph.MailboxConcurrency, r.held.Feeds, r.lookAgain); err != nil {
		return source.Summary{}, err
	}
	for _, f := range r.held.Feeds {
		if err := r.report(ctx, f); err != nil {
			return source.Summary{}, err
		}
	}
	for id := range r.was.Folders {
		if r.byID[id] == nil && id != r.was.Top {
			if err := emit(source.Collection{ID: id}); err != nil {
				return source.Summary{}, err
			}
		}
	}
	return r.summary(ctx)
}

// findEmpty has the messages that were stored empty fetched again. No feed would name them.
func (r *run) findEmpty(ctx context.Context) error {
	for _, f := range r.feeds {
		if r.was.NoneEmpty || !f.known {
			continue
		}
		stored, err := r.base.Children(ctx, f.key)
		if err != nil {
			return err
		}
		for _, e := range stored {
			if isEmpty(e) {
				r.failed[f.key] = append(r.failed[f.key], e)
			}
		}
	}
	return nil
}

func (r *run) readFeed(ctx context.Context, f *feed) error {
	// The folder above the Inbox can hold messages, but hardly ever does.
	if f.key == topID && f.Total == 0 && f.Link == "" && f.Count == 0 {
		f.listed = !f.known || r.base.Full()
		return r.report(ctx, f)
	}
	if err := f.read(ctx); graph.EndsRun(ctx, err) {
		return err
	} else if err != nil {
		// What was read is stored, but the link stays where it was.
		f.err = fmt.Errorf("list the messages: %w", outlook.NeedsPermission(err, "Mail.Read"))
		f.folderState, f.listed = r.was.Folders[f.ID], false
		return r.report(ctx, f)
	}
	if r.held.Offer(f, len(f.entries), f.listed || f.deleted || len(f.removed) > 0) {
		return nil
	}
	return r.report(ctx, f)
}

// lookAgain reads a held feed a second time.
func (r *run) lookAgain(ctx context.Context, f *feed) error {
	if !r.held.MayHaveMoved || f.deleted || f.paged {
		return nil
	}
	// After a failure, the first reading still counts, and the next run gets the rest from its link.
	if err := f.advance(ctx); graph.EndsRun(ctx, err) {
		return err
	}
	return nil
}

func (r *run) report(ctx context.Context, f *feed) error {
	if f.deleted {
		if !f.hasSubfolders && f.key != topID {
			return r.emit(source.Collection{ID: f.key})
		}
		// Keep it as an empty folder until the next run, because its subfolders may have been moved out.
		f.entries, f.listed, f.paged, f.deleted, f.folderState = nil, true, false, false, folderState{}
	}
	f.retry(r.failed[f.key])
	c := f.collection()
	if f.feedIDs != nil {
		r.mu.Lock()
		for _, item := range c.Items {
			if _, found, _ := r.base.Item(ctx, item.ID); !found {
				r.unreported[item.ID] = !f.feedIDs[item.ID]
			}
		}
		r.mu.Unlock()
	}
	// An unchanged folder is not emitted, unless its parent is Complete and would then drop it.
	if len(c.Items) == 0 && len(c.Removed) == 0 && !c.Complete && c.Err == nil && !r.isReportedWhole(f.place.Parent) {
		was, found, err := r.base.Folder(ctx, f.key)
		if err != nil {
			return err
		}
		if found && was.Error == "" && (source.Place{Parent: was.Parent, Name: was.Name}) == f.place && reflect.DeepEqual(was.Info, c.Info) {
			return nil
		}
	}
	return r.emit(c)
}

func (r *run) isReportedWhole(key string) bool {
	f := r.byKey[key]
	return f != nil && (f.listed || f.deleted)
}

func (r *run) summary(ctx context.Context) (s source.Summary, err error) {
	state := mailState{Folders: map[string]folderState{}, Roles: r.roles, Top: r.folders[0].ID, Patterns: r.exclude.patterns,
		Excluded: slices.Sorted(maps.Keys(r.excluded)), NoneEmpty: true}
	audited := map[string]*feed{}
	expired, overQuota := 0, 0
	s.Full = true
	for _, f := range r.feeds {
		if f.deleted {
			continue
		}
		state.Folders[f.ID] = f.folderState
		s.Full = s.Full && (f.listed || f.err != nil && r.base.Full())
		if f.feedIDs != nil {
			audited[f.key] = f
		}
		if f.warning != "" {
			s.Warnings = append(s.Warnings, backup.Problem{Path: f.path, Message: f.warning})
		}
		if f.expired {
			expired++
		}
		if f.overQuota {
			overQuota++
		}
	}
	warn := func(format string, args ...any) {
		s.Warnings = append(s.Warnings, backup.Problem{Message: fmt.Sprintf(format, args...)})
	}
	if expired > 0 {
		warn("the change token had expired for %d of %d mail folders, which were listed afresh", expired, len(r.feeds))
	}
	if overQuota > 0 {
		warn("the mailbox is full and refuses change feeds, so its folders were listed afresh")
	}
	if s.Full && r.LacksFlags() {
		warn("Graph has no follow-up flags in this cloud, so they are not backed up")
	}
	for _, pattern := range r.exclude.unmatched() {
		warn("--exclude-folder %q matches no folder of this mailbox", pattern)
	}
	s.Excluded = slices.Sorted(maps.Values(r.excluded))
	if len(audited) > 0 {
		s.Reported = r.reported(ctx, audited)
	}
	s.State, err = json.Marshal(state)
	return s, err
}

// reported returns the function for Summary.Reported. A change counts as missed by the
// feed only in a folder whose feed worked.
func (r *run) reported(ctx context.Context, audited map[string]*feed) func(string) bool {
	return func(id string) bool {
		stored, found, _ := r.base.Item(ctx, id) // a failure costs no more than a count
		if !found {
			return !r.unreported[id]
		}
		f := audited[stored.Parent]
		return f == nil || f.feedIDs[id] || stored.Error != ""
	}
}
