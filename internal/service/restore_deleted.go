package service

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// catchUp gives each transfer a new backup in place of its resource's newest, since
// that one does not show what was deleted after it. A resource that is out of reach
// keeps its backup.
func (s *Service) catchUp(ctx context.Context, req RestoreRequest, all []*Transfer) error {
	if !req.Deleted || !req.UpToNow || s.engine.Repo().ReadOnly() {
		return nil
	}
	live, err := s.locate(ctx, req.Driver, backupsOf(all))
	if err != nil {
		return err
	}
	var jobs []engine.Job
	var waiting []*Transfer
	for i, t := range all {
		switch {
		case isOutOfTenant(live[i].Err):
		case len(t.Backup.Excluded) > 0 && !s.hasSettingsFor(ctx, req.Driver, t.Backup.Backup):
			// A backup without the flags of the last one would store what those kept out.
			s.notify(t, s.Events.Explain(outcome.ExcludedByFlags.Errorf(
				"what was deleted after backup %s of %s is not seen: that backup left something out, and the settings do not say what", t.Backup.ID, t.Backup.Resource)))
		default:
			jobs, waiting = append(jobs, live[i]), append(waiting, t)
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	taken, err := s.backUpBefore(ctx, CatchingUp, jobs, engine.BackupOptions{Name: engine.BeforeRestore})
	if err != nil {
		s.Events.Failed(err)
	}
	for i, t := range waiting {
		if err != nil || taken[i].ID == "" {
			t.outdated = outcome.NotCaughtUp.Errorf("what was deleted after backup %s is not restored, because no new backup could be taken", t.Backup.ID)
			continue
		}
		taken[i].ChosenDespite = t.Backup.ChosenDespite
		t.Backup = taken[i]
	}
	return context.Cause(ctx)
}

// hasSettingsFor reports whether the settings say how to back up a backup's resource.
func (s *Service) hasSettingsFor(ctx context.Context, d driver.Driver, b backup.Backup) bool {
	if !d.Traits().Local() {
		return len(s.Settings.Sources[b.Source]) > 0
	}
	return slices.ContainsFunc(s.find(ctx, d, nil).jobs, func(job engine.Job) bool { return job.ResourceID == b.ResourceID })
}

// findVanished looks for what a restore of deleted items brings back.
func (s *Service) findVanished(ctx context.Context, t *Transfer, req RestoreRequest) (err error) {
	t.Vanished, err = s.Timeline().Vanished(ctx, t.Backup, req.Since, req.Filter)
	switch {
	case t.outdated == nil:
	case err != nil:
		// A filter may match nothing only because the backup is too old.
		err = errors.Join(errors.New(err.Error()), t.outdated)
	default:
		t.Vanished.Errors = append(t.Vanished.Errors, backup.Problem{Message: s.Events.Explain(t.outdated)})
	}
	return err
}
