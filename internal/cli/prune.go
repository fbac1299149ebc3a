package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) pruneCommand() *cobra.Command {
	var (
		req       service.PruneRequest
		resources resourceFlags
	)
	cmd := &cobra.Command{
		Use: "prune [SOURCE]", Short: "Delete the backups that a retention policy does not keep",
		Args: cobra.MaximumNArgs(1), ValidArgs: a.drivers.Names(),
		Long: `Delete the backups that a retention policy does not keep. The policy applies to
each resource by itself, and its rules add up. Hours, days, weeks, months and
years are in local time, and only those that have a backup count.

Without a --keep flag, it applies the settings' [retention] as ` + "`tidemark run`" + ` does:
only to what the settings back up, after a verification, and to nothing younger
than two days unless keep_within is set. --keep-deleted alone joins that policy.

--keep-retired deletes all backups of a user, a site or a path that was retired
that long ago and no longer exists. By itself, it deletes nothing else.

Always kept: what is under a hold, what an uncleared alarm needs and, unless
--keep-retired takes them, a resource's newest backup, its newest complete one and
its newest good one. Nothing is deleted while a backup has vanished.
` + "`backup undelete`" + ` brings a pruned backup back for seven days, or for as long as
undelete_for says. Maintenance then frees the space.`,
		Example: "  tidemark backup prune --keep-daily 14 --keep-monthly 12 --keep-deleted 30d --dry-run\n" +
			"  tidemark backup prune --keep-within 1d --keep-hourly 72 --keep-daily 30 --dry-run\n" +
			"  tidemark backup prune --dry-run\n" +
			"  tidemark backup prune onedrive --user user1@example.test --keep-last 3 --yes",
		RunE: func(cmd *cobra.Command, args []string) error {
			source, err := a.sourceArg(args)
			if err != nil {
				return err
			}
			req.Query = resources.queryEvery(source)
			cmd.Flags().Visit(func(f *pflag.Flag) {
				req.OwnRules = req.OwnRules || strings.HasPrefix(f.Name, "keep-") && f.Name != "keep-deleted" && f.Name != "keep-retired"
			})
			if err := a.checkPolicy(req); err != nil {
				return err
			}
			return a.prune(cmd.Context(), req)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&req.Rules.Last, "keep-last", 0, "keep the newest `N` backups")
	flags.IntVar(&req.Rules.Hourly, "keep-hourly", 0, "keep one backup for each of the last `N` hours")
	flags.IntVar(&req.Rules.Daily, "keep-daily", 0, "keep one backup for each of the last `N` days")
	flags.IntVar(&req.Rules.Weekly, "keep-weekly", 0, "keep one backup for each of the last `N` weeks")
	flags.IntVar(&req.Rules.Monthly, "keep-monthly", 0, "keep one backup for each of the last `N` months")
	flags.IntVar(&req.Rules.Yearly, "keep-yearly", 0, "keep one backup for each of the last `N` years")
	flags.Var(&req.Rules.Within, "keep-within", "keep every backup younger than this, such as 36h, 30d, 6mo or 1y")
	flags.Var(&req.Rules.Deleted, "keep-deleted", "keep the last backup that holds a deleted item for this long after the item vanished")
	flags.Var(&req.Rules.Retired, "keep-retired", "keep the backups of whoever has left for this long after they were retired (default: for good)")
	flags.BoolVar(&req.DryRun, "dry-run", false, "show what would be kept and deleted, and change nothing")
	resources.register(flags)
	return cmd
}

// checkPolicy says which policy applies and how its ages were read.
func (a *app) checkPolicy(req service.PruneRequest) error {
	if err := a.load(); err != nil {
		return err
	}
	settings := a.service.Settings
	warnings := []string{req.Rules.Within.Warning("--keep-within"), req.Rules.Deleted.Warning("--keep-deleted"), req.Rules.Retired.Warning("--keep-retired")}
	policy, fromSettings := a.service.Policy(req)
	switch {
	case fromSettings:
		a.say("Using the policy in the settings' [retention].")
		warnings = append(warnings, settings.Warnings()...)
	case !req.OwnRules && !req.Rules.Deleted.Given() && !req.Rules.Retired.Given():
		return usagef("%w\nor add a [retention] table to the settings", policy.Check())
	default:
		warnings = append(warnings, settings.UndeleteWarning())
	}
	a.warnOfAmbiguity(warnings...)
	return usage(policy.Check())
}

// warnOfAmbiguity says how ages with two readings were taken. It skips the empty
// warning of one that has a single reading.
func (a *app) warnOfAmbiguity(warnings ...string) {
	for _, warning := range warnings {
		if warning != "" {
			a.warn("%s", lines(warning))
		}
	}
}

func (a *app) prune(ctx context.Context, req service.PruneRequest) error {
	if err := a.open(ctx); err != nil {
		return err
	}
	plan, err := a.service.PlanPrune(ctx, req)
	if err == nil && !a.json && (req.DryRun || !a.quiet) {
		err = a.printPruning(plan.Pruning, req.DryRun)
	}
	if err != nil {
		return err
	}
	what := fmt.Sprintf("%s and keep %d", human.Plural(len(plan.Remove), "backup"), len(plan.Keep))
	document := struct {
		DryRun bool `json:"dryRun"`
		*service.Pruning
	}{req.DryRun, plan}
	if req.DryRun {
		a.say("This would delete %s. Nothing was changed.", what)
		a.sayHeld(plan.UnderHold)
		a.warnIfHeldBack(plan.Pruning)
		return a.printIfJSON(document)
	}
	if len(plan.Remove) > 0 {
		if err := a.confirmDelete(ctx, what); err != nil {
			return err
		}
	}
	if err := a.service.ApplyPrune(ctx, plan); err != nil {
		return err
	}
	a.sayPruned(plan)
	if err := a.printIfJSON(document); err != nil {
		return err
	}
	return a.service.MaintainIfDue(ctx)
}

func (a *app) warnIfHeldBack(plan engine.Pruning) {
	if plan.HeldBack != "" && len(plan.Remove) > 0 {
		a.warn("%s", service.RetentionWaits(plan.HeldBack))
	}
}

func (a *app) sayPruned(plan *service.Pruning) {
	a.say("Deleted %s and kept %d.", human.Plural(len(plan.Remove), "backup"), len(plan.Keep))
	a.sayHeld(plan.UnderHold)
	if plan.Checkpoints > 0 {
		a.say("Dropped %s of runs that were not resumed for 30 days.", human.Plural(plan.Checkpoints, "checkpoint"))
	}
	if len(plan.Remove) > 0 {
		a.say("%s", a.undeleteAdvice(plan.Removed(), plan.UndeleteUntil))
	}
	if len(plan.Remove)+plan.Checkpoints > 0 {
		a.say("Maintenance frees the space after that, once it is worthwhile, or at once and for good with `tidemark repo maintenance --now`.")
	}
}
