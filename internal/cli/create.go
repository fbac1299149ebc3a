package cli

import (
	"cmp"
	"context"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func (a *app) createCommand(d driver.Driver, setup sourceSetup) *cobra.Command {
	var (
		source = d.Traits()
		named  []string
		check  nameCheck
		opts   engine.BackupOptions
	)
	cmd := &cobra.Command{Use: source.Name, Short: "Back up " + source.Label, Args: cobra.NoArgs}
	flags := cmd.Flags()
	if source.Local() {
		cmd.Use, cmd.Args = source.Name+" PATH...", cobra.MinimumNArgs(1)
	} else if help := ownerHelp[source.Owner]; help != "" {
		flags.StringSliceVar(&named, string(source.Owner), nil, help+", or '*' for all (default as in the settings, or all)")
	}
	if setup.create != nil {
		d, check = setup.create(cmd)
	}
	flags.StringVar(&opts.Name, "name", "", "a `TEXT` to know the backup by")
	flags.StringVar(&opts.Description, "description", "", "a longer `TEXT` to keep with the backup")
	a.backupFlags(flags, &opts)

	create := a.withService(func(ctx context.Context, s *service.Service, paths []string) error {
		// The 64 MiB that deriving the key took can then be used again, which is quicker than new memory.
		go runtime.GC()
		names := append(named, paths...)
		if check != nil {
			checked, err := check(names)
			if err != nil {
				return err
			}
			names = checked
		}
		results, err := s.Backup(ctx, d, names, opts)
		if results == nil {
			return err
		}
		return cmp.Or(a.printIfJSON(results), err)
	})
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if err := a.load(); err != nil {
			return err
		}
		if setup.beforeOpen != nil {
			setup.beforeOpen(cmd.Context(), a.service.Settings, paths)
		}
		return create(cmd, paths)
	}
	return cmd
}

// backupFlags adds the flags that say how backups run.
func (a *app) backupFlags(flags *pflag.FlagSet, opts *engine.BackupOptions) {
	flags.BoolVar(&opts.Full, "full", false, "list everything afresh instead of trusting the change feed; stored content is still reused")
	flags.Var((*shard)(&a.shard), "shard", "take only this share of the resources, counting from 0")
	flags.Var(count{&a.parallel, maxParallel}, "parallel", fmt.Sprintf("items to read at once, per resource (default %d)", engine.DefaultParallel))
	flags.Var(count{&opts.Resources, maxResources}, "resources", fmt.Sprintf("resources to back up side by side (default %d)", engine.DefaultResources))
	flags.Var((*human.Age)(&opts.CheckpointEvery), "checkpoint-every", fmt.Sprintf("how often to save progress (default %s)", engine.DefaultCheckpointEvery))
}
