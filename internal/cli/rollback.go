package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// rollbackRequest is what the flags ask for.
type rollbackRequest struct {
	service.RollbackRequest
	source string
	ref    backupRef
	dryRun bool
}

func (a *app) rollbackGroup() *cobra.Command {
	group := newGroup("rollback", "Return a live drive, site or mailbox to how it was", a.forEachSource(a.rollbackCommand)...)
	return a.withAnySource(group, a.runForBackup, "backup")
}

func (a *app) rollbackCommand(d driver.Driver, setup sourceSetup) *cobra.Command {
	if _, can := d.(driver.Rollbacker); !can {
		return nil
	}
	source := d.Traits()
	req := &rollbackRequest{source: source.Name}
	cmd := &cobra.Command{
		Use: source.Name, Short: "Return " + source.Label + " to how it was", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.rollBack(cmd.Context(), req) },
	}
	if setup.rollback != nil {
		d = setup.rollback(cmd)
	}
	req.Driver = d.(driver.Rollbacker)
	flags := cmd.Flags()
	// A query takes users and sites alike, so one list serves for either.
	flags.StringSliceVar(&req.ref.users, string(source.Owner), nil, ownerHelp[source.Owner]+", or '*' for all that have backups")
	flags.StringVar(&req.ref.at, "at", "", "go back to the newest backup at this `TIME`: 2026-03-14, '2026-03-14 09:30', yesterday, 3d")
	flags.StringVar(&req.ref.id, "backup", "", "go back to the backup with this `ID`")
	flags.StringArrayVar(&req.Folders, "folder", nil, "only the folder that had this `PATH` then (repeatable)")
	flags.BoolVar(&req.dryRun, "dry-run", false, "take the backup and list the whole plan, but change nothing in Microsoft 365")
	flags.BoolVar(&req.Full, "full", false, "list everything afresh instead of trusting the change feed")
	flags.Var(count{&a.parallel, maxParallel}, "parallel", fmt.Sprintf("items to work on at once (default %d)", engine.DefaultParallel))
	return cmd
}

func (a *app) rollBack(ctx context.Context, req *rollbackRequest) error {
	all, err := a.planRollback(ctx, req)
	if err != nil {
		return err
	}
	var steps []*driver.Step
	for _, r := range all {
		a.showPlan(req, r)
		if r.Err == nil {
			steps = append(steps, r.Plan.Steps...)
		}
	}
	if !req.dryRun && len(steps) > 0 {
		if err := a.confirm(ctx, "change what is live in Microsoft 365: %s", describeSteps(steps, false)); err != nil {
			return err
		}
		for _, r := range all {
			a.applyRollback(ctx, req, r)
		}
	}
	if err := a.printRollbacks(req, all); err != nil {
		return err
	}
	if req.dryRun {
		a.say("Dry run: nothing was changed in Microsoft 365.")
	}
	return service.RollbackError(ctx, all)
}

func (a *app) planRollback(ctx context.Context, req *rollbackRequest) ([]*service.Rollback, error) {
	q, err := req.ref.query(req.source)
	switch {
	case err != nil:
		return nil, err
	case q.ID == "" && (req.ref.count() == 0 || q.At.IsZero()):
		return nil, usagef("say whose data and when, with --user or --site and --at TIME, or name a backup with --backup ID\n" +
			"`tidemark backup list` shows what the repository holds")
	case slices.Contains(req.Folders, ""):
		return nil, usagef("--folder is empty: give it a value, or leave it out")
	}
	if err := a.open(ctx); err != nil {
		return nil, err
	}
	if _, err := req.ref.queryOne(req.source); q.ID != "" && err != nil {
		return nil, err
	}
	req.Query = q
	req.Chosen = func(r *service.Rollback) {
		a.say("Going back to the %s.", describeBackup(r.Goal.Backup))
		if b := r.Alarm; b.Suspicious {
			a.warn("backup %s may hold the damage: by %s, %s\n    to go back to before that: %s", r.Goal.ID, human.Zoned(b.Started), b.Alarm, a.recoveryCommand(b))
		}
	}
	return a.service.PlanRollback(ctx, req.RollbackRequest)
}

func (a *app) applyRollback(ctx context.Context, req *rollbackRequest, r *service.Rollback) {
	started := a.service.ApplyRollback(ctx, r, func() {
		a.say("Rolling back %s. If this is interrupted, run: %s", r.Resource, timeline.RollbackCommand(req.source, r.Goal.ID, req.Folders...))
	})
	if started {
		a.showOutcome(req, r)
	}
}
