package service

import (
	"context"
	"errors"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
)

var (
	// ErrNoGoodBackup is the Err of a resource whose backups all come after its alarm.
	ErrNoGoodBackup = errors.New("no backup from before its alarm is left")
	// ErrNoRollback is the Err of a resource whose source cannot be rolled back.
	ErrNoRollback = errors.New("it has an alarm, and its source has no rollback")
	// ErrRolledBack is the Err of a resource that may have been worked in since a rollback.
	ErrRolledBack = errors.New("another rollback would undo the work done since")
)

// carryOnFor is how long an unfinished rollback is carried on without being told to.
const carryOnFor = 12 * time.Hour

// chooseGoals returns a rollback for the backup that q's ID names, for each name
// in q or, without either, for each resource of q's source.
func (s *Service) chooseGoals(ctx context.Context, q engine.Query) (all []*Rollback, err error) {
	if q.ID != "" {
		goal, err := s.Pick(ctx, q)
		if err != nil {
			return nil, err
		}
		alarm, err := s.engine.OpenAlarmOn(ctx, goal)
		return []*Rollback{{Source: q.Source, Resource: goal.Resource, required: true, Goal: goal, Alarm: alarm}}, err
	}
	histories, err := s.histories(ctx, q)
	for _, h := range histories {
		r := &Rollback{Source: q.Source, Resource: h.name, Err: h.err, required: len(q.Resources) > 0}
		if r.Err == nil {
			// Were the backups that rollbacks and restores took not passed over, a second rollback to
			// "today" would return to the damage.
			r.Goal, r.Err = h.newestAt(q.At, func(b engine.Saved) bool { return !b.PrecedesRepair() })
			r.Alarm = engine.OpenAlarmsIn(h.backups)[r.Goal.ID]
		}
		all = append(all, r)
	}
	return all, err
}

// chooseAlarmed returns a rollback to the last good backup for each resource that q
// selects and that has an open alarm. A name without backups is an error.
func (s *Service) chooseAlarmed(ctx context.Context, q engine.Query) (all []*Rollback, err error) {
	histories, err := s.histories(ctx, q)
	if errors.Is(err, engine.ErrNoBackup) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	past, err := s.engine.PastRollbacks(ctx)
	for _, h := range histories {
		r := &Rollback{Source: q.Source, Resource: h.name, Err: h.err, required: len(q.Resources) > 0}
		if r.Err != nil {
			all = append(all, r)
			continue
		}
		alarms := engine.OpenAlarmsIn(h.backups)
		newest := h.backups[len(h.backups)-1]
		r.Cause = alarms[newest.ID]
		if r.Cause == nil {
			continue
		}
		if i := h.index(r.Cause.LastGood); i >= 0 {
			rollbacks := past[engine.ResourceOf(&newest.Record)]
			r.Goal, r.Alarm = h.backups[i], alarms[r.Cause.LastGood]
			if later := h.goodAgain(i, rollbacks); later > i {
				r.Goal, r.Alarm = h.backups[later], nil
			}
			if len(rollbacks) > 0 {
				r.holdBackAfter(rollbacks[len(rollbacks)-1], h, s.engine.Repo().Now())
			}
		} else {
			r.Err = ErrNoGoodBackup
		}
		all = append(all, r)
	}
	return all, err
}

// goodAgain returns the index of the last good backup, given that of the one that an
// alarm names. They differ if a rollback has ended one attack, and another has followed.
func (h history) goodAgain(good int, rollbacks []engine.PastRollback) int {
	for _, past := range rollbacks {
		if goal := h.index(past.Goal); !past.Finished || goal < 0 || goal > good {
			continue
		}
		for i := good + 1; i < len(h.backups); i++ {
			if b := h.backups[i]; b.Suspicious && b.Started.After(past.Time) {
				for !b.GoodUntil.IsZero() && i > 0 && h.backups[i-1].Started.After(b.GoodUntil) {
					i--
				}
				good = max(good, h.lastOrdinaryBetween(past.Time, i))
				break
			}
		}
	}
	return good
}

// lastOrdinaryBetween returns the index of the last backup after a time and before
// another backup that no repair took, or -1.
func (h history) lastOrdinaryBetween(after time.Time, before int) int {
	for i := before - 1; i >= 0 && h.backups[i].Started.After(after); i-- {
		if !h.backups[i].PrecedesRepair() {
			return i
		}
	}
	return -1
}

// holdBackAfter keeps an alarm that is still open from causing a second rollback. One
// that did not get there is carried on, unless people may have worked since.
func (r *Rollback) holdBackAfter(last engine.PastRollback, h history, now time.Time) {
	if !last.Time.After(r.Cause.Started) {
		return
	}
	goal := h.index(last.Goal)
	arrived := last.Finished && goal >= 0 && goal <= h.index(r.Goal.ID)
	backedUpSince := h.lastOrdinaryBetween(last.Time, len(h.backups)) >= 0
	if arrived || backedUpSince || now.Sub(last.Time) > carryOnFor {
		r.Earlier, r.Err, r.Skipped = &last, ErrRolledBack, arrived
	}
}

// AlarmsWithoutRollback returns a rollback with an Err for each resource with an open
// alarm that q selects, where q's source is not a driver.Rollbacker.
func (s *Service) AlarmsWithoutRollback(ctx context.Context, q engine.Query) ([]*Rollback, error) {
	all, err := s.chooseAlarmed(ctx, q)
	for _, r := range pending(all) {
		r.Resource, r.Err = engine.Label(r.Resource, r.Goal.ResourceID), ErrNoRollback
	}
	return all, err
}
