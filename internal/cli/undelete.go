package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) undeleteCommand() *cobra.Command {
	var ref backupRef
	cmd := &cobra.Command{
		Use: "undelete [SOURCE] --backup ID", Short: "Bring back a backup that was deleted or pruned", Args: cobra.MaximumNArgs(1), ValidArgs: a.drivers.Names(),
		Long: `Bring back a deleted or pruned backup under its id. That works for seven days, or
for what undelete_for said when it was deleted, unless ` + "`repo maintenance --now`" + `
has freed it. --user, --site, --team or --path takes the newest deleted backup of that
resource, or with --at the newest that had started by then.

A backup that is found damaged is not undeleted. Retention judges an undeleted
backup like any other, so the next prune may delete it again.`,
		Example: "  tidemark backup undelete --backup 3f9a1c\n  tidemark backup undelete onedrive --user user1@example.test --at 2026-03-14",
		RunE: func(cmd *cobra.Command, args []string) error {
			source, err := a.sourceArg(args)
			if err != nil {
				return err
			}
			q, err := ref.queryOne(source)
			if err != nil {
				return err
			}
			if q.ID == "" && ref.count() == 0 {
				return usagef("%s\n`tidemark backup list --deleted` shows what can be undeleted", nameABackup)
			}
			return a.undelete(cmd.Context(), q)
		},
	}
	ref.register(cmd.Flags())
	return cmd
}

func (a *app) undelete(ctx context.Context, q engine.Query) error {
	if err := a.open(ctx); err != nil {
		return err
	}
	saved, err := a.service.Undelete(ctx, q)
	if err != nil {
		return err
	}
	a.say("Undeleted the %s.", describeBackup(saved.Backup))
	if a.service.Settings.Retention != nil && len(saved.Holds) == 0 {
		a.say("The next `tidemark run` deletes it again unless [retention] keeps it; `tidemark run --dry-run` shows which.")
	}
	return a.printIfJSON(saved)
}

func (a *app) listDeleted(ctx context.Context, q engine.Query, p period) error {
	list, err := a.service.ListDeleted(ctx, q)
	if err != nil {
		return err
	}
	pointOf := func(b engine.Deleted) point {
		at := pointOfBackup(b.Saved)
		at.state += "\n" + human.Minute(b.DeletedAt)
		return at
	}
	all := len(list)
	list = narrow(p, list, pointOf)
	if all == 0 {
		a.say("There is no deleted backup that can be undeleted.")
	} else if len(list) == 0 {
		a.say("No backup from that time can be undeleted.")
	}
	if a.json {
		return a.printJSON(list)
	}
	if len(list) == 0 {
		return nil
	}
	t := a.table("ID", "STARTED", "SOURCE", "RESOURCE", "STATUS", "ITEMS", "SIZE", "DELETED", "UNDELETE UNTIL")
	groups, foldedBy := foldFor(a, p, list, pointOf)
	defer a.sayFolded("backup list --deleted", len(list), "backup", foldedBy)
	for _, group := range groups {
		b := group[len(group)-1]
		until := human.Time(b.UndeleteUntil)
		if len(b.Holds) > 0 {
			until = "kept by " + store.DescribeHolds(b.Holds)
		}
		if len(group) > 1 {
			until += "; " + lastOf(len(group), group[0].Started)
		}
		t.row(b.ID, human.Time(b.Started), b.Source, a.labelCell(b.Resource, b.ResourceID), string(b.Status), human.Number(b.Stats.Items),
			human.Bytes(b.Stats.Bytes), human.Time(b.DeletedAt), until)
	}
	return t.end()
}

// undeleteAdvice says until when, and how, deleted backups come back.
func (a *app) undeleteAdvice(deleted []engine.Saved, until time.Time) lines {
	if until.IsZero() {
		return "This cannot be undone, because undelete_for is 0."
	}
	if len(deleted) == 1 {
		return lines(fmt.Sprintf("It can be undeleted until %s: %s", human.Zoned(until), a.commandLine("backup undelete --backup "+deleted[0].ID)))
	}
	return lines(fmt.Sprintf("They can be undeleted until %s; for example: %s\nto see them: %s",
		human.Zoned(until), a.commandLine("backup undelete --backup "+deleted[len(deleted)-1].ID), a.commandLine("backup list --deleted")))
}

// confirmDelete asks before backups are deleted, and says if that is final.
func (a *app) confirmDelete(ctx context.Context, what string) error {
	if a.service.Settings.UndeleteFor.Duration() <= 0 {
		return a.confirm(ctx, "delete %s, for good because undelete_for is 0", what)
	}
	return a.confirm(ctx, "delete %s", what)
}
