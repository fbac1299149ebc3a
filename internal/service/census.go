package service

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
)

// Census is what the sources said at one time: whom the settings select, and who
// exists. It keeps its errors, and does not change when it is used.
type Census struct {
	selected, existing []sourceJobs
	certificateExpires time.Time
}

// Census asks the sources of the settings. It needs no Open.
func (s *Service) Census(ctx context.Context) *Census {
	return s.census(ctx, s.configured().Where(signsIn))
}

// census lists all that exists of some sources.
func (s *Service) census(ctx context.Context, list driver.Set) *Census {
	c := &Census{selected: s.findConfigured(ctx), certificateExpires: s.certificateExpiry()}
	for _, d := range list {
		c.existing = append(c.existing, s.listAll(ctx, d))
	}
	return c
}

// withoutAbsent drops the resources of a census that have nothing to back up.
func (s *Service) withoutAbsent(ctx context.Context, resources []status.Resource) (present []status.Resource) {
	const atOnce = 8
	var checks errgroup.Group
	checks.SetLimit(atOnce)
	absent := make([]bool, len(resources))
	for i, r := range resources {
		if checker, ok := s.Drivers.Of(r.Source).(driver.AbsenceChecker); ok {
			checks.Go(func() error {
				absent[i] = checker.Absent(ctx, r.ID)
				return nil
			})
		}
	}
	_ = checks.Wait() // None fails.
	for i, r := range resources {
		if !absent[i] {
			present = append(present, r)
		}
	}
	return present
}

// certificateExpiry sends no request. A machine that only watches need not have
// the app's credential.
func (s *Service) certificateExpiry() time.Time {
	if a := account(s.Drivers); a != nil && a.Open(s.env) == nil {
		return a.Usage().CertificateExpires
	}
	return time.Time{}
}

// expectations turns a census into what the status goes by. A listing that failed
// says nothing, as for an app that may only read some sites.
func (s *Service) expectations(c *Census) status.Options {
	opts := status.Options{CertificateExpires: c.certificateExpires, Selections: map[string]status.Selection{}}
	for _, source := range c.selected {
		opts.Expected = append(opts.Expected, source.jobs...)
		if source.err == nil && !slices.ContainsFunc(source.jobs, isUncertain) {
			opts.Selections[source.source] = source.selection
		}
	}
	listed, tenants := map[engine.Resource]bool{}, map[string]string{}
	for _, source := range c.existing {
		opts.Existing = append(opts.Existing, source.jobs...)
		for _, job := range source.jobs {
			listed[engine.Resource{Source: job.Source, ID: job.ResourceID}], tenants[job.Source] = true, job.Tenant
		}
	}
	host, _ := s.env.Host("") // Without it, no path is this machine's.
	opts.Exists = func(job engine.Job) *bool {
		tenant, asked := tenants[job.Source]
		switch {
		case job.Host != "" && job.Host == host:
			return new(pathExists(job.Resource))
		case listed[engine.Resource{Source: job.Source, ID: job.ResourceID}]:
			return new(true)
		// A subsite exists without being in the list of sites.
		case asked && s.Drivers.Of(job.Source).Traits().Owner == driver.User && (job.Tenant == "" || job.Tenant == tenant):
			return new(false)
		}
		return nil
	}
	return opts
}
