// Package m365 has the drivers of the sources in Microsoft 365. The packages
// below it talk to Graph, and this one joins them to the settings.
package m365

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Tenant is the sign-in that the drivers share, with the one client that paces
// all their requests.
type Tenant struct {
	// Transport, if set, carries the requests in place of the network.
	Transport http.RoundTripper

	client *graph.Client
	// probed is what the checks of `doctor` have learnt so far.
	probed probed
}

// Open makes the client from the settings.
func (t *Tenant) Open(env *driver.Env) error {
	if t.client != nil {
		return nil
	}
	m := env.Settings.Microsoft
	cfg := graph.Config{
		Tenant: m.TenantID, ClientID: m.ClientID, FederatedTokenFile: m.FederatedTokenFile,
		Cloud: m.Cloud, AuthorityHost: m.AuthorityHost, GraphURL: m.GraphURL, CAFile: env.Settings.CAFile,
		Budget: m.Budget, Shares: env.Shards, Concurrency: env.Parallel,
		Transport: t.Transport, Logger: env.Log, UserAgent: "NONISV|tidemark|tidemark/" + env.Version,
	}
	if err := readCredential(env, &cfg); err != nil {
		return outcome.Invalid.Mark(err)
	}
	client, err := graph.New(cfg)
	if err != nil {
		return outcome.Invalid.Mark(outcome.BadSignInSettings.Errorf("%w", err))
	}
	if m.FileTenantID != "" {
		refusal := outcome.OtherTenant.Errorf("%w: AZURE_TENANT_ID names %s, but %s is for %s", driver.ErrOtherTenant, m.TenantID, env.Settings.Path, m.FileTenantID)
		if err := client.RequireTenant(m.FileTenantID, outcome.Invalid.Mark(refusal)); err != nil {
			return err
		}
	}
	t.client = client
	return nil
}

func readCredential(env *driver.Env, cfg *graph.Config) (err error) {
	file := env.Settings.Microsoft.CertificateFile
	cfg.Secret, err = env.Secrets.ClientSecret.Read()
	if err != nil || file == "" {
		return err
	}
	cfg.Certificate, err = os.ReadFile(file)
	if err != nil {
		return fmt.Errorf("read the app's certificate: %w", err)
	}
	cfg.CertificatePassword, err = env.Secrets.CertificatePassword.Read()
	return err
}

// Client is nil until Open has succeeded.
func (t *Tenant) Client() *graph.Client { return t.client }

// ID signs in, and returns the tenant's ID.
func (t *Tenant) ID(ctx context.Context) (string, error) { return t.client.TenantID(ctx) }

// Usage is nil until the client has been made.
func (t *Tenant) Usage() *driver.Usage {
	if t.client == nil {
		return nil
	}
	stats := t.client.Stats()
	return &driver.Usage{
		Requests: stats.Requests, Waited: stats.Waited, CertificateExpires: t.client.CertificateExpiry(),
		DailyUnits: t.client.DailyLimit(), GaveUp: t.client.GaveUp(),
	}
}

// Table is a source's table of the settings, which selects resources of type R.
type Table[R any] interface {
	Choose(ctx context.Context, c *graph.Client, named []string) ([]directory.Choice[R], error)
}

// Find has a job for each resource that the names or the table select.
func Find[R any](ctx context.Context, t *Tenant, env *driver.Env, sourceName string, from Table[R], named []string, job func(R) driver.Job) ([]driver.Job, error) {
	if err := t.Open(env); err != nil {
		return nil, err
	}
	choices, err := from.Choose(ctx, t.client, named)
	if err != nil {
		return nil, err
	}
	tenant, err := t.ID(ctx)
	if err == nil && len(choices) == 0 {
		err = fmt.Errorf("%w for %s\ncheck the selection; '*' stands for the whole tenant", driver.ErrNothingSelected, sourceName)
	}
	jobs := make([]driver.Job, len(choices))
	for i, choice := range choices {
		jobs[i] = driver.Job{Resource: choice.Name, Err: choice.Err}
		if choice.Err == nil {
			jobs[i] = job(choice.Resource)
		}
		jobs[i].Tenant, jobs[i].Required = tenant, choice.Required
	}
	return jobs, err
}

// LookUpLive finds a resource for the drill, which passes over one that is gone.
func LookUpLive[R any](ctx context.Context, t *Tenant, env *driver.Env, lookUp func(*graph.Client, context.Context, string) (R, error), id string) (found R, err error) {
	if env.Settings.Microsoft.TenantID == "" {
		return found, driver.ErrOutOfReach
	}
	if err := t.Open(env); err != nil {
		return found, source.Fatal(err)
	}
	found, err = lookUp(t.client, ctx, id)
	if errors.Is(err, graph.ErrNotFound) {
		err = driver.ErrOutOfReach
	}
	return found, err
}

// RestoreTo names the resource that a restore writes to. That of the backup goes
// by its ID, since its address may have passed to someone else.
func RestoreTo(r driver.Restore) string { return cmp.Or(r.ToResource, r.Backup.ResourceID) }

// ExplainGone says so if the resource that a restore is to write to has left the tenant.
func ExplainGone(err error, r driver.Restore) error {
	if r.ToResource == "" && errors.Is(err, graph.ErrNotFound) {
		return outcome.ResourceGone.Errorf("%s, which this is a backup of, is not in this tenant", r.Backup.Resource)
	}
	return err
}
