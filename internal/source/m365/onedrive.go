package m365

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// OneDrive is the driver for users' drives.
type OneDrive struct{ Drives }

// oneDriveTable is [onedrive] in the settings.
type oneDriveTable struct {
	directory.Accounts
	driveKeys
}

func (d OneDrive) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.OneDrive, Label: "OneDrive", Owner: driver.User, IgnoreCase: true, CheapPoll: true, Account: d.Tenant,
		Settings: config.One[oneDriveTable](backup.OneDrive, func(s *config.Settings) error {
			return cmp.Or(d.table(s).Check(backup.OneDrive), d.table(s).check(backup.OneDrive))
		}),
	}
}

func (OneDrive) table(s *config.Settings) oneDriveTable {
	return config.TableOf[oneDriveTable](s, backup.OneDrive)
}

func (d OneDrive) Find(ctx context.Context, env *driver.Env, names []string) ([]driver.Job, error) {
	table := d.table(env.Settings)
	reader, err := d.reader(table.driveKeys, env.Span)
	if err != nil {
		return nil, err
	}
	return Find(ctx, d.Tenant, env, backup.OneDrive, table, names, func(user graph.User) driver.Job {
		return driver.Job{ResourceID: user.ID, Resource: user.UPN, From: reader().OneDrive(user.ID)}
	})
}

func (d OneDrive) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	if _, err := LookUpLive(ctx, d.Tenant, env, (*graph.Client).User, b.ResourceID); err != nil {
		return nil, err
	}
	return d.liveReader().OneDrive(b.ResourceID), nil
}

func (d OneDrive) Target(ctx context.Context, env *driver.Env, r driver.Restore) (source.Target, error) {
	options, err := d.restoreOptions(env, r)
	if err != nil {
		return nil, err
	}
	user, err := d.client.User(ctx, RestoreTo(r))
	if err != nil {
		return nil, ExplainGone(err, r)
	}
	drive, err := d.client.UserDrive(ctx, user.ID)
	if errors.Is(err, graph.ErrNoDrive) {
		return nil, outcome.NoDrive.Errorf("%s: %w", user.UPN, err)
	} else if err != nil {
		return nil, fmt.Errorf("find the drive of %s: %w", user.UPN, err)
	}
	return engine.WithVersions(restore.OneDrive(d.client, drive, options), engine.VersionChoice{Only: d.FileVersion}), nil
}
