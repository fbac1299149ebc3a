package m365

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/restore"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive/rollback"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Drives is what the drivers of OneDrive and SharePoint have in common.
type Drives struct {
	driver.PlainFiles
	*Tenant
	// NoSharing leaves grants and links out of a backup, whatever the settings say.
	NoSharing bool
	// NoColumns does the same for column values. In a restore it leaves them unset.
	NoColumns bool
	// Versions, VersionsAge and VersionsBudget replace those of the settings, unless they are nil.
	Versions, VersionsBudget *int
	VersionsAge              *human.Age
	// ExcludePaths replace those of the settings, unless they are nil.
	ExcludePaths []string
	// Permissions has a restore put sharing back, and NoTimes has it date the files now.
	Permissions, NoTimes bool
	// History has a restore give each new file its earlier versions. FileVersion has it take the
	// one of that name in place of the file.
	History     bool
	FileVersion string
}

// The limits of Drives.Versions and Drives.VersionsBudget.
const (
	MaxVersions       = drive.MaxVersions
	MinVersionsBudget = drive.MinVersionsBudget
)

// driveKeys are the keys that [onedrive] and [sharepoint] have in common.
type driveKeys struct {
	NoSharing      bool      `toml:"no_sharing"`
	ExcludePaths   []string  `toml:"exclude_paths"`
	NoColumns      bool      `toml:"no_columns"`
	Versions       int       `toml:"versions"`
	VersionsAge    human.Age `toml:"versions_age"`
	VersionsBudget int       `toml:"versions_budget"`
}

func (k driveKeys) check(table string) error {
	if _, err := drive.ParseExclusions(k.ExcludePaths); err != nil {
		return fmt.Errorf("exclude_paths under [%s]: %w", table, err)
	}
	switch {
	case k.Versions < 0 || k.Versions > drive.MaxVersions:
		return fmt.Errorf("versions under [%s] is %d: give a number from 0 to %d", table, k.Versions, drive.MaxVersions)
	case k.VersionsBudget != 0 && k.VersionsBudget < drive.MinVersionsBudget:
		return fmt.Errorf("versions_budget under [%s] is %d: give at least %d units, which one version costs", table, k.VersionsBudget, drive.MinVersionsBudget)
	}
	return nil
}

func (k driveKeys) versionCap() drive.VersionCap {
	return drive.VersionCap{Count: k.Versions, Age: time.Duration(k.VersionsAge)}
}

// reader returns a function that makes the reader on first use, since the client is not there before.
func (d Drives) reader(keys driveKeys, span time.Duration) (func() *drive.Service, error) {
	if d.ExcludePaths != nil {
		keys.ExcludePaths = d.ExcludePaths
	}
	if d.Versions != nil && *d.Versions == 0 {
		// Whoever asks for no versions does not mean all those within the settings' age.
		keys.VersionsAge = 0
	}
	keys.Versions, keys.VersionsAge = *cmp.Or(d.Versions, &keys.Versions), *cmp.Or(d.VersionsAge, &keys.VersionsAge)
	exclude, err := drive.ParseExclusions(keys.ExcludePaths)
	options := drive.Options{
		NoSharing: d.NoSharing || keys.NoSharing, NoColumns: d.NoColumns || keys.NoColumns, Exclude: exclude,
		Versions: keys.versionCap(), VersionsBudget: *cmp.Or(d.VersionsBudget, &keys.VersionsBudget), Span: span,
	}
	return sync.OnceValue(func() *drive.Service { return drive.New(d.client, options) }), outcome.Invalid.Mark(err)
}

// liveReader reads for the drill, which compares only what a backup holds.
func (d Drives) liveReader() *drive.Service {
	return drive.New(d.client, drive.Options{NoSharing: true, NoColumns: true})
}

// restoreOptions also makes the client.
func (d Drives) restoreOptions(env *driver.Env, r driver.Restore) (restore.Options, error) {
	destination, err := restore.ParseDestination(r.Destination)
	if err != nil {
		return restore.Options{}, outcome.Invalid.Mark(err)
	}
	if d.History && d.FileVersion != "" {
		return restore.Options{}, outcome.Invalid.Mark(errors.New("give --versions for all versions or --file-version for one, not both"))
	}
	return restore.Options{
		Destination: destination, Collisions: r.Collisions, DryRun: r.DryRun, Holds: r.Holds,
		Permissions: d.Permissions, NoTimes: d.NoTimes, NoColumns: d.NoColumns, History: d.History, EarlierVersion: d.FileVersion != "",
	}, d.Open(env)
}

func (Drives) ExportTarget(files source.Target, _ driver.Export) source.Target {
	return restore.Export(files)
}

func (Drives) CheckFolders(ctx context.Context, e *engine.Engine, goal engine.Saved, folders []string) error {
	return rollback.CheckFolders(ctx, e, goal, folders)
}

// PlanRollback follows a backup, so the client has been made.
func (d Drives) PlanRollback(ctx context.Context, e *engine.Engine, goal, current engine.Saved, folders []string) (*driver.Rollback, error) {
	plan, err := rollback.NewPlan(ctx, e, d.client, goal, current, folders)
	if err != nil {
		return nil, err
	}
	shown, shownAs := &driver.Rollback{Aside: plan.Aside, Errors: plan.Errors, Warnings: plan.Warnings}, map[*rollback.Step]*driver.Step{}
	for _, s := range plan.Steps {
		shownAs[s] = &driver.Step{Action: s.Action, Path: s.Path(), From: s.From(), Folder: s.IsFolder(), Bytes: s.Bytes()}
		shown.Steps = append(shown.Steps, shownAs[s])
	}
	shown.Apply = func(ctx context.Context, parallel int, progress *engine.Progress) (_, _ []backup.Problem, _ error) {
		report, err := plan.Apply(ctx, e.Repo(), d.client, rollback.Options{Parallel: parallel, Progress: progress})
		for _, s := range report.Done {
			shownAs[s].Done = true
		}
		return report.Errors, report.Warnings, err
	}
	return shown, nil
}
