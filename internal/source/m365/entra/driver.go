// Package entra backs up Entra ID, and restores the objects that an admin names.
//
// The resource is the tenant, a folder is a kind of object, and an item is one object as JSON,
// with the links that lead from it. A restore removes nothing and switches nothing off, and
// what gives access comes back only when it is asked for.
package entra

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// resourceName is that of a tenant's one resource.
const resourceName = "directory"

// Driver is the driver for Entra ID.
type Driver struct {
	driver.PlainFiles
	*m365.Tenant
	// Data replaces that of the settings, unless it is nil.
	Data []string
	Options
	// sample is set for a self-test.
	sample bool
}

// table is [entra] in the settings.
type table struct {
	Data []string `toml:"data"`
}

func (*table) Paths() []*string { return nil }

func (d Driver) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.Entra, Label: "Entra ID", Owner: driver.Tenant, IgnoreCase: true, Unplaced: true, OptIn: true, Account: d.Tenant,
		// Most kinds of object have no change feed, so each poll lists them.
		PollEvery: time.Hour,
		Settings: config.One[table](backup.Entra, func(s *config.Settings) error {
			if _, err := chooseKinds(config.TableOf[table](s, backup.Entra).Data); err != nil {
				return fmt.Errorf("data under [%s]: %w", backup.Entra, err)
			}
			return nil
		}),
	}
}

func (d Driver) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*m365.Tenant)
	return d
}

func (d Driver) data(s *config.Settings) []string {
	if d.Data != nil {
		return d.Data
	}
	return config.TableOf[table](s, backup.Entra).Data
}

// open signs in, and returns a source and the tenant's ID.
func (d Driver) open(ctx context.Context, env *driver.Env) (*Source, string, error) {
	if err := d.Open(env); err != nil {
		return nil, "", err
	}
	from, err := NewSource(d.Client(), d.data(env.Settings))
	if err != nil {
		return nil, "", outcome.Invalid.Mark(err)
	}
	from.sample = d.sample
	tenant, err := d.ID(ctx)
	return from, tenant, err
}

func (d Driver) Find(ctx context.Context, env *driver.Env, _ []string) ([]driver.Job, error) {
	from, tenant, err := d.open(ctx, env)
	if err != nil {
		return nil, err
	}
	return []driver.Job{{ResourceID: tenant, Resource: resourceName, Tenant: tenant, Required: true, From: from}}, nil
}

func (d Driver) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	if env.Settings.Microsoft.TenantID == "" {
		return nil, driver.ErrOutOfReach
	}
	from, tenant, err := d.open(ctx, env)
	if err != nil {
		return nil, source.Fatal(err)
	}
	if !strings.EqualFold(tenant, b.ResourceID) {
		return nil, driver.ErrOutOfReach
	}
	return from, nil
}

func (Driver) Describe(entry *backup.Entry) driver.Description {
	var described driver.Description
	described.KeepsID = true
	if info := entry.Entra; info != nil {
		described.Title, described.Keywords = info.DisplayName, []string{refOf(entry).ID, info.AppID}
	}
	return described
}

func (Driver) Facts(entry *backup.Entry) []driver.Fact {
	info := entry.Entra
	if info == nil {
		return nil
	}
	facts := []driver.Fact{{Label: "Display name", Value: info.DisplayName}, {Label: "Object ID", Value: refOf(entry).ID}, {Label: "Application ID", Value: info.AppID}}
	if info.Disabled && info.Type == policies.name {
		facts = append(facts, driver.Fact{Label: "State", Value: "not enforced"})
	} else if info.Disabled {
		facts = append(facts, driver.Fact{Label: "State", Value: "disabled"})
	}
	return facts
}

// IsCalled reports whether a name is an object's sign-in name, display name, ID or application ID.
func IsCalled(entry *backup.Entry, name string) bool {
	if entry.Entra == nil || name == "" {
		return false
	}
	object, name := refOf(entry), match.Fold(name)
	for _, known := range []string{object.Name, object.ID, entry.Entra.DisplayName, entry.Entra.AppID} {
		if match.Fold(known) == name {
			return true
		}
	}
	return false
}
