package local

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/local/files"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Files is the driver for directories.
type Files struct {
	driver.PlainFiles
	// Host replaces the name that this machine's paths are known under.
	Host string
	// Override, if set, changes the settings of each path that is backed up.
	Override func(*FilesTable)
	// AllowEmpty accepts a path that has lost its content.
	AllowEmpty bool
	// NoOwner leaves all that is restored to the user who restores.
	NoOwner bool

	headStart *files.HeadStart
}

// FilesTable is one [[files]] table of the settings.
type FilesTable struct {
	Table
	Exclude         []string `toml:"exclude"`
	ChangeDetection string   `toml:"change_detection"`
	IgnoreCtime     bool     `toml:"ignore_ctime"`
	IgnoreInode     bool     `toml:"ignore_inode"`
	NoIgnoreFiles   bool     `toml:"no_ignore_files"`
	IncludeCaches   bool     `toml:"include_caches"`
	OneFileSystem   bool     `toml:"one_file_system"`
}

func (Files) Traits() driver.Traits {
	return driver.Traits{Name: backup.Files, Label: "Files", Owner: driver.Path, Settings: config.Many[FilesTable](backup.Files, checkFiles)}
}

func checkFiles(s *config.Settings) error {
	if err := checkPaths(s); err != nil {
		return err
	}
	for _, t := range config.Tables[FilesTable](s, backup.Files) {
		if detection := strings.ToLower(t.ChangeDetection); !slices.Contains([]string{"", "metadata", "data"}, detection) {
			return fmt.Errorf(`change_detection for %s is %q: write "metadata" or "data"`, t.Path, detection)
		}
	}
	return nil
}

func (d Files) Find(_ context.Context, env *driver.Env, paths []string) ([]driver.Job, error) {
	jobs, err := find(env, backup.Files, d.Host, paths, func(path string) (source.Source, error) { return d.open(env.Settings, path) })
	for i := range jobs {
		jobs[i].ReadSince = d.headStart.Since(jobs[i].Resource)
	}
	return jobs, err
}

// StartEarly begins to list a path that is about to be backed up, until ctx ends.
func (d *Files) StartEarly(ctx context.Context, s *config.Settings, path string) {
	if path, err := filepath.Abs(path); err == nil {
		d.headStart = files.StartEarly(ctx, path, d.options(s, path))
	}
}

func (d Files) open(s *config.Settings, path string) (source.Source, error) {
	return files.New(path, d.options(s, path))
}

func (d Files) options(s *config.Settings, path string) files.Options {
	t := tableFor[FilesTable](s, backup.Files, path)
	if d.Override != nil {
		d.Override(&t)
	}
	// The repository, its copies and the cache change because a backup is being made.
	own := s.OwnDirectories()
	return files.Options{
		ReadAll: strings.EqualFold(t.ChangeDetection, "data"), IgnoreCtime: t.IgnoreCtime, IgnoreInode: t.IgnoreInode,
		Exclude: t.Exclude, NoIgnoreFiles: t.NoIgnoreFiles, IncludeCaches: t.IncludeCaches, OneFileSystem: t.OneFileSystem,
		Own: own, AllowEmpty: d.AllowEmpty, Snapshot: t.snapshot(), HeadStart: d.headStart,
	}
}

// Live lists files with their versions, which the drill needs to tell an edit from damage.
func (d Files) Live(_ context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	if host, _ := env.Host(""); b.ResourceID != resourceID(host, b.Resource) {
		return nil, driver.ErrOutOfReach
	}
	d.Override = func(t *FilesTable) { t.ChangeDetection = "" }
	return d.open(env.Settings, b.Resource)
}

func (d Files) Target(_ context.Context, _ *driver.Env, r driver.Restore) (source.Target, error) {
	return files.NewTarget(r.Destination, files.TargetOptions{Collisions: r.Collisions, DryRun: r.DryRun, NoOwner: d.NoOwner, Origin: r.Backup.Resource}), nil
}

// Excludes also looks at the disk if the backup's list of exclusions has been cut
// short: a file that is still there has not vanished.
func (Files) Excludes(b backup.Backup, _ backup.Entry) func(path string) bool {
	listed := driver.ListedIn(b.Excluded)
	if !slices.ContainsFunc(b.Excluded, func(line string) bool { return strings.HasPrefix(line, "(and ") }) {
		return listed
	}
	return func(path string) bool {
		if listed(path) {
			return true
		}
		_, err := os.Lstat(filepath.Join(b.Resource, filepath.FromSlash(path)))
		return err == nil
	}
}

func (d Files) Probe(ctx context.Context, env *driver.Env, checks *driver.Checks) {
	probe(ctx, d, env, checks)
}

func (Files) Facts(entry *backup.Entry) []driver.Fact {
	if entry.POSIX == nil {
		return nil
	}
	return []driver.Fact{
		{Label: "Permissions", Value: fs.FileMode(entry.POSIX.Mode & 0o777).String()[1:]},
		{Label: "Owner", Value: fmt.Sprintf("user %d, group %d", entry.POSIX.UID, entry.POSIX.GID)},
	}
}
