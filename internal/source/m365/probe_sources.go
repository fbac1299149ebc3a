package m365

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (d OneDrive) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	d.probed.readsSharing = d.probed.readsSharing || !table.NoSharing
	users := d.probeUsers(ctx, checks, backup.OneDrive, table.Accounts)
	probePermission(ctx, d.Tenant, checks, "Files.Read.All", users, func(user graph.User) (string, error) {
		drive, err := d.client.UserDrive(ctx, user.ID)
		if err == nil {
			err = d.client.JSON(ctx, graph.Request{URL: graph.Path("/drives/%s/root", drive.ID) + "?$select=id"}, nil)
		}
		return "the OneDrive of " + user.UPN, err
	})
}

func (d SharePoint) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	d.probed.readsSharing = d.probed.readsSharing || !table.NoSharing
	sites := probeSelection(ctx, d.Tenant, checks, backup.SharePoint, table)
	probePermission(ctx, d.Tenant, checks, "Sites.Read.All", sites, func(site graph.Site) (string, error) {
		_, err := d.client.Libraries(ctx, site.ID)
		return site.URL, err
	})
}

func (d Exchange) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	table := d.table(env.Settings)
	users := d.probeUsers(ctx, checks, backup.Exchange, table.Accounts)
	kinds, err := mail.ParseKinds(table.Data)
	if err != nil {
		checks.Try(backup.Exchange, err, "", "correct data under [exchange]")
	}
	for _, p := range []struct {
		kind             mail.Kind
		permission, path string
	}{
		// Mail.ReadBasic.All may list folders too, so this asks for a body.
		{mail.Email, "Mail.Read", "mailFolders/inbox/messages?$top=1&$select=body"},
		{mail.Contacts, "Contacts.Read", "contactFolders/contacts"},
		{mail.Events, "Calendars.Read", "calendar?$select=id"},
	} {
		if len(kinds) == 0 || slices.Contains(kinds, p.kind) {
			probePermission(ctx, d.Tenant, checks, p.permission, users, func(user graph.User) (string, error) {
				request := graph.Request{URL: graph.Path("/users/%s/", user.ID) + p.path, Mailbox: user.ID}
				return fmt.Sprintf("the %s of %s", p.kind, user.UPN), d.client.JSON(ctx, request, nil)
			})
		}
	}
}
