package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// deletion is a plan of `backup delete`, in words.
type deletion struct {
	*service.Deletion
	// what completes "delete …", and rest says what stays of the resource.
	what string
	rest lines
}

func (a *app) deleteCommand() *cobra.Command {
	var (
		ref         backupRef
		all, dryRun bool
	)
	cmd := &cobra.Command{
		Use: "delete [SOURCE] --backup ID", Short: "Delete one backup, or all of a user, a site or a path", Args: cobra.MaximumNArgs(1), ValidArgs: a.drivers.Names(),
		Long: `Delete one backup. No other backup depends on it. --user, --site, --team or --path takes
only the newest backup, or with --all every backup of that one resource. A backup
that is under a hold cannot be deleted.

` + "`backup undelete`" + ` brings a deleted backup back for seven days, or for as long as
undelete_for says. Maintenance then frees the space that it alone used.`,
		Example: "  tidemark backup delete --backup 3f9a1c --yes\n" +
			"  tidemark backup delete onedrive --user user1@example.test --all --dry-run",
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, plan := cmd.Context(), a.planDeleteOne
			if all {
				plan = a.planDeleteAll
			}
			source, err := a.sourceArg(args)
			if err != nil {
				return err
			}
			d, err := plan(ctx, &ref, source)
			if err != nil {
				return err
			}
			a.warnOfAmbiguity(a.service.Settings.UndeleteWarning())
			if dryRun {
				a.say("This would delete %s. Nothing was changed.\n%s", d.what, d.rest)
			} else if err := a.delete(ctx, d); err != nil {
				return err
			}
			return a.printIfJSON(d.Backups)
		},
	}
	ref.register(cmd.Flags())
	cmd.Flags().BoolVar(&all, "all", false, "delete every backup of the user, site, team or path")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be deleted, and change nothing")
	return cmd
}

func (a *app) delete(ctx context.Context, d deletion) error {
	a.say("To delete: %s.\n%s", d.what, d.rest)
	if err := a.confirmDelete(ctx, d.what); err != nil {
		return err
	}
	err := a.service.ApplyDelete(ctx, d.Deletion)
	if d.Done {
		a.say("Deleted %s.\n%s", d.what, d.rest)
		a.say("%s", a.undeleteAdvice(d.Backups, d.UndeleteUntil))
	}
	return err
}

func (a *app) planDeleteOne(ctx context.Context, ref *backupRef, source string) (deletion, error) {
	saved, err := a.pickRegardless(ctx, ref, source, false)
	if err != nil {
		return deletion{}, err
	}
	plan, err := a.service.PlanDelete(ctx, saved)
	if err != nil {
		return deletion{}, err
	}
	if plan.Held != "" {
		a.warn("retention would keep backup %s: %s", saved.ID, plan.Held)
	}
	d := deletion{plan, "the " + describeBackup(saved.Backup), lines(sprintf("That leaves %s of %s.", human.Plural(plan.Others, saved.Source+" backup"), a.label(saved.Resource, saved.ResourceID)))}
	if plan.Others > 0 {
		d.rest += lines("\nto remove them all: " + a.deleteAllCommand(saved.Source, plan.Name))
	}
	return d, nil
}

func (a *app) planDeleteAll(ctx context.Context, ref *backupRef, source string) (deletion, error) {
	q := ref.resourceFlags.query(source)
	if ref.id != "" || ref.at != "" || ref.count() != 1 || len(q.Resources) == 0 || slices.Contains(q.Resources, "") {
		return deletion{}, usagef("--all takes every backup of one resource: name one user, site, team, path or --resource-id, without --backup or --at")
	}
	if err := a.open(ctx); err != nil {
		return deletion{}, err
	}
	plan, err := a.service.PlanDeleteAll(ctx, q)
	if err != nil {
		return deletion{}, err
	}
	list := plan.Backups
	if !a.json && !a.quiet {
		if err := a.printBackups(list, period{}); err != nil {
			return deletion{}, err
		}
		a.flush()
	}
	newest := list[len(list)-1]
	return deletion{
		Deletion: plan,
		what:     fmt.Sprintf("%s of %s", human.Plural(len(list), newest.Source+" backup"), a.label(newest.Resource, newest.ResourceID)),
		rest:     lines(fmt.Sprintf("That leaves no %s backup of it. If the settings still select it, the next run makes a new one.", newest.Source)),
	}, nil
}

// deleteAllCommand removes all backups of the resource with this name or ID.
func (a *app) deleteAllCommand(source, resource string) string {
	owner := cmp.Or(a.traits(source).Owner, driver.User)
	if owner == driver.Tenant {
		return a.commandLine(fmt.Sprintf("backup delete %s --resource-id %s --all", source, names.Quote(resource)))
	}
	// --user and --site take lists, and a site's ID has commas.
	if owner != driver.Path && strings.ContainsAny(resource, `,"`) {
		resource = `"` + strings.ReplaceAll(resource, `"`, `""`) + `"`
	}
	return a.commandLine(fmt.Sprintf("backup delete %s --%s %s --all", source, owner, names.Quote(resource)))
}
