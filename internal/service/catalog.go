package service

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
)

// Query selects backups or resources.
type Query struct {
	engine.Query
	// Every has the owners for which '*' was given. That stands for every user or
	// every site, and not for everything else as well.
	Every []driver.Owner
}

func (s *Service) takesIn(q Query, source string) bool {
	return len(q.Every) == 0 || slices.Contains(q.Every, s.Drivers.Of(source).Traits().Owner)
}

// DeletedError says that no backup matches, and that a deleted one does.
type DeletedError struct {
	error
	Newest engine.Deleted
}

func (e DeletedError) Unwrap() error { return e.error }

// Pick returns the backup that q's ID names or else the newest that q selects. It
// warns if a name fits several resources: see also engine.Saved.Unambiguous.
func (s *Service) Pick(ctx context.Context, q engine.Query) (engine.Saved, error) {
	q, ambiguity, err := s.narrowToOne(ctx, q, s.namedRecords)
	if err != nil {
		return engine.Saved{}, err
	}
	saved, err := s.engine.Pick(ctx, q)
	saved.ChosenDespite = ambiguity
	s.warnOfOtherHost(q, saved)
	if errors.Is(err, engine.ErrNoBackup) || err == nil && q.ID == "" {
		// The one that was meant may be among those.
		s.warnOfVanished(ctx)
	}
	if !errors.Is(err, engine.ErrNoBackup) {
		return saved, err
	}
	if deleted, _ := s.engine.ListDeleted(ctx, q); len(deleted) > 0 {
		err = DeletedError{err, deleted[len(deleted)-1]}
	}
	return saved, err
}

// warnOfVanished is for work that goes by the list of backups. That can be done
// without the answer, so an error is left for the status to report.
func (s *Service) warnOfVanished(ctx context.Context) {
	if vanished, _ := s.engine.Missing(ctx); len(vanished) > 0 {
		s.Events.Warned(s.Events.Explain(status.VanishedError(vanished)))
	}
}

// List returns the backups that q selects, oldest first. If some cannot be read,
// it returns the rest with an error that wraps store.ErrDamaged.
func (s *Service) List(ctx context.Context, q engine.Query) ([]engine.Saved, error) {
	s.warnOfVanished(ctx)
	return s.ListNamed(ctx, Query{Query: q})
}

// ListNamed is like List for a command that acts on all backups of some resources.
func (s *Service) ListNamed(ctx context.Context, q Query) ([]engine.Saved, error) {
	narrowed, open, err := s.resolveHosts(ctx, q.Query, s.namedRecords)
	if err != nil {
		return nil, err
	}
	s.warnOfNamesakes(narrowed, open)
	list, err := s.engine.List(ctx, narrowed)
	if err == nil && len(list) == 0 && q.Whose() != "" {
		err = outcome.UnknownBackups.Errorf("%w%s", engine.ErrNoBackup, q.Whose())
	}
	if i := slices.IndexFunc(open, func(a engine.Ambiguity) bool { return !meansAll(narrowed, a) }); i >= 0 {
		for j := range list {
			list[j].ChosenDespite = &open[i]
		}
	}
	return slices.DeleteFunc(list, func(b engine.Saved) bool { return !s.takesIn(q, b.Source) }), err
}

func noBackupOf(name string) error {
	return outcome.UnknownBackups.Errorf("%w of %s", engine.ErrNoBackup, name)
}

// ListDeleted returns the backups that q selects among those that can be undeleted.
func (s *Service) ListDeleted(ctx context.Context, q engine.Query) ([]engine.Deleted, error) {
	q, open, err := s.resolveHosts(ctx, q, s.recordsWithDeleted)
	if err != nil {
		return nil, err
	}
	s.warnOfNamesakes(q, open)
	return s.engine.ListDeleted(ctx, q)
}

// ClearAlarms records that the alarms among some backups have been dealt with,
// and returns those backups.
func (s *Service) ClearAlarms(ctx context.Context, backups []engine.Saved) ([]engine.Saved, error) {
	for _, b := range backups {
		if err := b.Unambiguous(); err != nil {
			return nil, err
		}
	}
	flagged := slices.DeleteFunc(backups, func(b engine.Saved) bool { return !b.Suspicious })
	if len(flagged) == 0 {
		return flagged, nil
	}
	return flagged, s.engine.ClearAlarms(ctx, flagged...)
}
