package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) logCommand() *cobra.Command {
	var since string
	cmd := &cobra.Command{
		Use: "log", Short: "Show who did what to the repository, oldest first", Args: cobra.NoArgs,
		Long: `Show the repository's log of runs, restores, exports, deletions, holds, erasures
and drills: when, who, what and the outcome. Pruning does not shorten it. The exit
code is 3 if entries are missing.`,
		Example: "  tidemark log\n  tidemark log --since 30d --json",
	}
	cmd.RunE = a.withService(func(ctx context.Context, s *service.Service, _ []string) error {
		from, err := sinceFlag(cmd, since)
		if err != nil {
			return err
		}
		log, err := s.ReadLog(ctx, from)
		if err != nil {
			return err
		}
		return errors.Join(a.printLog(log), log.Incomplete)
	})
	cmd.Flags().StringVar(&since, "since", "", "only what happened from this `TIME` on")
	return cmd
}

// sinceFlag returns the beginning of the time that --since names, or zero without the flag.
func sinceFlag(cmd *cobra.Command, text string) (time.Time, error) {
	if !cmd.Flags().Changed("since") {
		return time.Time{}, nil
	}
	span, err := parseTime(text)
	if err == nil && span.First.After(time.Now()) {
		err = usagef("--since is %s, which is in the future", human.Zoned(span.First))
	}
	return span.First, err
}

type logRow struct {
	point
	cells []string
}

func (a *app) printLog(log service.Log) error {
	if a.json {
		array := jsonArray{out: a.stdout}
		for entry := range log.Entries {
			if err := array.add(entry); err != nil {
				return err
			}
		}
		return array.end()
	}
	t := a.table("TIME", "WHO", "ACTION", "OUTCOME", "WHAT")
	// An entry may name thousands of resources, so only its row is kept.
	var rows []logRow
	for entry := range log.Entries {
		at := point{series: [2]string{entry.Who, entry.Label}, at: entry.Time, state: string(entry.Action) + " " + string(entry.Outcome)}
		at.alone = entry.Action != audit.Run && entry.Action != audit.Backup
		rows = append(rows, logRow{at, []string{human.Time(entry.Time), entry.Who, string(entry.Action), string(entry.Outcome), entry.Summary()}})
	}
	groups, foldedBy := foldFor(a, period{}, rows, func(row logRow) point { return row.point })
	for _, group := range groups {
		cells := group[len(group)-1].cells
		if len(group) > 1 {
			cells[len(cells)-1] = lastOf(len(group), group[0].at) + ": " + cells[len(cells)-1]
		}
		t.row(cells...)
	}
	if foldedBy != "" {
		defer a.say("Of runs in a row that ended alike, each %s's last is shown. A pipe, such as | less, and --json get every entry.", foldedBy)
	}
	if len(t.body.Rows) == 0 {
		a.say("The log has no entry for that time.")
		return nil
	}
	return t.end()
}

func (a *app) printLogGaps(gaps []audit.Missing, givenUp bool) {
	for _, gap := range gaps {
		if givenUp {
			a.printf("%s; the log now says so\n", gap)
		} else {
			a.printf("%s\n", gap)
		}
	}
}
