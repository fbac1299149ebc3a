package service

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// TenantState sums up one settings file.
type TenantState string

// The states of a tenant.
const (
	// TenantUnknown could not be opened or read.
	TenantUnknown TenantState = "unknown"
	// TenantProblems would make its own status exit with 3, and TenantOK with 0.
	TenantProblems TenantState = "problems"
	TenantOK       TenantState = "ok"
	// TenantUnasked has none of the resources that were asked about.
	TenantUnasked TenantState = "no match"
)

// TenantStates lists them from worst to best.
var TenantStates = []TenantState{TenantUnknown, TenantProblems, TenantOK, TenantUnasked}

// StateOf sums up a tenant's report.
func StateOf(report *status.Report) TenantState {
	if report.OK {
		return TenantOK
	}
	return TenantProblems
}

// TenantStatus is how one settings file stands.
type TenantStatus struct {
	Name     string      `json:"name"`
	Settings string      `json:"settings"`
	State    TenantState `json:"state"`
	// Error says why it is TenantUnknown. Status is nil then, and for TenantUnasked.
	Error  string         `json:"error,omitempty"`
	Status *status.Report `json:"status"`

	// known are those of the query's names that it has a resource of.
	known []string
}

// TenantsStatus is how several settings files stand.
type TenantsStatus struct {
	// OK says that all were read, and that there is no problem here or in any of them.
	OK bool `json:"ok"`
	// Problems are those that belong to no one tenant.
	Problems []string       `json:"problems"`
	Tenants  []TenantStatus `json:"tenants"`
}

// TenantsQuery says what to ask of each tenant, as Status and NotBackedUp take it.
type TenantsQuery struct {
	engine.Query
	MaxAge               time.Duration
	Offline, NotBackedUp bool
	// Timeout is how long to wait for each.
	Timeout time.Duration
}

// narrows reports whether a tenant may have nothing that the query asks about.
func (q TenantsQuery) narrows() bool {
	return len(q.Resources) > 0 || !q.NotBackedUp && q.Source+q.Host+q.Tenant != ""
}

// StatusOfTenants asks all tenants at once. It fails only if ctx ends.
func StatusOfTenants(ctx context.Context, tenants []Tenant, q TenantsQuery, explain func(error) string) (*TenantsStatus, error) {
	all := &TenantsStatus{Problems: []string{}, Tenants: make([]TenantStatus, len(tenants))}
	var asking sync.WaitGroup
	for i, t := range tenants {
		asking.Go(func() {
			row, err := t.statusInTime(ctx, q)
			if err != nil {
				row = TenantStatus{State: TenantUnknown, Error: explain(err)}
			}
			row.Name, row.Settings = t.Name, t.Path
			all.Tenants[i] = row
		})
	}
	asking.Wait()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}

	some := func(test func(TenantStatus) bool) bool { return slices.ContainsFunc(all.Tenants, test) }
	for _, name := range q.Resources {
		// A path is in q both as it was given and in full.
		full, _ := filepath.Abs(name)
		if !some(func(t TenantStatus) bool { return slices.Contains(t.known, name) || slices.Contains(t.known, full) }) {
			all.Problems = append(all.Problems, explain(fmt.Errorf("nothing is known of %s in any tenant that was read\ncheck the name", name)))
		}
	}
	if len(q.Resources) == 0 && !some(func(t TenantStatus) bool { return t.State != TenantUnasked }) {
		all.Problems = append(all.Problems, "no tenant has such a resource")
	}
	all.OK = len(all.Problems) == 0 && !some(func(t TenantStatus) bool { return t.State == TenantUnknown || t.State == TenantProblems })
	return all, nil
}

// statusInTime leaves behind a call that cannot be ended, as one to a dead mount.
func (t Tenant) statusInTime(ctx context.Context, q TenantsQuery) (TenantStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, q.Timeout)
	defer cancel()
	var row TenantStatus
	ended := make(chan error, 1)
	go func() {
		s, err := t.Open(ctx)
		if err == nil {
			row, err = s.tenantStatus(ctx, q)
			s.Close(ctx)
		}
		ended <- err
	}()
	select {
	case err := <-ended:
		if err == nil || ctx.Err() == nil {
			return row, err
		}
	case <-ctx.Done():
	}
	return TenantStatus{}, outcome.TenantTooSlow.Errorf("it gave no answer within %s", human.Duration(q.Timeout))
}

func (s *Service) tenantStatus(ctx context.Context, q TenantsQuery) (row TenantStatus, err error) {
	census := &Census{certificateExpires: s.certificateExpiry()}
	if !q.Offline && (!q.NotBackedUp || q.narrows()) {
		// If Microsoft does not answer, there is time left to report on the repository.
		deadline, _ := ctx.Deadline()
		asking, cancel := context.WithTimeout(ctx, time.Until(deadline)*2/3)
		defer cancel()
		census = s.Census(asking)
	}
	if q.narrows() {
		whole, err := s.StatusWith(ctx, engine.Query{}, q.MaxAge, census)
		if err != nil {
			return row, err
		}
		has := func(q engine.Query) bool {
			return slices.ContainsFunc(slices.Concat(whole.Resources, whole.Unselected), s.among(q))
		}
		for _, name := range q.Resources {
			one := q.Query
			one.Resources = []string{name}
			if has(one) {
				row.known = append(row.known, name)
			}
		}
		doubt := slices.ContainsFunc(census.selected, func(found sourceJobs) bool {
			return found.err != nil && (q.Source == "" || q.Source == found.source)
		})
		if !has(q.Query) && !doubt {
			return TenantStatus{State: TenantUnasked}, nil
		} else if len(row.known) > 0 {
			q.Resources = row.known // The other names may be other tenants'.
		}
	}
	if q.NotBackedUp {
		row.Status, err = s.NotBackedUp(ctx, q.Query, q.MaxAge)
	} else {
		row.Status, err = s.StatusWith(ctx, q.Query, q.MaxAge, census)
	}
	if err == nil {
		row.State = StateOf(row.Status)
	}
	return row, err
}
