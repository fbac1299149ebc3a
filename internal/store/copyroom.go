package store

import (
	"context"
	"errors"
	"maps"

	"github.com/kopia/kopia/repo/blob"
)

// makeRoom is for a round that has found the copy's storage full. A run removes files only
// after it has sent everything, so the copy would stay full for ever. It returns errOvertaken
// if another round is worth trying, and otherwise the error that it was given.
func (r *copyRound) makeRoom(ctx context.Context, full error) error {
	swept, removed := r.to.storage.sweepUnfinished(ctx, Grace), r.report.Remove
	err := r.removeWhatIsDue(ctx)
	switch {
	case err != nil && !diskFull(err):
		return errors.Join(full, err)
	case swept > 0 || r.report.Remove != removed:
		return errOvertaken
	}
	return full
}

// removeWhatIsDue writes a state that repeats the newest with a later horizon, and prunes.
// It takes from the original only reasons to keep more: an alarm, a hold, or what has returned.
func (r *copyRound) removeWhatIsDue(ctx context.Context) error {
	original := r.original.catalog
	r.account(r.state, original)
	r.report.Alarm = r.state.Alarm
	if r.state.Alarm != nil || len(r.tips) != 1 || len(r.tips[0].Damaged) > 0 {
		return nil
	}
	if err := r.findLeaving(ctx); err != nil {
		return err
	}
	r.dropAll = r.dropAll || r.dropsAtOnce()
	head, seen := r.history.head(), r.state
	r.state = &copyState{
		id: seen.id, Time: head.Time, Delay: seen.Delay, Follows: []blob.ID{head.id}, Horizon: r.horizon(seen.Time),
		Files: head.Files, Lacking: head.Lacking, Withheld: head.Withheld, Unread: head.Unread, Backups: head.Backups, Surplus: head.Surplus,
		Confirmed: head.Confirmed, Lost: head.Lost, Leaving: seen.Leaving, Accepted: seen.Accepted,
	}
	// The newest state still needs the files that this round was the first to see deleted.
	maps.DeleteFunc(r.state.Leaving, func(_ blob.ID, generation int) bool { return generation == seen.generation() })
	if due, _ := r.splitLeaving(); len(due) == 0 {
		return nil
	}
	returned := versionsOf(original.Records(Backup, nil))
	_, expired := r.outlook(r.state, r.tips[0])
	r.state.renewOrEnd(expired, func(record *Record) bool { return returned[versionOf(*record)] || len(original.HoldsOn(record)) > 0 })
	if err := r.storeState(ctx); err != nil {
		return err
	}
	_, expired = r.outlook(r.state, r.tips[0])
	r.report.Expire = append(r.report.Expire, describeKept(expired, r.opts.Delay, original)...)
	return r.prune(ctx, r.tips[0])
}
