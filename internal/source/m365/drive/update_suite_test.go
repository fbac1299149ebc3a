package drive_test

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type restorableDrive struct {
	world
	target func(restore.Options) source.Target
}

func (r restorableDrive) Read(path string) string { return r.changed().Read(path) }

func (r restorableDrive) Target(policy source.Collisions, dryRun bool) source.Target {
	return r.target(restore.Options{Collisions: policy, DryRun: dryRun})
}

func TestUpdateSuite(t *testing.T) {
	t.Parallel()
	tenant := graphtest.New(t)
	client := signIn(t, tenant)
	service := drive.New(client, drive.Options{})
	t.Run("onedrive", func(t *testing.T) {
		user := newUser(tenant)
		w := world{service.OneDrive(user.ID), map[string]*graphtest.Drive{"": user.Drive()}}
		to, err := client.UserDrive(t.Context(), user.ID)
		testenv.Check(t, err)
		sourcetest.RunUpdate(t, restorableDrive{w, func(o restore.Options) source.Target { return restore.OneDrive(client, to, o) }})
	})
	t.Run("sharepoint", func(t *testing.T) {
		site := tenant.AddSite("team")
		w := world{service.Site(siteOf(site)), map[string]*graphtest.Drive{"": site.Drive()}}
		sourcetest.RunUpdate(t, restorableDrive{w, func(o restore.Options) source.Target { return restore.Site(client, siteOf(site), o) }})
	})
}
