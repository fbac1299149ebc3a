//go:build linux

package export_test

import (
	"archive/zip"
	"bytes"
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/export"
	"github.com/tidemark-backup/tidemark/internal/source/local/files"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var (
	modes = map[string]fs.FileMode{
		"private": fs.ModeDir | 0o700, "drop": fs.ModeDir | fs.ModeSticky | 0o777, "team": fs.ModeDir | fs.ModeSetgid | 0o770,
		"private/key": 0o600, "team/shared": 0o666, "run": 0o775, "link": fs.ModeSymlink | 0o777,
	}
	times = map[string]time.Time{"private": time.Unix(1e9, 0), "run": time.Unix(1, 0), "link": time.Unix(12e8, 0)}
	twins = []string{"Photo.jpg", "PHOTO.JPG", "photo.jpg", "caf\u00e9", "cafe\u0301", "Docs/a", "docs/a", "DOCS"}
)

func backUp(t *testing.T) (*sourcetest.Series, backup.Backup) {
	dir := t.TempDir()
	for _, name := range append([]string{"private/key", "drop/in", "team/shared", "run"}, twins...) {
		testenv.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
	}
	testenv.Check(t, os.Symlink("run", filepath.Join(dir, "link")))
	for name, mode := range modes {
		if mode&fs.ModeSymlink == 0 {
			testenv.Check(t, os.Chmod(filepath.Join(dir, name), mode))
		}
	}
	for name, modified := range times {
		stamp := unix.NsecToTimeval(modified.UnixNano())
		testenv.Check(t, unix.Lutimes(filepath.Join(dir, name), []unix.Timeval{stamp, stamp}))
	}
	from, err := files.New(dir, files.Options{})
	testenv.Check(t, err)
	s := sourcetest.New(t).Series(t)
	return s, s.Backup(from)
}

func wantAttributes(t *testing.T, stat func(name string) fs.FileInfo) {
	t.Helper()
	for name, want := range modes {
		if got := stat(name).Mode(); got != want {
			t.Errorf("%s has the mode %v, want %v", name, got, want)
		}
	}
	for name, want := range times {
		if got := stat(name).ModTime(); !got.Equal(want) {
			t.Errorf("%s is dated %v, want %v", name, got, want)
		}
	}
}

func TestAZipHasDistinctNamesAndTrueModesAndTimes(t *testing.T) {
	t.Parallel()
	s, b := backUp(t)
	var firstNames []string
	for range 5 {
		var out bytes.Buffer
		target := export.NewZip(&out)
		if report := s.Restore(b, target, engine.Filter{}); len(report.Errors) > 0 || len(report.Warnings) != 5 {
			t.Fatalf("want a warning for each of 5 renamed twins: %+v", report)
		}
		testenv.Check(t, target.Finish())
		archive, err := zip.NewReader(bytes.NewReader(out.Bytes()), int64(out.Len()))
		testenv.Check(t, err)
		var names []string
		byName, folded := map[string]*zip.File{}, map[string]bool{}
		for _, file := range archive.File {
			name := strings.TrimSuffix(file.Name, "/")
			if folded[match.Fold(name)] {
				t.Errorf("%s collides with another entry on Windows", name)
			}
			names, byName[name], folded[match.Fold(name)] = append(names, name), file, true
		}
		wantAttributes(t, func(name string) fs.FileInfo { return byName[name].FileInfo() })
		if year := 1980 + byName["run"].ModifiedDate>>9; year != 1980 {
			t.Errorf("Windows would date a file of 1970 to %d", year)
		}
		slices.Sort(names)
		if firstNames == nil {
			firstNames = names
		}
		if int64(len(names)) != b.Stats.Items+b.Stats.Folders || !slices.Equal(names, firstNames) {
			t.Fatalf("the names are %q, and were %q", names, firstNames)
		}
	}
}

func TestADirectoryHasTrueNamesModesAndTimesAlsoAfterAnInterruption(t *testing.T) {
	t.Parallel()
	s, b := backUp(t)
	out := t.TempDir()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	_, _ = s.Engine.Restore(ctx, s.Saved(b), export.Directory(out), engine.RestoreOptions{
		Filter: engine.Filter{Folders: []string{"team"}}, Each: func(*tree.Located, source.Result) { interrupt() },
	})
	if report := s.Restore(b, export.Directory(out), engine.Filter{}); len(report.Errors)+len(report.Warnings) > 0 || report.Skipped != 1 {
		t.Fatalf("%+v", report)
	}
	wantAttributes(t, func(name string) fs.FileInfo {
		info, err := os.Lstat(filepath.Join(out, name))
		testenv.Check(t, err)
		return info
	})
	for _, name := range twins {
		if content, err := os.ReadFile(filepath.Join(out, name)); string(content) != name {
			t.Errorf("%s holds %q: %v", name, content, err)
		}
	}
	if left, _ := filepath.Glob(filepath.Join(out, ".tidemark-*")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
