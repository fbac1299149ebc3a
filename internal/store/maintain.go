package store

import (
	"context"
	"errors"
	"time"

	"github.com/kopia/kopia/repo/format"
)

// Grace is how long each step towards deletion waits: a pack is condemned once
// it is this old, and deleted once it has been condemned this long. It is also
// the time after which maintenance is due, so that a nightly job whose hour
// varies takes one step every night.
const Grace = 20 * time.Hour

// Maintenance is what one run did. Sizes are as stored.
type Maintenance struct {
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished"`
	// Collected says that the run walked the backups to find the garbage. If not, it deleted
	// no pack, and UsedBytes and UndeletableBytes are those of the last run that did.
	// ExpectedBytes estimates the garbage that is left and not condemned yet.
	Collected     bool  `json:"collected"`
	ExpectedBytes int64 `json:"expectedGarbageBytes,omitempty"`
	// CollectBy is set unless Collected is. A run at this time collects in any case.
	CollectBy time.Time `json:"collectBy,omitzero"`
	// UsedBytes is what the backups need, and StoredBytes what the packs took
	// when this run had deleted some.
	UsedBytes   int64 `json:"usedBytes"`
	StoredBytes int64 `json:"storedBytes"`
	FreedBytes  int64 `json:"freedBytes"`
	// UndeletableBytes is kept only so that deleted backups can be undeleted.
	UndeletableBytes int64 `json:"undeletableBytes"`
	// WaitingBytes is not needed any more, and is left for later runs.
	WaitingBytes int64 `json:"waitingBytes"`
	// Postponed, if set, says why no pack was deleted this time.
	Postponed string `json:"postponed,omitempty"`
	// RepackedBytes were copied out of packs that are small or partly unused.
	RepackedBytes int64 `json:"repackedBytes"`
	BatchesMerged int   `json:"batchesMerged"`
	// PendingErasures counts those whose bytes are still stored afterwards.
	PendingErasures int `json:"pendingErasures,omitempty"`
	// ErasuresWait, if set, says what has kept this run from getting on with some of them.
	ErasuresWait string `json:"erasuresWait,omitempty"`
	// Locks is set in a repository with object lock.
	Locks Locks `json:"locks,omitzero"`
}

// maintenanceState is the content of maintenanceNote.
type maintenanceState struct {
	// Done is the start of the last run that finished.
	Done time.Time `json:"done"`
	// Walk is zero until a run has looked for garbage. Older releases drop it.
	Walk lastWalk `json:"walk,omitzero"`
	// Moved is when content was last copied to another pack. The first release
	// deletes no pack for an hour after that.
	Moved time.Time `json:"moved"`
	// Sizes is what the packs took after earlier runs.
	Sizes sizeHistory `json:"sizes,omitempty"`
}

func (r *Repo) maintenanceState(ctx context.Context) (maintenanceState, error) {
	state, err := readNote[maintenanceState](ctx, r, maintenanceNote)
	return state, ignoreDamage(err)
}

// LastMaintenance returns the start of the last run that finished, and of the last that
// looked for garbage. Each is zero if there was none.
func (r *Repo) LastMaintenance(ctx context.Context) (done, collected time.Time, err error) {
	state, err := r.maintenanceState(ctx)
	return state.Done, state.Walk.Started, err
}

// MaintenanceDue costs one small read, or two until maintenance has first run.
// It is not due on a repository's first day.
func (r *Repo) MaintenanceDue(ctx context.Context) (bool, error) {
	if r.ReadOnly() {
		return false, nil
	}
	last, _, err := r.LastMaintenance(ctx)
	if err != nil || !last.IsZero() {
		// A time in the future was written by a wrong clock.
		return err == nil && r.Now().Sub(last).Abs() >= Grace, err
	}
	created := r.lock.Since
	if created.IsZero() {
		keyFile, err := r.storage.stat(ctx, format.KopiaRepositoryBlobID)
		if err != nil {
			return false, err
		}
		created = keyFile.Timestamp
	}
	return r.Now().Sub(created) >= 24*time.Hour, nil
}

// Maintain frees space, merges the records and the index, and extends object
// locks. It is safe beside whatever other processes do. It returns ErrBusy if
// another run is at work.
//
// It does not use kopia's own maintenance, which one lost file stops for good,
// which copies garbage along with live content, and which knows only one machine.
func (r *Repo) Maintain(ctx context.Context) (Maintenance, error) {
	return r.maintain(ctx, maintenanceMode{})
}

// MaintainAsNeeded is Maintain, but frees space only if enough is expected to come of
// that, or if it was last done collectEvery ago.
func (r *Repo) MaintainAsNeeded(ctx context.Context, collectEvery time.Duration) (Maintenance, error) {
	return r.maintain(ctx, maintenanceMode{collectEvery: collectEvery, mayWait: func(gain prospect) bool { return !gain.worthwhile() }})
}

// MaintainNow is Maintain without the waits between its steps. It frees space at
// once, that of backups which could have been undeleted too. It returns ErrInUse
// while another process is writing.
func (r *Repo) MaintainNow(ctx context.Context) (Maintenance, error) {
	return r.maintain(ctx, maintenanceMode{now: true})
}

// PlanMaintenance returns what Maintain, or with now the first step of
// MaintainNow, would do. It writes nothing.
func (r *Repo) PlanMaintenance(ctx context.Context, now bool) (Plan, error) {
	if r.IsCopy() {
		return Plan{}, ErrIsCopy
	}
	g := r.newGCPass(now)
	g.dryRun = true
	plan, _, err := g.plan(ctx)
	return plan, err
}

// maintenanceMode says how much one run does. With the zero value it collects, with all waits.
type maintenanceMode struct {
	now bool
	// mayWait is asked until collectEvery has passed since the last walk.
	mayWait      func(prospect) bool
	collectEvery time.Duration
}

func (r *Repo) maintain(ctx context.Context, mode maintenanceMode) (report Maintenance, err error) {
	if err := r.checkWritable(); err != nil {
		return report, err
	}
	if err := r.Require(ctx, Delete); err != nil {
		return report, err
	}
	err = r.withLease(ctx, func(ctx context.Context) error {
		state, err := r.maintenanceState(ctx)
		if err != nil {
			return err
		}
		report.Started = r.Now()
		err = r.collect(ctx, mode, state.Walk, &report)
		// The locks are extended even after a failure, or they would expire.
		if r.lock.Mode != "" && ctx.Err() == nil {
			var lockErr error
			report.Locks, lockErr = r.ExtendLocks(ctx)
			err = errors.Join(err, lockErr)
		}
		if err != nil {
			return err
		}
		state.Done = report.Started
		if report.Collected {
			state.Walk = lastWalk{Started: report.Started, Finished: r.Now(), UsedBytes: report.UsedBytes, UndeletableBytes: report.UndeletableBytes}
		} else {
			report.CollectBy = state.Walk.Started.Add(mode.collectEvery)
		}
		state.Walk.ExpectedBytes = report.ExpectedBytes
		state.Sizes = state.Sizes.with(report.Started, report.StoredBytes)
		if report.RepackedBytes > 0 {
			state.Moved = r.Now()
		}
		return writeNote(ctx, r, maintenanceNote, state)
	})
	report.Finished = r.Now()
	return report, err
}

// collect runs the collector, unless the garbage may wait. With mode.now it runs it once more if an erasure
// is still pending: the first run may have had to give up a dead writer whose commit kept erased contents.
func (r *Repo) collect(ctx context.Context, mode maintenanceMode, last lastWalk, report *Maintenance) error {
	if err := r.finishUndeletions(ctx); err != nil {
		return err
	}
	if mode.mayWait != nil && !walkDue(last, report.Started, mode.collectEvery) {
		if done, err := r.maintainWithoutWalk(ctx, last, mode.mayWait, report); done || err != nil {
			return err
		}
	}
	for round := 1; ; round++ {
		g := r.newGCPass(mode.now)
		if err := g.run(ctx, report); err != nil {
			return err
		}
		if err := r.Refresh(ctx); err != nil || !g.sawErasure {
			return err
		}
		catalog, err := r.Catalog(ctx)
		if err != nil {
			return err
		}
		report.PendingErasures = len(catalog.PendingErasures())
		if !mode.now || report.PendingErasures == 0 || round == 2 {
			return nil
		}
	}
}
