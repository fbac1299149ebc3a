package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// run is the backup of one resource.
type run struct {
	engine  *Engine
	job     Job
	history *history
	opts    BackupOptions
	writer  *store.Writer
	journal *journal

	// base is the tree to change, and previous its backup, if there is one.
	base     *tree.Tree
	previous *Saved
	// damagedBase is set if the last backup has lost data. base is then empty, and the
	// run reuses from damagedBase only what is intact.
	damagedBase *tree.Tree
	merge       *tree.Merge
	// listsAll says that a poll has to list everything.
	listsAll bool
	// erasures is nil unless the resource has erasure rules.
	erasures *erasureFilter

	// cancel ends the run with an error from any of its goroutines.
	cancel    context.CancelCauseFunc
	downloads chan download

	mu      sync.Mutex
	changes changes
	// storesParts says that the run has merged an item that has parts.
	storesParts bool

	// watch is what the alarm hands on to the next backup.
	watch watch

	// These are set by the time execute returns.
	result *backup.Backup
	root   store.ObjectID
	unlock func()
	err    error
	// unchanged says that a poll has found nothing to store.
	unchanged bool
	// done gets the outcome once it is final.
	done func(backup.Backup)
}

func (e *Engine) newRun(job Job, h *history, result *backup.Backup, opts BackupOptions, commits *committer) *run {
	*result = backup.Backup{
		Source: job.Source, Resource: names.UTF8(job.Resource), ResourceID: job.ResourceID, Tenant: job.Tenant, Host: job.Host,
		Name: opts.Name, Description: opts.Description, Started: e.repo.Now(),
		Errors: []backup.Problem{}, Warnings: []backup.Problem{},
	}
	if !job.ReadSince.IsZero() && job.ReadSince.Before(result.Started) {
		result.Started = job.ReadSince.In(result.Started.Location())
	}
	return &run{
		engine: e, job: job, history: h, opts: opts, result: result,
		writer:  e.repo.NewWriter(),
		journal: &journal{checkpointNow: commits.commitSoon},
		unlock:  func() {},
		changes: changes{present: map[tree.Key]struct{}{}, addedByContent: map[contentKey]int32{}},
	}
}

// dropWorkingState drops what a run no longer needs while it waits to be committed.
func (r *run) dropWorkingState() {
	r.result.Stats = r.changes.stats
	r.result.Stats.AddedBytes = r.writer.Added()
	r.result.Finished = r.engine.repo.Now()
	r.base, r.damagedBase, r.merge, r.changes, r.journal.earlier = nil, nil, nil, changes{}, nil
	if f := r.erasures; f != nil {
		f.known, f.reported, f.judged, f.names = nil, nil, nil, nil
	}
}

func (r *run) closeSource() error {
	if closer, ok := r.job.From.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

func (r *run) loadBase(ctx context.Context) (*baseView, error) {
	repo := r.engine.repo
	r.base = tree.Empty(repo)
	view := &baseView{tree: r.base, full: true}
	if h := r.history; len(h.rules) > 0 {
		r.erasures = newErasureFilter(r, r.engine.newMatcher(h.book, Resource{r.job.Source, r.job.ResourceID}, h.rules))
		r.result.ErasureRules = r.erasures.ruleIDs()
	}
	if err := r.journal.load(ctx, repo, r.history.checkpoints); err != nil {
		return nil, err
	}
	if r.history.base == nil {
		return view, nil
	}

	previous, err := Decode(*r.history.base)
	var base *tree.Tree
	if err == nil {
		base, err = r.engine.Open(ctx, previous)
	}
	if len(r.history.damage) > 0 {
		r.damagedBase = base
		if errors.Is(err, store.ErrDamaged) {
			err = nil
		}
		return view, err
	} else if err != nil {
		return nil, err
	}

	r.base, r.previous, view.tree = base, &previous, base
	poll := r.job.Poll
	due := fullIsDue(r.job, previous.LastFull, r.result.Started, r.opts.FullEvery) && (poll == nil || !poll.PutOffFull)
	view.full = r.opts.Full || r.ruleWasLifted() || due
	r.result.BaseCurrent = r.history.confirmed
	if poll != nil {
		r.listsAll, r.result.BaseCurrent = view.full, poll.lastCurrent(previous)
		if poll.root == previous.Record.Root {
			view.state = poll.state
			return view, nil
		}
	}
	state, err := base.State(ctx)
	if err == nil && state.Source != "" {
		view.state, err = repo.ReadAll(ctx, state.Source)
	}
	return view, err
}

// ruleWasLifted reports whether the base lacks items that may now be stored. No change
// feed names those again.
func (r *run) ruleWasLifted() bool {
	return r.previous != nil && slices.ContainsFunc(r.previous.ErasureRules, func(id string) bool { return !slices.Contains(r.result.ErasureRules, id) })
}

// fillResult fills in the Backup model from the tree as it was written.
func (r *run) fillResult(ctx context.Context, summary source.Summary) error {
	written, err := tree.Open(ctx, r.engine.repo, r.root)
	if err != nil {
		return err
	}
	failed, err := unreadIn(ctx, written)
	if err != nil {
		return err
	}
	b := r.result
	lacking, accepted := splitAccepted(failed, r.history.accepted)
	b.Errors, b.Accepted = append(append(b.Errors, summary.Errors...), lacking...), accepted
	if len(r.history.damage) > 0 {
		b.Warnings = append(b.Warnings, backup.Problem{Message: "the last backup was damaged, so everything was listed and what was lost was fetched again"})
	}
	b.Warnings = append(b.Warnings, summary.Warnings...)
	for _, id := range r.changes.withNotes {
		at, err := written.Item(ctx, id)
		if err != nil {
			return err
		}
		b.Warnings = append(b.Warnings, backup.Problem{Path: names.UTF8(at.Path()), Message: at.Note})
	}
	ofParts, err := r.partWarnings(ctx, written)
	if err != nil {
		return err
	}
	b.Warnings = append(b.Warnings, ofParts...)

	r.changes.stats.Totals = written.Root.Dir.Totals
	r.changes.stats.Failed = int64(len(failed))
	b.Excluded, b.Full = summary.Excluded, summary.Full || r.previous == nil
	b.LastFull = b.Started
	if r.previous != nil {
		b.Base = r.previous.ID
		if !b.Full {
			b.LastFull = r.previous.LastFull
		}
		b.NewlyExcluded, err = r.newlyExcluded(ctx)
		if err != nil {
			return err
		}
		r.raiseAlarm(ctx, written, summary)
	}
	b.Status = backup.Complete
	if len(b.Errors) > 0 {
		b.Status = backup.Partial
	}
	return nil
}

// Gap says what a backup lacks of an entry that could not be read.
func Gap(entry backup.Entry) string {
	switch {
	case entry.Kind == backup.Folder:
		return "folder not read, any earlier content kept: " + entry.Error
	case entry.Stale && strings.HasPrefix(entry.Error, partGap):
		return entry.Error
	case entry.Stale:
		return "not read, earlier version kept: " + entry.Error
	}
	return "not backed up: " + entry.Error
}

// recordTime is when the run started, or just after its base did if a clock
// was wrong, so that the new backup is always the next base.
func (r *run) recordTime() time.Time {
	if base := r.history.base; base != nil && !r.result.Started.After(base.Time) {
		return base.Time.Add(time.Microsecond)
	}
	return r.result.Started
}

// fail records why the run left no backup.
func (r *run) fail(err error) {
	b := r.result
	b.ID, b.Snapshot, b.Suspicious, b.Alarm, b.LastGood, b.Status = "", "", false, "", "", backup.Failed
	b.GoodUntil = time.Time{}
	b.Accepted, b.NewlyExcluded, b.Unavailable = nil, nil, errors.Is(err, source.ErrUnavailable)
	switch absent := errors.Is(err, source.ErrAbsent); {
	case b.Unavailable, absent && r.history.base == nil:
		b.Status, b.Warnings = backup.Skipped, []backup.Problem{{Message: r.engine.Explain(err)}}
		return
	case absent:
		err = fmt.Errorf("%w, although it was backed up before\nits backups are kept; if it is gone for good, leave it out of the selection", err)
	case errors.Is(err, store.ErrDamaged):
		err = outcome.Damaged.Errorf("%w", err)
	}
	b.Errors = []backup.Problem{{Message: names.UTF8(r.engine.Explain(err))}}
}

// history is what the repository has on a resource when a run starts.
type history struct {
	base *store.Record
	// confirmed is when a run that stays up last found the base to be current, if one has.
	confirmed   time.Time
	checkpoints []store.Record
	damage      []store.Record
	accepted    []Acceptance
	// rules are those of the book that cover the resource. erasures counts its erasures
	// so far, by which a commit notices another, and held says that it is under a hold.
	book     ruleBook
	rules    []*rule
	erasures int
	held     bool
}

func (e *Engine) histories(ctx context.Context, jobs []Job) (map[Resource]*history, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	for _, err := range catalog.Damaged {
		e.log.Warn("some records cannot be read: run `tidemark repo verify`", "error", err)
	}
	book, err := readRules(catalog)
	if err != nil {
		return nil, err
	}
	histories := make(map[Resource]*history, len(jobs))
	for _, job := range jobs {
		resource := Resource{job.Source, job.ResourceID}
		h := &history{book: book, rules: book.covering(e.repo, resource, job.Tenant), erasures: catalog.ErasuresOf(job.Source, job.ResourceID)}
		h.held = len(h.rules) > 0 && len(catalog.HoldsOn(&store.Record{Source: job.Source, ResourceID: job.ResourceID, Resource: job.Resource})) > 0
		histories[resource] = h
	}
	wanted := func(r *store.Record) bool { return histories[ResourceOf(r)] != nil }
	backups, checkpoints := catalog.Newest(store.Backup, wanted), catalog.Records(store.Checkpoint, wanted)

	// A record whose snapshot was deleted with plain kopia may have lost its data, so no
	// run builds on it.
	lacksSnapshot := withoutSnapshot(catalog, slices.Concat(backups, checkpoints))
	if slices.ContainsFunc(backups, lacksSnapshot) {
		backups = catalog.Records(store.Backup, wanted)
		lacksSnapshot = withoutSnapshot(catalog, slices.Concat(backups, checkpoints))
	}

	for _, record := range slices.DeleteFunc(backups, lacksSnapshot) {
		histories[ResourceOf(&record)].base = &record
	}
	for _, record := range slices.DeleteFunc(checkpoints, lacksSnapshot) {
		h := histories[ResourceOf(&record)]
		h.checkpoints = append(h.checkpoints, record)
	}
	for _, record := range catalog.Records(Damage, wanted) {
		h := histories[ResourceOf(&record)]
		h.damage = append(h.damage, record)
	}
	for _, a := range acceptancesIn(catalog, wanted) {
		h := histories[ResourceOf(&a.record)]
		h.accepted = append(h.accepted, a)
	}
	return histories, nil
}

// withoutSnapshot returns a test that is valid for some records.
func withoutSnapshot(catalog *store.Catalog, records []store.Record) func(store.Record) bool {
	hasSnapshot := map[string]bool{}
	for _, record := range records {
		hasSnapshot[record.Snapshot] = false
	}
	for _, snapshot := range catalog.Records(store.Snapshot, func(s *store.Record) bool { _, ours := hasSnapshot[s.ID]; return ours }) {
		hasSnapshot[snapshot.ID] = true
	}
	return func(record store.Record) bool { return !hasSnapshot[record.Snapshot] }
}

// fullIsDue gives each resource its own fixed moment in the interval, so that
// resources which were first backed up together are not listed afresh together.
func fullIsDue(job Job, last, now time.Time, every time.Duration) bool {
	if every < 0 {
		return false
	}
	// The offset uses the hash's high bits, because the low ones choose the shard.
	offset := time.Duration(float64(job.Hash()>>32) / (1 << 32) * float64(every))
	return !last.Add(offset).Truncate(every).Equal(now.Add(offset).Truncate(every))
}

// lock keeps a second process on this machine from repeating the work.
func (e *Engine) lock(job Job) (unlock func(), err error) {
	unlock, ok := e.repo.TryLock(fmt.Sprintf("%016x", job.Hash()))
	if !ok {
		return nil, errors.New("another tidemark on this machine is backing it up, so this one stands down")
	}
	return unlock, nil
}
