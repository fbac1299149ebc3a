package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func init() { addCommand("backup", (*app).clearAlarmCommand) }

func (a *app) clearAlarmCommand() *cobra.Command {
	var ref backupRef
	cmd := &cobra.Command{
		Use: "clear-alarm [SOURCE]", Short: "Say that a suspicious backup has been dealt with", Args: cobra.MaximumNArgs(1), ValidArgs: sourceNames,
		Long: `Clear the alarm of one backup, or all alarms of a user, a site or a path. Pruning
then no longer holds the last backup before it beyond the policy. No backup is
changed, and listings show the alarm as cleared.`,
		Example: `  tidemark backup clear-alarm --backup 3f9a1c
  tidemark backup clear-alarm onedrive --user user1@example.test
  tidemark backup clear-alarm --user '*'`,
		RunE: a.withEngine(func(ctx context.Context, e *engine.Engine, args []string) error {
			source, err := sourceArg(args)
			if err != nil {
				return err
			}
			list, err := a.namedBackups(ctx, &ref, source)
			if errors.Is(err, store.ErrDamaged) && len(list) > 0 {
				err = exitError{exitPartial, err}
			} else if err != nil {
				return err
			}
			flagged := slices.DeleteFunc(list, func(b engine.Saved) bool { return !b.Suspicious })
			if len(flagged) == 0 {
				a.say("There is no alarm to clear.")
			} else if err := e.ClearAlarms(ctx, flagged...); err != nil {
				return err
			}
			for _, b := range flagged {
				a.say("Cleared the alarm on the %s: %s.", describeBackup(b.Backup), b.ClearedAlarm)
			}
			if a.json {
				return errors.Join(err, a.printJSON(flagged))
			}
			return err
		}),
	}
	ref.register(cmd.Flags())
	return cmd
}

// namedBackups returns the one backup that an ID or a time names, or else all of
// the named resources' backups.
func (a *app) namedBackups(ctx context.Context, ref *backupRef, source string) ([]engine.Saved, error) {
	if ref.id != "" || ref.at != "" || ref.count() == 0 {
		saved, err := a.pick(ctx, ref, source, false)
		if err != nil {
			return nil, err
		}
		return []engine.Saved{saved}, nil
	}
	q := ref.resourceFlags.query(source)
	list, err := a.opened.List(ctx, q)
	if len(q.Resources) == 0 {
		// '*' is every user or every site, and not everything else as well.
		list = slices.DeleteFunc(list, func(b engine.Saved) bool { return !ref.covers(b.Source) })
	} else if err == nil && len(list) == 0 {
		err = noBackupOf(q.Resources[0])
	}
	return list, err
}

// covers reports whether a '*' among the flags takes in a source.
func (r *resourceFlags) covers(source string) bool {
	if source == backup.SharePoint {
		return slices.Contains(r.sites, everyone)
	}
	return isMicrosoft(source) && slices.Contains(r.users, everyone)
}
