package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
)

func init() { addCommand("repo", (*app).maintenanceCommand) }

func (a *app) maintenanceCommand() *cobra.Command {
	var now, dryRun bool
	cmd := &cobra.Command{
		Use: "maintenance", Short: "Free space, compact the index and extend object locks", Args: cobra.NoArgs,
		Long: `Free the space of deleted backups, compact the index and extend object locks.
It also runs by itself, about once a day, after ` + "`backup create` and `backup prune`" + `.

It is safe beside running backups, and for that it frees space in steps. A
deleted backup keeps its data for as long as it can be undeleted. Then one run
condemns the packs that are unused and at least 20 hours old, and a run 20 hours
later decides again and deletes them. While a backup has vanished, or the index
or a record cannot be read, it deletes nothing: run ` + "`repo verify --repair`" + `.

--now takes all steps at once, and deleted backups can then no longer be
undeleted. It stands down with exit code 3 while another process is writing.

One run works at a time, over all machines: another stands down with exit code 3.
A run or a backup that was killed on another machine counts for 10 more minutes.`,
		Example: "  tidemark repo maintenance\n  tidemark repo maintenance --dry-run\n  tidemark repo maintenance --now --yes",
		RunE: a.withEngine(func(ctx context.Context, e *engine.Engine, _ []string) error {
			if dryRun {
				return a.standDownIfBusy(a.planMaintenance(ctx, e, now))
			}
			return a.standDownIfBusy(a.maintain(ctx, e, now))
		}),
	}
	cmd.Flags().BoolVar(&now, "now", false, "free the space at once, that of backups which could be undeleted too")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the plan, with --verbose each pack in it, and change nothing")
	return cmd
}

// maintenanceResult is the document of `repo maintenance --json`.
type maintenanceResult struct {
	store.Maintenance
	// FreedBackups counts the deleted backups that could be undeleted until --now.
	FreedBackups int `json:"freedBackups,omitempty"`
}

func (a *app) maintain(ctx context.Context, e *engine.Engine, now bool) (err error) {
	var result maintenanceResult
	if now {
		result, err = a.maintainNow(ctx, e)
	} else {
		result.Maintenance, err = e.Maintain(ctx)
	}
	if err != nil {
		return err
	}
	a.warnIfPostponed(result.Maintenance)
	if a.json {
		return a.printJSON(result)
	}
	if a.quiet {
		return nil
	}
	a.printf("%s\n", lines(describeMaintenance(result.Maintenance)))
	if result.FreedBackups > 0 {
		a.printf("%s can no longer be undeleted.\n", plural(result.FreedBackups, "deleted backup"))
	}
	return nil
}

func (a *app) maintainNow(ctx context.Context, e *engine.Engine) (maintenanceResult, error) {
	deleted, err := e.ListDeleted(ctx, engine.Query{})
	if err != nil {
		return maintenanceResult{}, err
	}
	what := "delete unused data at once"
	if len(deleted) > 0 {
		what += fmt.Sprintf(", and free %s, which can then no longer be undeleted", plural(len(deleted), "deleted backup"))
	}
	if err := a.confirm(ctx, "%s", what); err != nil {
		return maintenanceResult{}, err
	}
	report, err := e.MaintainNow(ctx)
	return maintenanceResult{report, len(deleted)}, err
}

// standDownIfBusy makes a partial result of an error that only says that another
// process is at work.
func (a *app) standDownIfBusy(err error) error {
	if !errors.Is(err, store.ErrBusy) && !errors.Is(err, store.ErrInUse) {
		return err
	}
	err = exitError{exitPartial, err}
	if !a.json {
		return err
	}
	return errors.Join(a.printJSON(struct {
		StoodDown bool `json:"stoodDown"`
	}{true}), err)
}

// maintainIfDue follows a command that has changed the repository, and prints
// nothing to standard output. That command's work is done, so a failure here
// makes it partial. Shards skip it, but the first of them keeps locks from lapsing.
func (a *app) maintainIfDue(ctx context.Context, e *engine.Engine) error {
	if a.shard.index != 0 || ctx.Err() != nil {
		return nil
	}
	if a.shard.of > 1 {
		if _, err := e.ExtendLocks(ctx); err != nil {
			return exitError{exitPartial, err}
		}
		return nil
	}
	report, err := e.MaintainIfDue(ctx)
	if err != nil {
		return exitError{exitPartial, fmt.Errorf("maintenance failed: %w", err)}
	}
	if report != nil {
		a.say("%s", lines(describeMaintenance(*report)))
		a.warnIfPostponed(*report)
	}
	return nil
}

func (a *app) warnIfPostponed(m store.Maintenance) {
	if m.Postponed != "" {
		a.warn("%s", postponedNotice(m))
	}
}

func postponedNotice(m store.Maintenance) string {
	return "maintenance deleted no pack this time: " + m.Postponed
}

func describeMaintenance(m store.Maintenance) string {
	text := fmt.Sprintf("Maintenance freed %s in %s. The backups need %s of the %s stored.",
		formatBytes(m.FreedBytes), formatDuration(m.Finished.Sub(m.Started)), formatBytes(m.UsedBytes), formatBytes(m.StoredBytes))
	if m.UndeletableBytes > 0 {
		text += "\n" + describeUndeletable(m.UndeletableBytes)
	}
	if m.WaitingBytes > 0 {
		text += fmt.Sprintf("\n%s is no longer needed, and takes up to two more daily runs to come back.", formatBytes(m.WaitingBytes))
	}
	if m.Locks.Mode != "" {
		text += fmt.Sprintf("\nEvery object is locked until at least %s. Deleted ones take space until the bucket expires their versions.", formatZoned(m.Locks.Until))
	}
	return text
}

func describeUndeletable(bytes int64) string {
	return formatBytes(bytes) + " is kept so that deleted backups can be undeleted."
}
