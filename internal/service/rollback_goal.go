package service

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
)

var (
	// ErrNoGoodBackup is the Err of a resource whose backups all come after its alarm.
	ErrNoGoodBackup = errors.New("no backup from before its alarm is left")
	// ErrNoRollback is the Err of a resource whose source cannot be rolled back.
	ErrNoRollback = errors.New("it has an alarm, and its source has no rollback")
)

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
			// Were the backups that rollbacks took not passed over, a second rollback to
			// "today" would return to the damage.
			r.Goal, r.Err = h.newestAt(q.At, func(b engine.Saved) bool { return b.Name != engine.BeforeRollback })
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
	}
	for _, h := range histories {
		r := &Rollback{Source: q.Source, Resource: h.name, Err: h.err, required: len(q.Resources) > 0}
		if r.Err != nil {
			all = append(all, r)
			continue
		}
		alarms := engine.OpenAlarmsIn(h.backups)
		r.Cause = alarms[h.backups[len(h.backups)-1].ID]
		if r.Cause == nil {
			continue
		}
		if i := slices.IndexFunc(h.backups, func(b engine.Saved) bool { return b.ID == r.Cause.LastGood }); i >= 0 {
			r.Goal, r.Alarm = h.backups[i], alarms[r.Cause.LastGood]
		} else {
			r.Err = ErrNoGoodBackup
		}
		all = append(all, r)
	}
	return all, err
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
