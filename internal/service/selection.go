package service

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// findConfigured does so for each source of the settings.
func (s *Service) findConfigured(ctx context.Context) (found []sourceJobs) {
	for _, d := range s.configured() {
		found = append(found, s.find(ctx, d, nil))
	}
	return found
}

// selectionOf names these settings' choice among this machine's paths, or among
// the tenant's resources.
func (s *Service) selectionOf(source driver.Traits) status.Selection {
	scope := strings.ToLower(s.Settings.Microsoft.TenantID)
	if source.Local() {
		scope, _ = s.env.Host("") // The driver reports that error.
	}
	return status.Selection{Name: s.Settings.Name, Scope: scope}
}

// tenantOf returns the ID of the tenant that some jobs were found in or, if none
// was, its name in the settings.
func (s *Service) tenantOf(found []sourceJobs) string {
	for _, source := range found {
		if len(source.jobs) > 0 && source.jobs[0].Tenant != "" {
			return source.jobs[0].Tenant
		}
	}
	return strings.ToLower(cmp.Or(s.Settings.Microsoft.FileTenantID, s.Settings.Microsoft.TenantID))
}

func isUncertain(job engine.Job) bool { return errors.Is(job.Err, driver.ErrUncertain) }

// recordSelection notes who is selected, who no longer is, and who could not be
// tried because of an error. It returns those that it has retired.
func (s *Service) recordSelection(ctx context.Context, ledger *status.Ledger, found sourceJobs) []status.Dropped {
	var missing []engine.Job
	if found.selection != (status.Selection{}) {
		missing = ledger.Others(found.selection, found.source, found.jobs)
		// A '*' on the command line takes no resource from other settings.
		override, file := len(found.names) == 0, ""
		if override && len(s.Settings.Sources[found.source]) > 0 {
			file = s.settingsFile()
		}
		for _, job := range found.jobs {
			if s.Shard.owns(job) && !found.isMistyped(job) {
				ledger.Select(found.selection, job, file, override)
			}
		}
	} else if found.err != nil {
		for _, name := range slices.DeleteFunc(slices.Clone(found.names), driver.IsPattern) {
			missing = append(missing, engine.Job{Source: found.source, Resource: name})
		}
		ledger.Identify(missing)
	}
	doubt := found.err
	if i := slices.IndexFunc(found.jobs, isUncertain); i >= 0 {
		doubt = found.jobs[i].Err
	}
	if doubt != nil {
		for _, job := range missing {
			if s.Shard.owns(job) {
				ledger.Fail(job, s.Events.Explain(doubt))
			}
		}
		return nil
	}
	dropped := s.toDrop(ctx, ledger, found.source, missing)
	for _, d := range dropped {
		ledger.Drop(d, s.settingsFile())
		s.Events.Retired(d)
	}
	return dropped
}

// isMistyped reports whether a name that was given for this one backup stands for nothing.
func (f sourceJobs) isMistyped(job engine.Job) bool {
	switch {
	case len(f.names) == 0 || job.Source != f.source || errors.Is(job.Err, source.ErrUnavailable):
		return false
	case job.Host != "":
		return !pathExists(job.Resource)
	}
	return job.ResourceID == "" && (!isUncertain(job) || driver.IsPattern(job.Resource))
}

// Shard is one of several processes that divide the resources between them. The
// zero Shard takes them all.
type Shard struct{ Index, Of uint64 }

// isPart reports whether other processes have the rest of the work.
func (s Shard) isPart() bool { return s.Of > 1 }

// owns reports whether a job is this shard's. Every shard reports a look-up that
// failed, since any of them may lack a resource because of it.
func (s Shard) owns(job engine.Job) bool {
	return !s.isPart() || isUncertain(job) || job.Hash()%s.Of == s.Index
}

// ownJobs returns this shard's jobs, each resource once.
func (s Shard) ownJobs(found []sourceJobs) []engine.Job {
	own, seen := []engine.Job{}, map[uint64]string{}
	for _, source := range found {
		for _, job := range source.jobs {
			if id, again := seen[job.Hash()]; (!again || id != job.ResourceID) && s.owns(job) {
				seen[job.Hash()], own = job.ResourceID, append(own, job)
			}
		}
	}
	return own
}
