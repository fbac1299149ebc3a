package cli

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) runCommand() *cobra.Command {
	var (
		req    service.RunRequest
		limit  time.Duration
		dryRun bool
		up     stayingUp
	)
	cmd := &cobra.Command{
		Use: "run", Short: "Do all that the settings file says: the one line for cron", Args: cobra.NoArgs,
		Long: `Back up every source in the settings file, verify what is new and a share of the
rest, apply retention, run maintenance when it is due, extend object locks, bring
the copies up to date, and report how it went. The resources that have waited
longest go first. With --quiet, a good run is silent.

A copy whose disk is not plugged in is a warning until the copy is overdue.

Retention deletes nothing younger than two days unless keep_within is set, and
nothing at all after a check that failed or did not finish, or while a backup has
vanished. What it deletes can be undeleted for as long as undelete_for says.

A shard only backs up, and the first also extends locks. A separate run with
--maintenance-only does the rest, from the same settings file.

The exit code is 3 if a part was not done, if time ran out or if a backup or a
copy raised an alarm. It is 1 if nothing was backed up, if verification found
damage or if the run was interrupted.

With --every 5m, the run stays up. It asks busy resources within that time and
quiet ones within three times that, and makes no backup of one without changes.
The rest is done once a day. It outlasts outages, and reports each fault once.
SIGHUP has it read the settings again. SIGTERM ends it with exit code 0.`,
		Example: "  tidemark run --quiet\n  tidemark run --config /etc/tidemark/example.toml --max-duration 8h\n" +
			"  tidemark run --shard 0/4 --log-format json\n  tidemark run --maintenance-only\n  tidemark run --dry-run",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if req.MaintenanceOnly && a.shard.Of > 0 {
				return usagef("maintenance is for the whole repository: leave out --shard")
			}
			staysUp := cmd.Flags().Changed("every")
			if err := up.check(req); staysUp && err != nil {
				return err
			} else if !staysUp && cmd.Flags().Changed("listen") {
				return usagef("--listen is for a run that stays up: add --every 5m")
			}
			if dryRun {
				return a.forecast(cmd.Context(), req)
			}
			if cmd.Flags().Changed("max-duration") {
				req.MaxDuration = &limit
			}
			a.logResults = a.logFormat == "json"
			if staysUp {
				return a.stayUp(cmd.Context(), req, up)
			}
			req.SettingsError = a.load()
			report := a.service.Run(cmd.Context(), req)
			// The steps after a failed one end with lines that look healthy.
			if report.ExitCode != int(outcome.OK) && !a.logResults {
				a.say("%s", closingLine(report))
			}
			return cmp.Or(a.printIfJSON(report), outcome.Code(report.ExitCode).Or(nil))
		},
	}
	a.backupFlags(cmd.Flags(), &req.Backup)
	cmd.Flags().Var((*human.Age)(&limit), "max-duration", "stop backing up and verifying after this long, at a checkpoint; the copies then get as long again")
	cmd.Flags().Var((*human.Age)(&up.every), "every", "stay up, and have a busy resource's changes in a backup within this time")
	cmd.Flags().StringVar(&up.listen, "listen", "", "with --every, serve /metrics, /healthz and /status on this `HOST:PORT`")
	cmd.Flags().BoolVar(&req.MaintenanceOnly, "maintenance-only", false, "do everything but the backups")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be backed up and what retention would delete; write nothing and tell nobody")
	return cmd
}

func closingLine(r *notify.Report) string {
	if r.Outcome == notify.Partial {
		return "The run did only a part of its work: " + r.Cause
	}
	return "The run failed: " + r.Cause
}

func (a *app) forecast(ctx context.Context, req service.RunRequest) error {
	if err := a.load(); err != nil {
		return err
	}
	f, err := a.service.PlanRun(ctx, req)
	if err != nil {
		return err
	}
	return cmp.Or(a.printForecast(f), f.Code.Or(nil))
}

func (a *app) printForecast(f *service.Forecast) error {
	if a.json {
		return a.printJSON(struct {
			DryRun bool `json:"dryRun"`
			*service.Forecast
		}{true, f})
	}
	ready := 0
	for _, b := range f.Backups {
		if b.Error == "" {
			a.printf("would back up %s %s\n", b.Source, b.Resource)
			ready++
		}
	}
	for _, c := range f.Copies {
		if c.Reached() {
			a.printf("would copy to %s, which now lacks %s\n", c.Name, describeFiles(c.Send))
		}
	}
	deletes := "delete no backup"
	if plan := f.Retention; plan != nil {
		if err := a.printPruning(*plan, true); err != nil {
			return err
		}
		deletes = fmt.Sprintf("delete %s and keep %d", human.Plural(len(plan.Remove), "backup"), len(plan.Keep))
		a.warnIfHeldBack(*plan)
	}
	a.say("This would back up %s. If they and the checks succeed, it would %s. Nothing was changed.", human.Plural(ready, "resource"), deletes)
	return nil
}
