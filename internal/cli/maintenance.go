package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) maintenanceCommand() *cobra.Command {
	var now, dryRun bool
	cmd := &cobra.Command{
		Use: "maintenance", Short: "Free space, compact the index and extend object locks", Args: cobra.NoArgs,
		Long: `Free the space of deleted backups, compact the index and extend object locks.
It also runs by itself, about once a day, after ` + "`run`, `backup create` and `backup prune`" + `.
It then looks for garbage only when a twentieth of the stored data is expected to
be garbage, and otherwise every 30 days. This command always looks.

It is safe beside running backups, and for that it frees space in steps. A
deleted backup keeps its data for as long as it can be undeleted. Then one run
condemns the packs that are unused and at least 20 hours old, and a run 20 hours
later decides again and deletes them. While a backup has vanished, or the index
or a record cannot be read, it deletes nothing: run ` + "`repo verify --repair`" + `.

--now takes all steps at once, and deleted backups can then no longer be
undeleted, unless a hold keeps them. It stands down with exit code 3 while another
process is writing.

After an erasure, it rewrites every pack that holds anything unneeded. If erased
bytes are left after --now, it says why and exits with 3.

One run works at a time, over all machines: another stands down with exit code 3.
A run or a backup that was killed on another machine counts for 10 more minutes.`,
		Example: "  tidemark repo maintenance\n  tidemark repo maintenance --dry-run\n  tidemark repo maintenance --now --yes",
		RunE: a.withService(func(ctx context.Context, _ *service.Service, _ []string) error {
			if dryRun {
				return a.standDownIfBusy(a.planMaintenance(ctx, now))
			}
			return a.standDownIfBusy(a.maintain(ctx, now))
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

func (a *app) maintain(ctx context.Context, now bool) (err error) {
	var result maintenanceResult
	if now {
		result.FreedBackups, err = a.confirmMaintenance(ctx)
	}
	if err == nil {
		result.Maintenance, err = a.service.Maintain(ctx, now)
	}
	if err != nil && outcome.Of(err).Code != outcome.Partial {
		return err
	}
	if a.json {
		return errors.Join(a.printJSON(result), err)
	}
	if a.quiet {
		return err
	}
	a.printf("%s\n", lines(describeMaintenance(result.Maintenance)))
	if result.FreedBackups > 0 {
		a.printf("%s can no longer be undeleted.\n", human.Plural(result.FreedBackups, "deleted backup"))
	}
	return err
}

// confirmMaintenance asks before --now, and returns how many deleted backups that frees.
func (a *app) confirmMaintenance(ctx context.Context) (int, error) {
	deleted, err := a.service.ListDeleted(ctx, engine.Query{})
	if err != nil {
		return 0, err
	}
	all := len(deleted)
	deleted = slices.DeleteFunc(deleted, func(d engine.Deleted) bool { return len(d.Holds) > 0 })
	if held := all - len(deleted); held > 0 {
		a.say("Holds keep %s, also through --now.", human.Plural(held, "deleted backup"))
	}
	what := "delete unused data at once"
	if len(deleted) > 0 {
		what += fmt.Sprintf(", and free %s, which can then no longer be undeleted", human.Plural(len(deleted), "deleted backup"))
	}
	return len(deleted), a.confirm(ctx, "%s", what)
}

// standDownIfBusy makes a partial result of an error that only says that another
// process is at work.
func (a *app) standDownIfBusy(err error) error {
	if !errors.Is(err, store.ErrBusy) && !errors.Is(err, store.ErrInUse) {
		return err
	}
	return errors.Join(a.printIfJSON(struct {
		StoodDown bool `json:"stoodDown"`
	}{true}), outcome.Partial.Mark(err))
}

func describeSpace(m store.Maintenance) string {
	took := human.Duration(m.Finished.Sub(m.Started))
	if !m.Collected {
		return fmt.Sprintf("Maintenance took %s. About %s of the %s stored may be garbage, which is collected once that is worthwhile, or on %s.",
			took, human.Bytes(m.ExpectedBytes+m.WaitingBytes), human.Bytes(m.StoredBytes), localDay(m.CollectBy))
	}
	text := fmt.Sprintf("Maintenance freed %s in %s. The backups need %s of the %s stored.",
		human.Bytes(m.FreedBytes), took, human.Bytes(m.UsedBytes), human.Bytes(m.StoredBytes))
	if m.UndeletableBytes > 0 {
		text += "\n" + describeUndeletable(m.UndeletableBytes)
	}
	if m.WaitingBytes > 0 {
		text += fmt.Sprintf("\n%s is no longer needed, and takes up to two more runs of the garbage collector to come back.", human.Bytes(m.WaitingBytes))
	}
	return text
}

func describeMaintenance(m store.Maintenance) string {
	text := describeSpace(m)
	if m.PendingErasures > 0 {
		text += fmt.Sprintf("\nThe bytes of %s are still stored, and are left for a later run.", human.Plural(m.PendingErasures, "erasure"))
	}
	if m.PendingErasures > 0 && m.ErasuresWait != "" {
		text += "\nTheir removal waits, since " + m.ErasuresWait + "."
	}
	if m.Locks.Mode != "" {
		text += fmt.Sprintf("\nEvery object is locked until at least %s. Deleted ones take space until the bucket expires their versions.", human.Zoned(m.Locks.Until))
	}
	return text
}

func describeUndeletable(bytes int64) string {
	return human.Bytes(bytes) + " is kept so that deleted backups can be undeleted."
}
