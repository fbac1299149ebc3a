package m365

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func lacksDrive(err error) bool {
	return errors.Is(err, graph.ErrNoDrive) || errors.Is(err, graph.ErrNotFound)
}

func (d OneDrive) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	d.probed.readsSharing = d.probed.readsSharing || !table.NoSharing
	users := d.probeUsers(ctx, checks, backup.OneDrive, table.Accounts)
	probeDrives(ctx, d.Tenant, checks, users, attempt[graph.User]{
		source: backup.OneDrive, permission: "Files.Read.All",
		name: func(user graph.User) string { return "the OneDrive of " + user.UPN },
	}, func(user graph.User) ([]graph.Drive, error) {
		drive, err := d.client.UserDrive(ctx, user.ID)
		if err == nil {
			_, err = d.client.Item(ctx, drive.ID, graph.RootItem)
		}
		return []graph.Drive{drive}, err
	})
}

func (d SharePoint) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	d.probed.readsSharing = d.probed.readsSharing || !table.NoSharing
	sites := probeSelection(ctx, d.Tenant, checks, backup.SharePoint, table)
	probeDrives(ctx, d.Tenant, checks, sites, attempt[graph.Site]{
		source: backup.SharePoint, permission: "Sites.Read.All",
		name: func(site graph.Site) string { return site.URL },
	}, func(site graph.Site) ([]graph.Drive, error) { return d.client.Libraries(ctx, site.ID) })
}

// probeDrives has the checks that OneDrive and SharePoint share. It completes the attempt.
func probeDrives[R any](ctx context.Context, t *Tenant, checks *driver.Checks, resources []R, a attempt[R], drivesOf func(R) ([]graph.Drive, error)) {
	a.absent, a.explain = lacksDrive, graph.NeedsPermission
	a.read = func(resource R) error {
		_, err := drivesOf(resource)
		return err
	}
	if readable := probePermission(ctx, t, checks, resources, a); len(readable) > 0 {
		probeDownload(ctx, t.client, checks, readable, a.name, drivesOf)
	}
	t.probeRestore(ctx, checks, a.source, []writing{{
		read:  []string{a.permission, "Sites.Read.All"},
		write: []string{"Sites.ReadWrite.All", "Files.ReadWrite.All", "Sites.Manage.All", "Sites.FullControl.All"},
	}})
}

func (d Exchange) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	users := d.probeUsers(ctx, checks, backup.Exchange, table.Accounts)
	kinds, err := mail.ParseKinds(table.Data)
	if err != nil {
		checks.Try(backup.Exchange, err, "", "correct data under [exchange]")
	}
	var needs []writing
	for _, part := range []struct {
		kind mail.Kind
		area string
		read func(context.Context, outlook.Mailbox) error
	}{{mail.Email, "Mail", readMail}, {mail.Contacts, "Contacts", readContacts}, {mail.Events, "Calendars", readCalendars}} {
		if len(kinds) > 0 && !slices.Contains(kinds, part.kind) {
			continue
		}
		probePermission(ctx, d.Tenant, checks, users, attempt[graph.User]{
			source: backup.Exchange, permission: part.area + ".Read", absent: outlook.NoRoot, explain: outlook.NeedsPermission,
			name: func(user graph.User) string { return fmt.Sprintf("the %s of %s", part.kind, user.UPN) },
			read: func(user graph.User) error { return part.read(ctx, outlook.New(d.client, user.ID)) },
		})
		needs = append(needs, writing{read: []string{part.area + ".Read"}, write: []string{part.area + ".ReadWrite"}})
	}
	d.probeRestore(ctx, checks, backup.Exchange, needs)
}

// readMail asks for a body, since Mail.ReadBasic.All may list folders and messages too.
func readMail(ctx context.Context, box outlook.Mailbox) error {
	_, err := outlook.Get[struct{}](ctx, box, "mailFolders/inbox/messages?$top=1&$select=body")
	if outlook.Unreadable(err) {
		return nil // The app was allowed to ask for it.
	}
	return err
}

func readContacts(ctx context.Context, box outlook.Mailbox) error {
	_, err := box.ContactFolder(ctx, outlook.ContactRoot)
	return err
}

func readCalendars(ctx context.Context, box outlook.Mailbox) error {
	_, _, err := box.Calendars(ctx)
	return err
}
