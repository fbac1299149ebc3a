package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// history is the backups of one of the resources that a restore or a rollback is
// for, oldest first. err is set for a name that has none.
type history struct {
	name    string
	backups []engine.Saved
	err     error
}

// histories returns one for each name in q or, without names, for each resource that q
// selects, whatever q's time. It refuses a name that fits several resources.
func (s *Service) histories(ctx context.Context, q engine.Query) (all []history, err error) {
	s.warnOfVanished(ctx)
	q, err = s.NarrowToChange(ctx, q)
	if err != nil {
		return nil, err
	}
	q.At = time.Time{}
	if len(q.Resources) == 0 {
		return s.everyHistory(ctx, q)
	}
	met := map[string]bool{}
	for _, name := range slices.Clone(q.Resources) {
		q.Resources = []string{name}
		list, err := s.engine.List(ctx, q)
		switch {
		case err != nil:
			return nil, err
		case len(list) == 0:
			all = append(all, history{name: name, err: outcome.UnknownBackups.Errorf("%w", engine.ErrNoBackup)})
		case !met[list[0].ResourceID]:
			met[list[0].ResourceID], all = true, append(all, historyOf(list))
		}
	}
	return all, nil
}

func historyOf(oldestFirst []engine.Saved) history {
	return history{name: oldestFirst[len(oldestFirst)-1].Resource, backups: oldestFirst}
}

func (s *Service) everyHistory(ctx context.Context, q engine.Query) (all []history, err error) {
	backups, err := s.engine.List(ctx, q)
	if err != nil {
		return nil, err
	} else if len(backups) == 0 {
		return nil, outcome.NoBackups.Errorf("%w for %s", engine.ErrNoBackup, q.Source)
	}
	series := map[string][]engine.Saved{}
	for _, b := range backups {
		series[b.ResourceID] = append(series[b.ResourceID], b)
	}
	for _, list := range series {
		all = append(all, historyOf(list))
	}
	slices.SortFunc(all, func(a, b history) int {
		return cmp.Or(strings.Compare(a.name, b.name), a.backups[0].Started.Compare(b.backups[0].Started))
	})
	return all, nil
}

// index is -1 for an ID that is not among the backups.
func (h history) index(id string) int {
	return slices.IndexFunc(h.backups, func(b engine.Saved) bool { return b.ID == id })
}

// newestAt returns the newest backup that suits and had started by a time, if one is given.
func (h history) newestAt(at time.Time, suits func(engine.Saved) bool) (engine.Saved, error) {
	for _, b := range slices.Backward(h.backups) {
		if suits(b) && (at.IsZero() || !b.Record.Time.After(at)) {
			return b, nil
		}
	}
	return engine.Saved{}, fmt.Errorf("%w at or before %s: the oldest is from %s", engine.ErrNoBackup, human.Zoned(at), human.Zoned(h.backups[0].Started))
}

// ErrLeft is the Err of a resource that the source no longer has.
var ErrLeft = errors.New("it is no longer in the tenant")

func isOutOfTenant(err error) bool { return errors.Is(err, ErrLeft) || errors.Is(err, errOtherTenant) }

// locate returns a job for the resource of each backup. It finds a user or a site by its
// ID, since its address may be someone else's by now. One that it cannot find has an
// Err, as has the path of another host.
func (s *Service) locate(ctx context.Context, d driver.Driver, backups []backup.Backup) ([]engine.Job, error) {
	jobs := make([]engine.Job, len(backups))
	var ids []string
	for i, b := range backups {
		switch err := s.checkTenant(ctx, d, b); {
		case err == nil && d.Traits().Local():
			ids = append(ids, b.Resource)
		case err == nil:
			ids = append(ids, b.ResourceID)
		case errors.Is(err, errOtherTenant):
			jobs[i].Err = err
		default:
			return nil, err
		}
	}
	if len(ids) == 0 {
		return jobs, nil
	}
	found := s.find(ctx, d, ids)
	byID := map[string]engine.Job{}
	for _, live := range found.jobs {
		byID[cmp.Or(live.ResourceID, live.Resource)] = live
	}
	for i, b := range backups {
		switch live, listed := byID[b.ResourceID]; {
		case jobs[i].Err != nil:
		case listed && (live.Err == nil || isUncertain(live)):
			jobs[i] = live
		default:
			jobs[i].Err = ErrLeft
		}
	}
	return jobs, found.err
}

// backUpBefore takes the backups that a repair starts from. One that failed has no ID.
func (s *Service) backUpBefore(ctx context.Context, task Task, jobs []engine.Job, opts engine.BackupOptions) ([]engine.Saved, error) {
	results, err := s.runJobs(ctx, task, jobs, opts)
	if err != nil {
		return nil, err
	}
	catalog, err := s.engine.Repo().Catalog(ctx)
	if err != nil {
		return nil, err
	}
	records := map[string]store.Record{}
	for _, record := range (engine.Query{Source: jobs[0].Source}).Match(catalog) {
		records[record.ID] = record
	}
	taken := make([]engine.Saved, len(results))
	for i, b := range results {
		taken[i] = engine.Saved{Backup: b, Record: records[b.ID]}
	}
	return taken, nil
}

// sumUp returns the error of a command for several resources, or nil if all went as
// planned. allSkipped is that for a command that found nothing to work on.
func sumUp(ctx context.Context, all []backup.Status, allSkipped error) error {
	statuses := map[backup.Status]int{}
	for _, status := range all {
		statuses[status]++
	}
	switch short := statuses[backup.Partial]+statuses[backup.Failed] > 0; {
	case len(all) == 0:
	case short && ctx.Err() != nil:
		return context.Cause(ctx)
	case statuses[backup.Skipped] == len(all):
		return allSkipped
	case statuses[backup.Complete]+statuses[backup.Partial] == 0:
		return outcome.ErrFailed
	case short:
		return outcome.ErrPartial
	}
	return nil
}
