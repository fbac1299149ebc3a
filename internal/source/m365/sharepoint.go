package m365

import (
	"cmp"
	"context"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// SharePoint is the driver for sites' document libraries.
type SharePoint struct{ Drives }

// sharePointTable is [sharepoint] in the settings.
type sharePointTable struct {
	directory.Sites
	driveKeys
}

func (d SharePoint) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.SharePoint, Label: "SharePoint", Owner: driver.Site, IgnoreCase: true, Account: d.Tenant,
		Settings: config.One[sharePointTable](backup.SharePoint, func(s *config.Settings) error {
			return cmp.Or(d.table(s).Check(backup.SharePoint), d.table(s).check(backup.SharePoint))
		}),
	}
}

func (SharePoint) table(s *config.Settings) sharePointTable {
	return config.TableOf[sharePointTable](s, backup.SharePoint)
}

func (d SharePoint) Find(ctx context.Context, env *driver.Env, names []string) ([]driver.Job, error) {
	table := d.table(env.Settings)
	reader, err := d.reader(table.driveKeys, env.Span)
	if err != nil {
		return nil, err
	}
	return Find(ctx, d.Tenant, env, backup.SharePoint, table, names, func(site graph.Site) driver.Job {
		return driver.Job{ResourceID: site.ID, Resource: site.URL, From: reader().Site(site)}
	})
}

func (d SharePoint) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	site, err := LookUpLive(ctx, d.Tenant, env, (*graph.Client).Site, b.ResourceID)
	if err != nil {
		return nil, err
	}
	return d.liveReader().Site(site), nil
}

func (d SharePoint) Target(ctx context.Context, env *driver.Env, r driver.Restore) (source.Target, error) {
	options, err := d.restoreOptions(env, r)
	if err != nil {
		return nil, err
	}
	site, err := d.client.Site(ctx, RestoreTo(r))
	if err != nil {
		return nil, ExplainGone(err, r)
	}
	return engine.WithVersions(restore.Site(d.client, site, options), engine.VersionChoice{Only: d.FileVersion}), nil
}
