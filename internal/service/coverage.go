package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const (
	// listFrom is the number of resources from which one listing is cheaper than look-ups.
	listFrom = 20
	// manyLeavers is how many resources have to vanish at once for a warning, if they
	// are also a quarter of all. Fewer is how an organization changes.
	manyLeavers = 5
	// lookUpGrace is how long look-ups may go on after a run's time limit.
	lookUpGrace = 2 * time.Minute
)

// settingsFile is the same for each way to write the path of the settings.
func (s *Service) settingsFile() string {
	path, err := filepath.Abs(s.Settings.Path)
	if err != nil {
		return s.Settings.Path
	}
	return path
}

// listAll returns every resource that a source has in the tenant.
func (s *Service) listAll(ctx context.Context, d driver.Driver) sourceJobs {
	return s.find(ctx, d, []string{driver.Everyone})
}

// pathExists takes a path that cannot be looked at for one that is there.
func pathExists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// whoLeft finds out which of a source's resources no longer exist. In doubt one
// exists, because that is the case which gets a warning.
func (s *Service) whoLeft(ctx context.Context, d driver.Driver, jobs []engine.Job) (dropped []status.Dropped) {
	local, listed := d.Traits().Local(), map[string]bool{}
	if !local && len(jobs) >= listFrom {
		for _, job := range s.listAll(ctx, d).jobs {
			listed[job.ResourceID] = true
		}
	}
	for _, job := range jobs {
		left := local && !pathExists(job.Resource)
		if !local && !listed[job.ResourceID] {
			live, err := d.Live(ctx, s.env, backup.Backup{Source: job.Source, Resource: job.Resource, ResourceID: job.ResourceID})
			if closer, ok := live.(io.Closer); ok && err == nil {
				_ = closer.Close() // Nothing was read.
			}
			left = errors.Is(err, driver.ErrOutOfReach)
		}
		dropped = append(dropped, status.Dropped{Job: job, Left: left})
	}
	return dropped
}

// toDrop forgets those of this shard's jobs that have no backup, and returns the
// rest with what became of them.
func (s *Service) toDrop(ctx context.Context, ledger *status.Ledger, source string, missing []engine.Job) []status.Dropped {
	var backedUp []engine.Job
	for _, job := range missing {
		switch {
		case !s.Shard.owns(job):
		case ledger.BackedUp(job):
			backedUp = append(backedUp, job)
		default:
			ledger.Retire(job)
		}
	}
	// A run that uses up its time each night still has to find out.
	if errors.Is(context.Cause(ctx), errTimeUp) {
		var stop context.CancelFunc
		ctx, stop = context.WithTimeout(context.WithoutCancel(ctx), lookUpGrace)
		defer stop()
	}
	dropped := s.whoLeft(ctx, s.Drivers.Of(source), backedUp)
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil // The look-ups were cut short, so the next run makes them again.
	}
	return dropped
}

// takeDropped notes the resources of the sources whose tables have been removed. It
// returns all that have been dropped since the last run, also by `backup create`.
func (r *run) takeDropped(ctx context.Context, ledger *status.Ledger) []status.Dropped {
	file := r.settingsFile()
	for _, d := range r.Drivers.Where(func(t driver.Traits) bool { return len(r.Settings.Sources[t.Name]) == 0 }) {
		source := d.Traits()
		for _, dropped := range r.toDrop(ctx, ledger, source.Name, ledger.FromTable(r.selectionOf(source), source.Name, file)) {
			ledger.DropTable(dropped, file)
		}
	}
	return ledger.TakeUntold(file, r.Shard.owns)
}

// droppedWarnings says how protection has shrunk. selected is how many resources remain.
func (s *Service) droppedWarnings(dropped []status.Dropped, selected int) (warnings []string) {
	var here, left []engine.Job
	for _, d := range dropped {
		if d.Left {
			left = append(left, d.Job)
		} else {
			here = append(here, d.Job)
		}
	}
	if len(here) > 0 {
		warnings = append(warnings, s.Events.Explain(status.DeselectedError(here)))
	}
	if total := selected + len(dropped); len(left) >= manyLeavers && 4*len(left) >= total {
		warnings = append(warnings, fmt.Sprintf("%d of %d resources no longer exist: %s\ntheir backups are kept; check that they were meant to go",
			len(left), total, status.NameSome(left)))
	}
	return warnings
}

// narrowedWarning names the backups that leave out what the ones before held, or is "".
func (s *Service) narrowedWarning(results []backup.Backup) string {
	narrowed := slices.DeleteFunc(slices.Clone(results), func(b backup.Backup) bool { return len(b.NewlyExcluded) == 0 })
	if len(narrowed) == 0 {
		return ""
	}
	first := narrowed[0]
	what := first.NewlyExcluded[0]
	if more := len(first.NewlyExcluded) - 1; more > 0 {
		what += " and " + human.Plural(more, "other part")
	}
	return s.Events.Explain(outcome.Narrowed.Errorf("%s what was backed up until now, such as %s of %s %s",
		english.Plural(len(narrowed), "backup leaves out", "backups leave out"), what, first.Source, first.Resource))
}

// newTenantWarning is for settings that take their tenant from the environment,
// where nothing else would show that it is the wrong one. It is "" if all is well.
func (s *Service) newTenantWarning(ledger *status.Ledger, jobs []engine.Job) string {
	i := slices.IndexFunc(jobs, func(job engine.Job) bool { return job.Tenant != "" })
	if i < 0 || !s.Settings.Microsoft.TenantFromVariable {
		return ""
	}
	other := ledger.OtherTenant(jobs[i].Tenant)
	if other == "" {
		return ""
	}
	return fmt.Sprintf("the repository holds the tenant %s, and now also gets %s, which AZURE_TENANT_ID names\n"+
		"with tenant_id in the settings file, the variables of another tenant are refused", other, jobs[i].Tenant)
}
