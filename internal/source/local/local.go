// Package local has the drivers for this machine's directories and volumes.
package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Table is what a [[files]] and a [[volume]] table of the settings have in common.
type Table struct {
	Path            string    `toml:"path"`
	SnapshotCommand string    `toml:"snapshot_command"`
	SnapshotPath    string    `toml:"snapshot_path"`
	ReleaseCommand  string    `toml:"release_command"`
	CommandTimeout  human.Age `toml:"command_timeout"`
}

func (t *Table) Paths() []*string { return []*string{&t.Path, &t.SnapshotPath} }

func (t Table) common() Table { return t }

func (t Table) snapshot() snapshot.Commands {
	return snapshot.Commands{Snapshot: t.SnapshotCommand, Release: t.ReleaseCommand, Path: t.SnapshotPath, Timeout: time.Duration(t.CommandTimeout)}
}

// anyTable is a table of either source.
type anyTable interface{ common() Table }

// checkPaths looks at the tables of both sources, since they are backed up side by side.
func checkPaths(s *config.Settings) error {
	seen := map[string]bool{}
	for _, table := range slices.Concat(s.Sources[backup.Files], s.Sources[backup.Volume]) {
		t := table.(anyTable).common()
		if t.Path == "" {
			return errors.New("a [[files]] or [[volume]] table has no path")
		} else if seen[t.Path] {
			return fmt.Errorf("the path %s has two tables: remove one", t.Path)
		}
		seen[t.Path] = true
		if seen[t.SnapshotPath] {
			return fmt.Errorf("two tables use the path %s: give each snapshot its own", t.SnapshotPath)
		}
		seen[t.SnapshotPath] = t.SnapshotPath != ""
	}
	return nil
}

// tableFor returns the settings for a path, which need have none.
func tableFor[T anyTable](s *config.Settings, sourceName, path string) (none T) {
	for _, table := range config.Tables[T](s, sourceName) {
		if table.common().Path == path {
			return table
		}
	}
	return none
}

// find has a job for each path or, without paths, for each table of the source.
func find(env *driver.Env, sourceName, host string, paths []string, open func(path string) (source.Source, error)) (jobs []driver.Job, err error) {
	host, err = env.Host(host)
	if err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		for _, table := range env.Settings.Sources[sourceName] {
			paths = append(paths, table.(anyTable).common().Path)
		}
	}
	for _, path := range paths {
		path, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		from, err := open(path)
		if err != nil {
			return nil, outcome.Invalid.Mark(err)
		}
		jobs = append(jobs, driver.Job{ResourceID: resourceID(host, path), Resource: path, Host: host, From: from})
	}
	return jobs, nil
}

func resourceID(host, path string) string { return names.UTF8(host + ":" + path) }

// probe checks that each directory or volume of a source can be read.
func probe(ctx context.Context, d driver.Driver, env *driver.Env, checks *driver.Checks) {
	jobs, err := d.Find(ctx, env, nil)
	if err != nil {
		checks.Try(d.Traits().Name, err, "", "correct its table in the settings")
	}
	for _, job := range jobs {
		probePath(checks, job.Resource)
	}
}

func probePath(checks *driver.Checks, path string) {
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		if info, statErr := file.Stat(); statErr == nil && info.IsDir() {
			if first, _ := file.Readdirnames(1); len(first) == 0 {
				checks.Note("path", driver.Warning, strings.ReplaceAll(path, "\n", " ")+" is empty\nif it is a mount point, mount it")
				return
			}
		}
	}
	checks.Try("path", err, path, "check the path, that it is mounted, and that this user may read it")
}
