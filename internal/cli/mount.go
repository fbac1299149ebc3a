package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/mount"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) mountCommand() *cobra.Command {
	var scope scopeFlags
	cmd := &cobra.Command{
		Use: "mount DIR", Short: "Show all backups as a read-only file system", Args: cobra.ExactArgs(1),
		Long: `Show the backups as DIR/SOURCE/RESOURCE/TIME, with latest as a link to the newest
and, while an alarm is open, last-good as a link to the last backup before it.
Files are read when they are asked for, and are the same as in an export. It runs
until Ctrl-C or until DIR is unmounted, and needs FUSE on Linux or macOS.`,
		Example: `  tidemark mount /mnt/backups
  tidemark mount leaver --user user1@example.test`,
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			q, err := a.narrowedScope(ctx, &scope)
			if err != nil {
				return err
			}
			records, damage, err := s.Timeline().Records(ctx, q)
			if err != nil {
				return err
			}
			if len(damage) > 0 {
				a.warn("%s", fmt.Errorf("some backups may be missing, the latest among them: %w\nrun `tidemark repo verify`", damage[0]))
			}
			if err := a.warnOfMountedAlarms(ctx, records); err != nil {
				return err
			}
			err = mount.Serve(ctx, s.Timeline(), records, args[0], mount.Options{Log: a.log, Ready: func() {
				a.say("Mounted %s on %s. Press Ctrl-C to unmount.", human.Plural(len(records), "backup"), args[0])
			}})
			if err == nil {
				a.say("Unmounted %s.", args[0])
			}
			return err
		}),
	}
	a.scopeFlags(cmd.Flags(), &scope)
	return cmd
}

// warnOfMountedAlarms warns of each resource whose latest backup an alarm affects.
func (a *app) warnOfMountedAlarms(ctx context.Context, records []store.Record) error {
	alarms, err := a.service.Timeline().Engine.OpenAlarms(ctx, records...)
	seen := map[engine.Resource]bool{}
	for _, r := range slices.Backward(records) {
		if alarm := alarms[r.ID]; alarm != nil && !seen[engine.ResourceOf(&r)] {
			next := "no backup from before that is left"
			if alarm.LastGood != "" {
				next = "the link last-good leads to backup " + alarm.LastGood
			}
			a.warn("the latest backup of %s %s %s\n    %s", r.Source, a.label(r.Resource, r.ResourceID), describeAlarm(r.ID, *alarm), next)
		}
		seen[engine.ResourceOf(&r)] = true
	}
	return err
}
