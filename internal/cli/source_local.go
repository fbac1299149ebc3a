package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/local"
	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

func init() {
	addSetup((*app).filesSetup)
	addSetup((*app).volumeSetup)
}

func (*app) filesSetup(d local.Files) sourceSetup {
	create := func(cmd *cobra.Command) (driver.Driver, nameCheck) {
		cmd.Short = "Back up local directories"
		cmd.Long = `Back up each directory, or single file, as a resource of its own.

A file whose metadata is unchanged is not opened. Patterns in --exclude and in
.tidemarkignore files have gitignore's syntax. A path that is missing, or has
lost all its content, fails: its share may not be mounted. A path that has a
[[files]] table in the settings takes its defaults from there.`
		cmd.Example = `  tidemark backup create files /srv/share /etc --exclude '*.tmp'
  tidemark backup create files / --one-file-system --change-detection data`
		flags, common, given := cmd.Flags(), new(localFlags), new(local.FilesTable)
		common.register(flags, &d.Host)
		choiceVar(flags, &given.ChangeDetection, "change-detection", "read the files whose metadata changed, or all data", "metadata", "data")
		flags.BoolVar(&given.IgnoreCtime, "ignore-ctime", false, "do not take a new change time for a change")
		flags.BoolVar(&given.IgnoreInode, "ignore-inode", false, "do not take a new inode number for a change")
		flags.StringArrayVar(&given.Exclude, "exclude", nil, "leave out what matches this gitignore `GLOB` (repeatable)")
		flags.BoolVar(&given.NoIgnoreFiles, "no-ignore-files", false, "do not obey .tidemarkignore files")
		flags.BoolVar(&given.IncludeCaches, "include-caches", false, "back up directories that have a CACHEDIR.TAG too")
		flags.BoolVarP(&given.OneFileSystem, "one-file-system", "x", false, "do not enter other file systems")
		flags.BoolVar(&d.AllowEmpty, "allow-empty", false, "accept a directory, file or mount point that has lost its content")
		d.Override = func(t *local.FilesTable) {
			common.override(&t.Table)
			override(flags, "change-detection", &t.ChangeDetection, given.ChangeDetection)
			override(flags, "ignore-ctime", &t.IgnoreCtime, given.IgnoreCtime)
			override(flags, "ignore-inode", &t.IgnoreInode, given.IgnoreInode)
			override(flags, "exclude", &t.Exclude, given.Exclude)
			override(flags, "no-ignore-files", &t.NoIgnoreFiles, given.NoIgnoreFiles)
			override(flags, "include-caches", &t.IncludeCaches, given.IncludeCaches)
			override(flags, "one-file-system", &t.OneFileSystem, given.OneFileSystem)
		}
		return &d, common.check
	}
	restore := func(cmd *cobra.Command) driver.Driver {
		cmd.Short = "Restore a directory, or part of one"
		cmd.Long = `Restore into the directory --destination, which stands for the one that was
backed up. Modes, owners, times, extended attributes, ACLs, links and holes come
back too; what cannot be set without root is named. No link in the destination
is followed. After an interruption, run the same command again.`
		cmd.Example = `  tidemark restore files --backup 3f9a1c --destination /srv/found
  tidemark restore files --backup 3f9a1c --destination /srv/share --file '*.xlsx' --collisions copy`
		cmd.Flags().BoolVar(&d.NoOwner, "no-owner", false, "leave everything to the user who restores")
		return &d
	}
	beforeOpen := func(ctx context.Context, s *config.Settings, paths []string) {
		if paths[0] != "" {
			d.StartEarly(ctx, s, paths[0])
		}
	}
	return sourceSetup{create: create, restore: restore, beforeOpen: beforeOpen}
}

func (a *app) volumeSetup(d local.Volume) sourceSetup {
	create := func(cmd *cobra.Command) (driver.Driver, nameCheck) {
		cmd.Use, cmd.Args, cmd.Short = "volume PATH", cobra.ExactArgs(1), "Back up a block device or an image file"
		cmd.Long = `Read a volume in fixed blocks, and store those that the repository lacks.

A volume that is mounted for writing is refused: unmount it, or back up a
snapshot of it. So is an image that had content and now has 0 bytes.`
		cmd.Example = `  tidemark backup create volume /dev/vg0/archive --name archive
  tidemark backup create volume /dev/vg0/db --snapshot-path /dev/vg0/db-snap \
    --snapshot-command 'lvcreate -s -L 10G -n db-snap vg0/db' --release-command 'lvremove -y vg0/db-snap'`
		flags, common, size := cmd.Flags(), new(localFlags), local.DefaultBlockSize
		common.register(flags, &d.Host)
		flags.Var(&size, "block-size", "a power of two from 64KiB to 8MiB; keep it the same from run to run")
		force := flags.Bool("force", false, "read the volume although it is being written to")
		flags.BoolVar(&d.AllowEmpty, "allow-empty", false, "accept an image that has dropped to 0 bytes")
		d.Override = func(t *local.VolumeTable) {
			common.override(&t.Table)
			override(flags, "block-size", &t.BlockSize, size.String())
			override(flags, "force", &t.Force, *force)
		}
		return &d, common.check
	}
	restore := func(cmd *cobra.Command) driver.Driver {
		cmd.Short = "Restore a volume to an image file or onto a device"
		cmd.Long = `Write a new sparse image, or make an existing image or device equal to the
backup by writing what differs. The latter asks first, and is refused if the
destination is too small or mounted.`
		cmd.Example = `  tidemark restore volume --backup 3f9a1c --destination archive.img
  tidemark restore volume --backup 3f9a1c --destination /dev/vg0/archive --yes`
		d.Overwrote = func(bytes int64) { a.say("Wrote the %s that differed.", human.Bytes(bytes)) }
		return d
	}
	return sourceSetup{create: create, restore: restore}
}

// localFlags are what backups of directories and of volumes have in common.
type localFlags struct {
	set   *pflag.FlagSet
	given local.Table
}

func (l *localFlags) register(flags *pflag.FlagSet, host *string) {
	l.set = flags
	flags.StringVar(host, "host", "", "the `NAME` that this machine's paths are known under (default $TIDEMARK_HOST, or the host name)")
	flags.StringVar(&l.given.SnapshotCommand, "snapshot-command", "", "a shell `COMMAND` that makes a snapshot of $TIDEMARK_SOURCE and prints its path last")
	flags.StringVar(&l.given.SnapshotPath, "snapshot-path", "", "the `PATH` of the snapshot, if the command does not print it")
	flags.StringVar(&l.given.ReleaseCommand, "release-command", "", "a shell `COMMAND` that removes the snapshot, however the backup ends")
	flags.Var(&l.given.CommandTimeout, "command-timeout", fmt.Sprintf("how long each of these commands may take (default %s)", snapshot.DefaultTimeout))
}

// check is the nameCheck of both sources.
func (l *localFlags) check(paths []string) ([]string, error) {
	if slices.Contains(paths, "") {
		return nil, usagef("a PATH is empty: write . for the current directory")
	}
	if l.given.SnapshotPath != "" && len(paths) > 1 {
		return nil, usagef("--snapshot-path stands for one PATH\nhave the snapshot command print the path of each snapshot, or back them up one by one")
	}
	// A command that gives each snapshot the same name must not overlap with itself.
	if l.given.SnapshotCommand != "" && !l.set.Changed("resources") {
		return paths, l.set.Set("resources", "1")
	}
	return paths, nil
}

// override lets the flags that were given beat a path's settings.
func (l *localFlags) override(t *local.Table) {
	override(l.set, "snapshot-command", &t.SnapshotCommand, l.given.SnapshotCommand)
	override(l.set, "snapshot-path", &t.SnapshotPath, l.given.SnapshotPath)
	override(l.set, "release-command", &t.ReleaseCommand, l.given.ReleaseCommand)
	override(l.set, "command-timeout", &t.CommandTimeout, l.given.CommandTimeout)
}

func override[T any](flags *pflag.FlagSet, name string, setting *T, given T) {
	if flags.Changed(name) {
		*setting = given
	}
}
