package service

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/match"
)

// Status says how the resources that q names stand. A maxAge of zero is that of
// the settings. Unless offline, it asks the sources whom the settings select today.
func (s *Service) Status(ctx context.Context, q engine.Query, maxAge time.Duration, offline bool) (*status.Report, error) {
	opts := status.Options{MaxAge: cmp.Or(maxAge, time.Duration(s.Settings.Status.MaxAge)), Only: s.among(q)}
	var found []sourceJobs
	if !offline {
		found = s.findConfigured(ctx)
	}
	for _, source := range found {
		opts.Expected = append(opts.Expected, source.jobs...)
	}
	// A machine that only watches need not have the app's credential.
	if a := account(s.Drivers); a != nil && a.Open(s.env) == nil {
		opts.CertificateExpires = a.Usage().CertificateExpires
	}
	report, err := status.Read(ctx, s.engine, opts)
	if err != nil {
		return nil, err
	}
	report.Tenant = s.tenantOf(found)
	report.Host, _ = s.env.Host("") // It is only shown.
	for _, name := range q.Resources {
		// A path is in q both as it was given and in full.
		full, _ := filepath.Abs(name)
		if !slices.ContainsFunc(report.Resources, s.among(engine.Query{Resources: []string{name, full}})) {
			report.Fail(outcome.UnknownResource.Errorf("nothing is known of %s", name))
		}
	}
	for _, source := range found {
		if source.err != nil && (q.Source == "" || q.Source == source.source) {
			report.Fail(outcome.SelectionUnknown.Errorf("cannot tell what should have a %s backup: %w", source.source, source.err))
		}
	}
	return report, nil
}

// among picks the resources that q names, by their newest name or their ID.
func (s *Service) among(q engine.Query) func(status.Resource) bool {
	return func(r status.Resource) bool {
		return (q.Source == "" || q.Source == r.Source) && (len(q.Resources) == 0 || slices.ContainsFunc(q.Resources, func(name string) bool {
			return name == r.ID || name == r.Name || match.Address(r.Name, name) && s.Drivers.Of(r.Source).Traits().IgnoreCase
		}))
	}
}

// Retire stops expecting backups of the resources that q names, and returns them.
func (s *Service) Retire(ctx context.Context, q Query) ([]status.Resource, error) {
	report, err := status.Read(ctx, s.engine, status.Options{Only: s.among(q.Query)})
	if err != nil {
		return nil, err
	}
	named := slices.DeleteFunc(report.Resources, func(r status.Resource) bool { return !s.takesIn(q, r.Source) })
	if len(named) == 0 {
		return nil, outcome.NothingToRetire.Errorf("no resource has that name")
	}
	ledger, err := status.OpenLedger(ctx, s.engine.Repo())
	if err != nil {
		return nil, err
	}
	for i, r := range named {
		ledger.Retire(r.Job())
		named[i].State = status.Retired
	}
	return named, ledger.Save(ctx)
}
