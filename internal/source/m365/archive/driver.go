// Package archive backs up online archives, the auto-expanding ones too.
//
// The import and export API decides what an archive holds, and gives each item in the form
// that a restore imports. A message that the beta mail API serves too is stored as MIME, so
// that it can be read without Exchange, with that form as a part.
package archive

import (
	"context"
	"errors"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/items"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Driver is the driver for online archives.
type Driver struct {
	*m365.Tenant
	asMailbox
}

// asMailbox describes and exports the entries as those of any mailbox.
type asMailbox struct{}

var mailbox m365.Exchange

func (asMailbox) Describe(entry *backup.Entry) driver.Description { return mailbox.Describe(entry) }
func (asMailbox) Facts(entry *backup.Entry) []driver.Fact         { return mailbox.Facts(entry) }
func (asMailbox) ExportName(entry backup.Entry) string            { return entry.Name }
func (asMailbox) StoredName(string) (string, bool)                { return "", false }

func (asMailbox) ExportItem(_ context.Context, item source.Stored) (source.Stored, error) {
	return item, nil
}

func (asMailbox) ExportTarget(files source.Target, e driver.Export) source.Target {
	return mailbox.ExportTarget(files, e)
}

func (d Driver) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.Archive, Label: "Online archive", Owner: driver.User, IgnoreCase: true, Titled: true, OptIn: true, Account: d.Tenant,
		// An archive is mostly filled by a policy, with mail that the backups of its mailbox have.
		PollEvery: time.Hour,
		Formats:   []string{"eml", "mbox"},
		Settings:  config.One[directory.Accounts](backup.Archive, func(s *config.Settings) error { return table(s).Check(backup.Archive) }),
	}
}

func table(s *config.Settings) directory.Accounts {
	return config.TableOf[directory.Accounts](s, backup.Archive)
}

func (d Driver) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*m365.Tenant)
	return d
}

// NewSource returns the source of one user's archive.
func NewSource(c *graph.Client, userID string) source.Source {
	return items.WholeArchive.Source(outlook.New(c, userID), items.Options{Renderer: mail.NewRenderer})
}

func (d Driver) Find(ctx context.Context, env *driver.Env, names []string) ([]driver.Job, error) {
	return m365.Find(ctx, d.Tenant, env, backup.Archive, table(env.Settings), names, func(user graph.User) driver.Job {
		return driver.Job{ResourceID: user.ID, Resource: user.UPN, From: NewSource(d.Client(), user.ID)}
	})
}

func (d Driver) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	if _, err := m365.LookUpLive(ctx, d.Tenant, env, (*graph.Client).User, b.ResourceID); err != nil {
		return nil, err
	}
	return NewSource(d.Client(), b.ResourceID), nil
}

// Absent reports whether a user has no online archive.
func (d Driver) Absent(ctx context.Context, userID string) bool {
	_, err := items.Archive(ctx, outlook.New(d.Client(), userID))
	return errors.Is(err, source.ErrAbsent)
}

func (d Driver) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	users := d.ProbeUsers(ctx, checks, backup.Archive, table(env.Settings))
	readable, needs := d.ProbeItems(ctx, checks, backup.Archive, users, items.Archive, "archive")
	if len(readable) > 0 {
		d.probeMail(ctx, checks, readable[0])
	}
	d.ProbeRestore(ctx, checks, backup.Archive, needs)
}

// probeMail says whether the messages will be readable without Exchange.
func (d Driver) probeMail(ctx context.Context, checks *driver.Checks, user graph.User) {
	const permission = "Mail.Read"
	store, err := items.Archive(ctx, outlook.New(d.Client(), user.ID))
	if err == nil {
		_, err = mail.NewRenderer(store).Render(ctx, items.Location{Path: []string{""}, Mailbox: store.ID}, nil)
	}
	if errors.Is(err, items.ErrNotRendered) {
		checks.Note(permission, driver.Warning, "the beta mail API does not serve the archive of "+user.UPN+
			"\nits messages are backed up and can be restored, but cannot be searched or exported as .eml")
		return
	}
	checks.Try(permission, err, "read the mail folders of the archive of "+user.UPN, "try again later")
}
