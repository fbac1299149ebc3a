package cli

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func (a *app) restoreGroup() *cobra.Command {
	group := newGroup("restore", "Put a backup, or part of one, back", a.forEachSource(a.restoreCommand)...)
	group.Long = group.Short + ". With --backup ID, the source may be left out."
	return a.withAnySource(group, a.runForBackup, "backup")
}

func (a *app) restoreCommand(d driver.Driver, setup sourceSetup) *cobra.Command {
	var (
		traits = d.Traits()
		ref    backupRef
		req    driver.Restore
	)
	cmd := &cobra.Command{Use: traits.Name, Short: "Restore to " + traits.Label, Args: cobra.NoArgs}
	flags := cmd.Flags()
	ref.register(flags)
	hideOtherOwners(flags, traits.Owner)
	filters := a.filterFlags(flags, d)
	if traits.Local() {
		flags.StringVar(&req.Destination, "destination", "", "the `PATH` to restore to")
	} else {
		flags.StringVar(&req.Destination, "destination", "", "the `FOLDER` to restore into, or / for in place (default a new dated folder)")
		flags.StringVar(&req.ToResource, "to-resource", "", fmt.Sprintf("restore to the %s with this `ADDRESS` instead", traits.Owner))
	}
	if !traits.Image {
		choiceVar(flags, &req.Collisions, "collisions", "what to do where the name is taken; update replaces only what differs", "skip", "copy", "replace", "update")
	}
	flags.BoolVar(&req.DryRun, "dry-run", false, "show what would be done, and change nothing")
	flags.Var(count{&a.parallel, maxParallel}, "parallel", fmt.Sprintf("items to restore at once (default %d)", engine.DefaultParallel))
	if setup.restore != nil {
		d = setup.restore(cmd)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return a.restore(cmd.Context(), d, &ref, filters, req) }
	return cmd
}

func (a *app) restore(ctx context.Context, d driver.Driver, ref *backupRef, filters *filterFlags, req driver.Restore) error {
	traits := d.Traits()
	if req.Destination == "" && traits.Local() {
		return usagef("name the place to restore to with --destination")
	}
	req.Destination = cmp.Or(req.Destination, time.Now().Format("Restored 2006-01-02 15.04.05"))
	filter, err := filters.filter(traits)
	if err != nil {
		return err
	}
	saved, err := a.pick(ctx, ref, traits.Name, false)
	if err != nil {
		return err
	}
	where := req.Destination
	if !traits.Local() {
		where = fmt.Sprintf("%q of %s", where, cmp.Or(req.ToResource, saved.Resource))
	}
	req.Confirm = func() error {
		if traits.Image {
			return a.confirm(ctx, "overwrite %s with the backup of %s", where, saved.Resource)
		}
		if req.Collisions == source.Update {
			return a.confirm(ctx, "overwrite what differs from the backup in %s", where)
		}
		return a.confirm(ctx, "overwrite what has the same name in %s", where)
	}
	plan, err := a.service.PlanRestore(ctx, d, saved, filter, req)
	if err != nil {
		return err
	}
	if !traits.Local() && !req.DryRun {
		a.say("Restoring into %s. If this is interrupted, run it again with --destination %s.", where, names.Quote(req.Destination))
	}
	return a.transfer(ctx, plan, "Restored", where, false)
}
