// Package files backs up and restores a local directory.
//
// A backup lists every directory and opens only the files whose metadata has
// changed. Neither a backup nor a restore follows a symbolic link below its top
// directory, and a restored file gets its name only once it is whole.
package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Options say what a Source reads. The zero value gives the defaults.
type Options struct {
	// ReadAll reads every file, whatever its metadata says.
	ReadAll bool
	// IgnoreCtime and IgnoreInode are for file systems where these change
	// although the file does not.
	IgnoreCtime, IgnoreInode bool
	// Exclude holds gitignore patterns, which overrule the ignore files.
	Exclude []string
	// NoIgnoreFiles and IncludeCaches back up what ignore files and CACHEDIR.TAG exclude.
	NoIgnoreFiles, IncludeCaches bool
	OneFileSystem                bool
	// Own lists tidemark's own directories, which are never backed up.
	Own []string
	// AllowEmpty accepts a directory, a file or a mount point that has lost its content.
	AllowEmpty bool
	Snapshot   snapshot.Commands
	// HeadStart is used if it is of the same path.
	HeadStart *HeadStart
}

// Source reads one directory, or one file as if it were alone in a directory.
// It makes one backup and must then be closed.
type Source struct {
	path     string
	options  Options
	filter   *filter
	snapshot *snapshot.Snapshot
	top      *dir
}

// New checks the options. It reads nothing yet.
func New(path string, options Options) (*Source, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	filter, err := newFilter(path, options.Exclude)
	if err != nil {
		return nil, err
	}
	return &Source{path: path, options: options, filter: filter, snapshot: options.Snapshot.Of(path)}, nil
}

// Changes lists the whole tree. The engine tells from the versions what to read.
func (s *Source) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	w := s.newWalk(base, emit)
	if early := s.options.HeadStart; early != nil && early.path == s.path {
		early.stop()
		w.early = early
	}
	return s.list(ctx, w)
}

func (s *Source) newWalk(base source.Base, emit func(source.Collection) error) *walk {
	// There are more workers than cores, since some wait for a disk or a file server.
	return &walk{Source: s, base: base, toEngine: emit, mounts: newMounts(base), doubts: newDoubts(s.options.Exclude), workerLimit: runtime.GOMAXPROCS(0) + 2}
}

func (s *Source) list(ctx context.Context, w *walk) (source.Summary, error) {
	if err := s.filter.excludeOwn(s.path, s.options.Own); err != nil {
		return source.Summary{}, err
	}
	path, err := s.snapshot.Take(ctx)
	if err != nil {
		return source.Summary{}, err
	}
	only, err := s.openTop(path)
	if errors.Is(err, fs.ErrNotExist) {
		return source.Summary{}, fmt.Errorf("%s does not exist\ncheck the path, and that its file system is mounted", path)
	} else if err != nil {
		return source.Summary{}, fmt.Errorf("open %s: %w", path, err)
	}
	return w.run(ctx, only)
}

// openTop opens the directory at path. For a file it opens the directory that
// holds it, and returns the file's name.
func (s *Source) openTop(path string) (only string, err error) {
	path, err = filepath.EvalSymlinks(path)
	if err != nil {
		return "", err
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", err
	case info.Mode().IsRegular():
		path, only = filepath.Dir(path), filepath.Base(path)
	case !info.IsDir():
		return "", outcome.NotAFile.Errorf("it is neither a directory nor a file")
	}
	s.top, err = openTree(path)
	return only, err
}

// Close lets go of the tree, so that it can be unmounted, and then releases
// the snapshot.
func (s *Source) Close() error {
	if s.top != nil {
		s.top.closeTree()
		s.top = nil
	}
	return s.snapshot.Release()
}
