package engine

import (
	"context"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Poll is what a process that stays up remembers of one resource between its jobs. Only one
// job may have it at a time.
//
// A job that finds no change stores nothing. Its outcome has the ID of the base, and the times
// of the poll.
type Poll struct {
	// PutOffFull has the next job go by the change feed although a full listing is due.
	PutOffFull bool
	// Unchanged says that the last job stored nothing, since the base would do.
	Unchanged bool
	// Confirmed is the complete backup that was last made or found to be current, and
	// ConfirmedAt when that job began.
	Confirmed   string
	ConfirmedAt time.Time

	// state is the source's after the last job that found the snapshot at root unchanged. It
	// describes the same data as the stored one, with newer change tokens. Going on from the
	// stored ones would read ever more of the feed, until they expire.
	root  store.ObjectID
	state []byte
}

// lastCurrent is the last time at which the resource is known to have been as a backup has it.
func (p *Poll) lastCurrent(b Saved) time.Time {
	if p.Confirmed == b.ID && p.ConfirmedAt.After(b.Started) {
		return p.ConfirmedAt
	}
	return b.Started
}

// recallConfirmed tells the jobs that are no polls until when their bases were current. Retention
// would otherwise take for old a backup that a run which stays up has only just confirmed.
func (e *Engine) recallConfirmed(ctx context.Context, jobs []Job, histories map[Resource]*history) error {
	if !slices.ContainsFunc(jobs, func(job Job) bool {
		return job.Poll == nil && histories[Resource{job.Source, job.ResourceID}].base != nil
	}) {
		return nil
	}
	confirmed, err := e.repo.Confirmed(ctx)
	for _, h := range histories {
		if h.base != nil {
			h.confirmed = confirmed[h.base.ID]
		}
	}
	return err
}

// Note takes the final outcome of a job.
func (p *Poll) Note(b backup.Backup) {
	p.Unchanged = p.Unchanged && b.ID != ""
	if b.Status == backup.Complete {
		p.Confirmed, p.ConfirmedAt = b.ID, b.Started
	}
}

// confirmBase reports whether a poll's backup would say nothing that its base does not. It then
// fills in the outcome.
func (r *run) confirmBase(ctx context.Context, summary source.Summary) (bool, error) {
	poll, base, b := r.job.Poll, r.previous, r.result
	if poll == nil {
		return false, nil
	}
	poll.Unchanged, poll.root, poll.state = false, "", nil
	// Only a new backup records a full listing, and takes the place of checkpoints.
	if base == nil || r.listsAll || len(r.history.checkpoints) > 0 || len(summary.Alarms) > 0 || !r.merge.Unchanged() {
		return false, nil
	}
	// The commit also stores what an erasure's rules have learnt from the items that they kept out.
	if r.erasures != nil && len(r.erasures.learnt) > 0 || !slices.Equal(b.ErasureRules, base.ErasureRules) {
		return false, nil
	}
	if b.Resource != base.Resource || b.Tenant != base.Tenant || !sameExclusions(summary.Excluded, base.Excluded) {
		return false, nil
	}
	failed, err := unreadIn(ctx, r.base)
	if err != nil {
		return false, err
	}
	lacking, accepted := splitAccepted(failed, r.history.accepted)
	problems, status := slices.Concat(b.Errors, summary.Errors, lacking), backup.Complete
	if len(problems) > 0 {
		status = backup.Partial
	}
	if status != base.Status {
		return false, nil
	}
	b.ID, b.Snapshot, b.Status, b.LastFull, b.Excluded = base.ID, base.Snapshot, status, base.LastFull, base.Excluded
	b.Errors, b.Accepted = append(b.Errors[:0], problems...), accepted
	r.changes.stats.Totals = base.Stats.Totals
	poll.Unchanged, poll.root, poll.state = true, base.Record.Root, summary.State
	return true, nil
}

// sameExclusions passes over the order and the remarks, which may hold a time.
func sameExclusions(a, b []string) bool {
	paths := func(entries []string) (sorted []string) {
		for _, entry := range entries {
			sorted = append(sorted, excludedPath(entry))
		}
		slices.Sort(sorted)
		return sorted
	}
	return slices.Equal(paths(a), paths(b))
}
