package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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
	again  carryOn
	// ownFlags are those that the source added. They may narrow the rollback.
	ownFlags []*pflag.Flag
}

// narrowsRollback annotates a source's flag that leaves a part of each resource alone.
const narrowsRollback = "narrows-rollback"

// commandFor returns the rollback to a backup that is no wider than this one.
func (r *rollbackRequest) commandFor(source, backupID string, folders ...string) string {
	command := timeline.RollbackCommand(source, backupID, folders...)
	for _, f := range r.ownFlags {
		command += asGiven(f)
	}
	return command
}

func (a *app) rollbackGroup() *cobra.Command {
	requests := map[string]*rollbackRequest{}
	group := newGroup("rollback", "Return a live drive, site or mailbox to how it was", a.forEachSource(func(d driver.Driver, setup sourceSetup) *cobra.Command {
		if _, can := d.(driver.Rollbacker); !can {
			return nil
		}
		req := &rollbackRequest{source: d.Traits().Name}
		requests[req.source] = req
		return a.rollbackCommand(d, setup, req)
	})...)
	group.Long = group.Short + `.

With --backup ID, the source may be left out. With --alarmed and no source, every
resource that has an open alarm goes back to its own last good backup, unless
it has been rolled back since that alarm.`
	return a.withAnySource(group, func(s *anySource) error {
		if _, alarmed := s.value("alarmed"); alarmed {
			return a.rollBackAlarmed(group.Context(), s, requests)
		}
		return a.runForBackup(s)
	}, "backup", "alarmed")
}

func (a *app) rollbackCommand(d driver.Driver, setup sourceSetup, req *rollbackRequest) *cobra.Command {
	source := d.Traits()
	cmd := &cobra.Command{
		Use: source.Name, Short: "Return " + source.Label + " to how it was", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.rollBack(cmd.Context(), req) },
	}
	if setup.rollback != nil {
		d = setup.rollback(cmd)
	}
	req.Driver, req.again.cmd = d.(driver.Rollbacker), cmd
	flags := cmd.Flags()
	flags.VisitAll(func(f *pflag.Flag) { req.ownFlags = append(req.ownFlags, f) })
	// A query takes users and sites alike, so one list serves for either.
	flags.StringSliceVar(&req.ref.users, string(source.Owner), nil, ownerHelp[source.Owner]+", or '*' for all that have backups")
	req.ref.registerIdentity(flags)
	flags.Lookup("host").Hidden = true
	flags.BoolVar(&req.Alarmed, "alarmed", false, "take each that has an open alarm back to its own last good backup")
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
	req.again.fixTime("at", req.Query.At)
	return a.carryOut(ctx, req, all)
}

// carryOut shows the plans, asks once, and applies them.
func (a *app) carryOut(ctx context.Context, req *rollbackRequest, all []*service.Rollback) error {
	if len(all) == 0 {
		a.say("There is no open alarm, so there is nothing to roll back.")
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
		if !req.again.cmd.HasSubCommands() {
			a.adviseOnInterrupt(&req.again)
		}
	}
	if !req.dryRun {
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

// query checks the flags, and returns what they select.
func (r *rollbackRequest) query() (engine.Query, error) {
	q, err := r.ref.query(r.source)
	switch {
	case err != nil:
	case r.Alarmed && (q.ID != "" || !q.At.IsZero()):
		err = usagef("--alarmed chooses each backup itself: leave out --at and --backup")
	case r.Alarmed:
	case q.ID != "":
		_, err = r.ref.queryOne(r.source)
	case r.ref.count() == 0 || q.At.IsZero():
		err = usagef("say whose data and when, with --user or --site and --at TIME, or name a backup with --backup ID, or use --alarmed\n" +
			"`tidemark backup list` shows what the repository holds")
	}
	return q, err
}

func (a *app) planRollback(ctx context.Context, req *rollbackRequest) (_ []*service.Rollback, err error) {
	req.Query, err = req.query()
	if err == nil {
		err = a.open(ctx)
	}
	if err != nil {
		return nil, err
	}
	req.Narrowed = slices.ContainsFunc(req.ownFlags, func(f *pflag.Flag) bool { return f.Changed && f.Annotations[narrowsRollback] != nil })
	req.Chosen = func(r *service.Rollback) {
		if r.Cause != nil {
			a.say("%s %s has an alarm from %s: %s.", r.Source, r.Resource, human.Zoned(r.Cause.Started), r.Cause.Reason)
		}
		a.say("Going back to the %s.", describeBackup(r.Goal.Backup))
		if alarm := r.Alarm; alarm != nil {
			a.warn("backup %s may hold the damage: by %s, %s\n    to go back to before that: %s",
				r.Goal.ID, human.Zoned(alarm.Started), alarm.Reason, a.commandToUndo(r.Goal.Backup, *alarm))
		}
	}
	return a.service.PlanRollback(ctx, req.RollbackRequest)
}

func (a *app) applyRollback(ctx context.Context, req *rollbackRequest, r *service.Rollback) {
	started := a.service.ApplyRollback(ctx, r, func() {
		a.say("Rolling back %s. If this is interrupted, run: %s", r.Resource, req.commandFor(r.Source, r.Goal.ID, req.Folders...))
	})
	if started {
		a.showOutcome(req, r)
	}
}
