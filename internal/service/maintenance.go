package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// PlanMaintenance changes nothing. now is as for Maintain.
func (s *Service) PlanMaintenance(ctx context.Context, now bool) (store.Plan, error) {
	return s.engine.PlanMaintenance(ctx, now)
}

// Maintain frees space, merges the index and extends locks. It decides afresh from
// the storage, whatever a plan showed. With now it takes all steps at once, and
// deleted backups can no longer be undeleted. It is then partial while erased bytes are left.
func (s *Service) Maintain(ctx context.Context, now bool) (store.Maintenance, error) {
	maintain := s.engine.Maintain
	if now {
		maintain = s.engine.MaintainNow
	}
	report, err := maintain(ctx)
	if now && err == nil && report.PendingErasures > 0 {
		why := cmp.Or(report.ErasuresWait, "a pack that holds them is still needed")
		err = outcome.Partial.Mark(fmt.Errorf("erased bytes are still stored, since %s\nrun the command again when that is no longer so", why))
	}
	// A run that stood down has done nothing.
	if now && !errors.Is(err, store.ErrBusy) && !errors.Is(err, store.ErrInUse) {
		s.logAction(ctx, audit.Entry{Action: audit.Maintenance, Counts: audit.Counts{Bytes: report.FreedBytes}}, err)
	}
	if err == nil {
		s.warnAfter(ctx, report, s.Events.Warned)
	}
	return report, err
}

// MaintainIfDue follows work that has changed the repository. That work is done,
// so a failure here makes it partial. Shards skip it, but the first of them keeps
// locks from lapsing.
func (s *Service) MaintainIfDue(ctx context.Context) error {
	if s.Shard.Index != 0 || ctx.Err() != nil {
		return nil
	}
	if s.Shard.isPart() {
		_, err := s.engine.ExtendLocks(ctx)
		return outcome.Partial.Mark(err)
	}
	_, err := s.maintainWhole(ctx, s.Events.Warned)
	return outcome.Partial.Mark(err)
}

// maintainWhole returns nil if maintenance was not due.
func (s *Service) maintainWhole(ctx context.Context, warn func(string)) (*store.Maintenance, error) {
	report, err := s.engine.MaintainIfDue(ctx, time.Duration(s.Settings.Maintenance.CollectEvery))
	if err != nil {
		return nil, fmt.Errorf("maintenance failed: %w", err)
	}
	if report != nil {
		s.Events.Maintained(*report)
		s.warnAfter(ctx, *report, warn)
	}
	return report, nil
}

// warnAfter tells of what a run of maintenance should have done and has not.
func (s *Service) warnAfter(ctx context.Context, m store.Maintenance, warn func(string)) {
	if m.Postponed != "" {
		warn("maintenance deleted no pack this time: " + m.Postponed)
	}
	if m.PendingErasures == 0 {
		return
	}
	// The run has just read this catalog.
	if catalog, err := s.engine.Repo().Catalog(ctx); err == nil {
		if overdue := status.OverdueErasure(catalog.PendingErasures(), m.Finished); overdue != "" {
			warn(overdue + ": " + cmp.Or(m.ErasuresWait, "maintenance has not run daily, or something has held it up"))
		}
	}
}
