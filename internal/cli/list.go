package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/store"
)

func (a *app) listCommand() *cobra.Command {
	var (
		resources resourceFlags
		times     periodFlags
		deleted   bool
	)
	cmd := &cobra.Command{
		Use: "list [SOURCE]", Short: "List backups, oldest first", Args: cobra.MaximumNArgs(1), ValidArgs: a.drivers.Names(),
		Long: `List backups, oldest first. On a terminal, a resource with many backups a day gets a
row for each hour or day, and for each backup that has an alarm or is the last good
one. A pipe, a file and --json get every backup. --at shows those around a moment,
with what changed in each.`,
		Example: "  tidemark backup list\n  tidemark backup list --user user1@example.test --at 'yesterday 14:35'\n  tidemark backup list onedrive --user user1@example.test --json\n  tidemark backup list --deleted",
		RunE: a.withService(func(ctx context.Context, s *service.Service, args []string) error {
			source, err := a.sourceArg(args)
			if err != nil {
				return err
			}
			p, err := times.parse()
			if err != nil {
				return err
			}
			q := resources.query(source)
			if deleted {
				return a.listDeleted(ctx, q, p)
			}
			list, listErr := s.List(ctx, q)
			switch {
			case errors.Is(listErr, store.ErrDamaged):
				listErr = outcome.Partial.Mark(listErr)
			case errors.Is(listErr, engine.ErrNoBackup):
			case listErr != nil:
				return listErr
			case len(list) == 0:
				a.say("There are no backups yet. `tidemark backup create --help` shows how to make one.")
			}
			return errors.Join(a.printBackups(list, p), listErr)
		}),
	}
	resources.register(cmd.Flags())
	times.register(cmd.Flags(), "backup")
	cmd.Flags().BoolVar(&deleted, "deleted", false, "list the deleted backups that can still be undeleted instead")
	return cmd
}
