package engine

import (
	"context"
	"errors"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// Maintain frees space, compacts the index and extends object locks. Backups of
// other processes may be running, but none of this engine. It returns
// store.ErrBusy if another run is at work.
func (e *Engine) Maintain(ctx context.Context) (store.Maintenance, error) {
	return e.repo.Maintain(ctx)
}

// PlanMaintenance returns what Maintain, or with now MaintainNow, would do.
func (e *Engine) PlanMaintenance(ctx context.Context, now bool) (store.Plan, error) {
	return e.repo.PlanMaintenance(ctx, now)
}

// MaintainNow frees space at once, and deleted backups can then no longer be
// undeleted. It returns store.ErrInUse while another process is writing.
func (e *Engine) MaintainNow(ctx context.Context) (store.Maintenance, error) {
	return e.repo.MaintainNow(ctx)
}

// DefaultCollectEvery is the longest time for which maintenance leaves garbage uncollected.
const DefaultCollectEvery = 30 * 24 * time.Hour

// MaintainIfDue runs maintenance about once a day, and otherwise returns nil at
// the cost of a small read. It frees space when that is worthwhile, and at least once in
// collectEvery. Another run at work is no error. Object locks that are due are extended
// also if maintenance cannot start.
func (e *Engine) MaintainIfDue(ctx context.Context, collectEvery time.Duration) (*store.Maintenance, error) {
	report, err := e.maintainIfDue(ctx, collectEvery)
	if e.repo.ReadOnly() || report != nil && !report.Started.IsZero() {
		return report, err
	}
	if _, lockErr := e.ExtendLocks(ctx); lockErr != nil && !errors.Is(err, lockErr) {
		err = errors.Join(err, lockErr)
	}
	return report, err
}

func (e *Engine) maintainIfDue(ctx context.Context, collectEvery time.Duration) (*store.Maintenance, error) {
	if due, err := e.repo.MaintenanceDue(ctx); !due || err != nil {
		return nil, err
	}
	if e.repo.IsSmall() {
		collectEvery = 0
	}
	report, err := e.repo.MaintainAsNeeded(ctx, collectEvery)
	if errors.Is(err, store.ErrBusy) {
		e.log.Info("maintenance is left to another run", "reason", err)
		return nil, nil
	}
	return &report, err
}

// ExtendLocks renews the object locks if they are due.
// Maintenance does so too: this is for a run that skips it or finds it busy.
func (e *Engine) ExtendLocks(ctx context.Context) (store.Locks, error) {
	locks, err := e.repo.Locks(ctx)
	if err != nil || !locks.Due(e.repo.Now()) {
		return locks, err
	}
	return e.repo.ExtendLocks(ctx)
}
