package cli

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

const defaultTenantTimeout = 5 * time.Minute

// tenantsFlag adds the flag that the status of several settings files has.
func tenantsFlag(cmd *cobra.Command, timeout *human.Age) {
	cmd.Flags().Var(timeout, "timeout", "with several settings files, how long to wait for each (default 5min)")
}

// statusOfTenants is `status` for several settings files.
func (a *app) statusOfTenants(cmd *cobra.Command, q service.TenantsQuery, asCSV bool) error {
	if q.Timeout == 0 && cmd.Flags().Changed("timeout") {
		return usagef("--timeout is 0: give a length of time, such as 5min")
	} else if q.Timeout == 0 {
		q.Timeout = defaultTenantTimeout
	}
	tenants, err := a.tenants(cmd.Context())
	if err != nil {
		return err
	}
	all, err := service.StatusOfTenants(cmd.Context(), tenants, q, a.explainForTenant)
	switch {
	case err != nil:
	case a.json:
		err = a.printTenantsJSON(all)
	case asCSV:
		err = a.printTenantsCSV(all)
	default:
		err = a.printTenants(all, q.NotBackedUp)
	}
	if err != nil {
		return err
	}
	a.flush()
	for _, t := range all.Tenants {
		a.reportTenant(t)
	}
	for _, text := range all.Problems {
		a.fail(errors.New(text))
	}
	if !all.OK {
		return outcome.ErrPartial
	}
	return nil
}

// suggestFor makes the commands in the output name a tenant's settings, until the
// function that it returns is called.
func (a *app) suggestFor(t service.TenantStatus) (done func()) {
	a.suggested = suggest.For(t.Settings)
	return func() { a.suggested = "" }
}

func (a *app) reportTenant(t service.TenantStatus) {
	defer a.suggestFor(t)()
	var problems []string
	if t.Status != nil {
		for _, text := range t.Status.Warnings {
			a.warn("%s: %s", t.Name, lines(text))
		}
		problems = t.Status.Problems
	} else if t.Error != "" {
		problems = []string{t.Error}
	}
	for _, text := range problems {
		a.fail(errors.New(sprintf("%s: ", t.Name) + text))
	}
}

// printTenants has each tenant's own status, and then a row for each. The worst
// come last in both.
func (a *app) printTenants(all *service.TenantsStatus, notBackedUp bool) error {
	tenants := slices.Clone(all.Tenants)
	slices.SortStableFunc(tenants, func(x, y service.TenantStatus) int {
		return slices.Index(service.TenantStates, y.State) - slices.Index(service.TenantStates, x.State)
	})
	for _, t := range tenants {
		if err := a.printTenant(t, notBackedUp); err != nil {
			return err
		}
	}
	if a.quiet && all.OK {
		return nil
	}
	heading := "RESOURCES"
	if notBackedUp {
		heading = "NOT BACKED UP"
	}
	table := a.table("TENANT", "STATE", heading)
	for _, t := range tenants {
		switch {
		case a.quiet && t.State != service.TenantUnknown && t.State != service.TenantProblems:
		case t.Status != nil:
			table.row(t.Name, string(t.State), countConditions(t.Status))
		default:
			table.row(t.Name, string(t.State), "-")
		}
		if cause, _, _ := strings.Cut(t.Error, "\n"); cause != "" {
			table.below(suggest.For(t.Settings).Prose(cause))
		}
	}
	return table.end()
}

func (a *app) printTenant(t service.TenantStatus, notBackedUp bool) error {
	r := t.Status
	if r == nil || notBackedUp && len(r.Resources) == 0 ||
		a.quiet && !notBackedUp && len(r.Vanished) == 0 && !slices.ContainsFunc(r.Resources, status.Resource.NeedsAttention) {
		return nil
	}
	defer a.suggestFor(t)()
	a.printf("== %s: %s\n", t.Name, t.Settings)
	if notBackedUp {
		return a.printResources(r, r.Resources)
	}
	err := a.printStatus(r)
	if !a.quiet {
		a.printf("\n")
	}
	return err
}

func (a *app) printTenantsJSON(all *service.TenantsStatus) error {
	document := struct {
		*service.TenantsStatus
		Tenants []json.RawMessage `json:"tenants"`
	}{TenantsStatus: all}
	for _, t := range all.Tenants {
		text, err := encodeJSON(t)
		if err != nil {
			return err
		}
		var own []byte
		done := a.suggestFor(t)
		for line := range strings.Lines(text) {
			own = append(own, a.suggestInJSON(line)...)
		}
		done()
		document.Tenants = append(document.Tenants, own)
	}
	return a.printJSON(document)
}

// printTenantsCSV adds its columns after those of one tenant, which keep their places.
func (a *app) printTenantsCSV(all *service.TenantsStatus) error {
	headings := new(status.Report).CSVRows()[0]
	rows := [][]string{slices.Concat(headings, []string{"name", "settings"})}
	errorColumn := slices.Index(headings, "last_error")
	for _, t := range all.Tenants {
		var own [][]string
		if t.Status != nil {
			own = t.Status.CSVRows()[1:]
		}
		// A tenant in trouble has a row also if it has no resource to show.
		if len(own) == 0 && (t.State == service.TenantUnknown || t.State == service.TenantProblems) {
			cause := t.Error
			if t.Status != nil {
				cause = t.Status.Problems[0]
			}
			row := make([]string, len(headings))
			row[slices.Index(headings, "state")], row[errorColumn] = string(t.State), status.Inert(suggest.For(t.Settings).Prose(cause))
			own = append(own, row)
		}
		for _, row := range own {
			rows = append(rows, append(row, status.Inert(t.Name), status.Inert(t.Settings)))
		}
	}
	if err := csv.NewWriter(a.stdout).WriteAll(rows); err != nil {
		return fmt.Errorf("write the CSV: %w", err)
	}
	return nil
}
