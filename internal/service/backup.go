package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Backup backs up the resources of one source that some names stand for or,
// without names, that the settings select. Maintenance follows if it is due. The
// results are nil if no backup could begin.
func (s *Service) Backup(ctx context.Context, d driver.Driver, names []string, opts engine.BackupOptions) ([]backup.Backup, error) {
	found := s.find(ctx, d, names)
	if outcome.Of(found.err).Code == outcome.Invalid {
		return nil, found.err
	}
	done, err := s.backUp(ctx, []sourceJobs{found}, opts, nil)
	for _, text := range append(done.warnings, s.droppedWarnings(done.retired, len(done.jobs))...) {
		s.Events.Warned(text)
	}
	if found.err != nil || done.results == nil {
		err = errors.Join(found.err, err)
		s.logAction(ctx, audit.Entry{Action: audit.Backup}, err)
		return nil, err
	}
	result := s.judge(done)
	s.logAction(ctx, entryOfBackups(audit.Backup, done.results), result)
	// Locks lapse also while backups fail.
	if after := errors.Join(err, s.MaintainIfDue(ctx)); after != nil {
		s.Events.Failed(after)
		return done.results, cmp.Or(result, outcome.ErrPartial)
	}
	return done.results, result
}

// sourceJobs is what there is to back up of one source.
type sourceJobs struct {
	source string
	jobs   []engine.Job
	// selection is set when these jobs are the whole selection, so a resource that
	// is missing from them can be retired.
	selection status.Selection
	// names are those that were asked for. There are none if the settings chose.
	names []string
	// err says why there are no jobs.
	err error
}

// find asks a driver for its jobs.
func (s *Service) find(ctx context.Context, d driver.Driver, names []string) sourceJobs {
	traits := d.Traits()
	found := sourceJobs{source: traits.Name, names: names}
	if len(names) == 0 || !traits.Local() && slices.Contains(names, driver.Everyone) {
		found.selection = s.selectionOf(traits)
	}
	jobs, err := d.Find(ctx, s.env, names)
	if err != nil {
		found.err = err
		if errors.Is(err, driver.ErrOtherTenant) && len(names) == 0 {
			// It is the file's own tenant that goes without a backup.
			found.selection.Scope = strings.ToLower(s.Settings.Microsoft.FileTenantID)
		}
		return found
	}
	for _, job := range jobs {
		job.Source = traits.Name
		found.jobs = append(found.jobs, job)
	}
	return found
}

// backedUp is what came of some sources' jobs. results is nil if no backup could begin.
type backedUp struct {
	jobs    []engine.Job
	results []backup.Backup
	retired []status.Dropped
	// warnings are for the caller to pass on.
	warnings []string
}

// backUp runs this shard's part of the jobs, and records for the status how each
// resource fared. The caller reports the errors of finding them. beforeSave, if set,
// may add to what is recorded.
func (s *Service) backUp(ctx context.Context, found []sourceJobs, opts engine.BackupOptions, beforeSave func(*status.Ledger, []backup.Backup)) (done backedUp, err error) {
	// What was cut short has to be recorded too.
	lasting, repo := context.WithoutCancel(ctx), s.engine.Repo()
	ledger, err := status.OpenLedger(lasting, repo)
	if err != nil {
		return done, err
	}
	for _, source := range found {
		ledger.Identify(source.jobs)
	}
	if slices.ContainsFunc(found, func(source sourceJobs) bool { return source.err == nil }) {
		done.jobs = s.Shard.ownJobs(found)
		if text := s.newTenantWarning(ledger, done.jobs); text != "" {
			done.warnings = append(done.warnings, text)
		}
		done.results, err = s.runInTurn(ctx, ledger, done.jobs, opts)
		if err != nil {
			return done, err
		}
		// Hours may have passed, and other runs with them.
		ledger, err = status.OpenLedger(lasting, repo)
		if err != nil {
			return done, fmt.Errorf("record the run for the status: %w", err)
		}
	}
	for _, source := range found {
		done.retired = append(done.retired, s.recordSelection(ctx, ledger, source)...)
	}
	noteResults(ledger, found, done)
	if locked := ledger.NewlyUnavailable(done.results); len(locked) > 0 {
		done.warnings = append(done.warnings, s.Events.Explain(status.UnavailableError(locked)))
	}
	if !s.Shard.isPart() && onlyUnavailable(done.results) {
		done.warnings = append(done.warnings, "nothing was backed up: every resource is archived or locked, or has nothing to back up")
	}
	if beforeSave != nil {
		beforeSave(ledger, done.results)
	}
	if err := ledger.Save(lasting); err != nil && !repo.ReadOnly() {
		return done, fmt.Errorf("record the run for the status: %w", err)
	}
	return done, nil
}

// noteResults records how each backup ended.
func noteResults(ledger *status.Ledger, found []sourceJobs, done backedUp) {
	for i, result := range done.results {
		job := done.jobs[i]
		mistyped := result.ID == "" && slices.ContainsFunc(found, func(source sourceJobs) bool { return source.isMistyped(job) })
		if mistyped && ledger.ForgetUnknown(job) {
			continue
		}
		ledger.Note(result)
	}
}

// onlyUnavailable reports whether all were skipped, some as archived or locked.
func onlyUnavailable(results []backup.Backup) bool {
	return slices.ContainsFunc(results, func(b backup.Backup) bool { return b.Unavailable }) &&
		!slices.ContainsFunc(results, func(b backup.Backup) bool { return b.Status != backup.Skipped })
}

// runInTurn starts with what has waited longest, and answers in the order of jobs.
func (s *Service) runInTurn(ctx context.Context, ledger *status.Ledger, jobs []engine.Job, opts engine.BackupOptions) ([]backup.Backup, error) {
	order, queue := ledger.Order(jobs), make([]engine.Job, len(jobs))
	for turn, i := range order {
		queue[turn] = jobs[i]
	}
	ended, err := s.runJobs(ctx, BackingUp, queue, opts)
	if err != nil {
		return nil, err
	}
	results := make([]backup.Backup, len(jobs))
	for turn, i := range order {
		results[i] = ended[turn]
	}
	return results, nil
}

// backupOptions takes from the settings what opts leaves open.
func (s *Service) backupOptions(opts engine.BackupOptions) engine.BackupOptions {
	tuning := s.Settings.Backup
	opts.Parallel, opts.FullEvery = s.Parallel, time.Duration(tuning.FullEvery)
	opts.Resources = cmp.Or(opts.Resources, tuning.Resources, engine.DefaultResources)
	opts.CheckpointEvery = cmp.Or(opts.CheckpointEvery, time.Duration(tuning.CheckpointEvery))
	return opts
}

// runJobs hands jobs to the engine.
func (s *Service) runJobs(ctx context.Context, task Task, jobs []engine.Job, opts engine.BackupOptions) ([]backup.Backup, error) {
	started := time.Now()
	progress, end := s.Events.Began(task, len(jobs))
	opts = s.backupOptions(opts)
	opts.Progress, opts.Done = progress, s.Events.BackupEnded
	results, err := s.engine.Backup(ctx, jobs, opts)
	end()
	if err == nil {
		s.Events.BackupsEnded(results, time.Since(started), s.usage())
	}
	return results, err
}

// judge sums up some backups. A skipped resource counts against them only if it
// was asked for by name, or if no resource has anything to back up. One that is
// archived or locked does have something.
func (s *Service) judge(done backedUp) error {
	var stored, short, unavailable bool
	for i, b := range done.results {
		stored, unavailable = stored || b.ID != "", unavailable || b.Unavailable
		if b.Status == backup.Skipped && done.jobs[i].Required {
			s.Events.Missed(b)
			short = true
		}
		short = short || b.Status == backup.Failed || b.Status == backup.Partial
	}
	switch {
	case short && stored:
		return outcome.ErrPartial
	case short:
		return outcome.ErrFailed
	case !stored && !unavailable && !s.Shard.isPart():
		return errors.New("nothing was backed up: every resource was skipped")
	}
	return nil
}
