package engine_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/export"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func TestSelections(t *testing.T) {
	s, m := sourcetest.New(t).Series(t), newModel(1)
	for _, folder := range []string{"Finance", "Finance/Été", "Finance/empty", "hr"} {
		m.Mkdir(folder)
	}
	for _, file := range []string{"Finance/plan.txt", "Finance/Été/q[1].csv", "Finance/Été/plan.txt", "hr/a.csv"} {
		m.Write(file, file)
	}
	m.add(m.add("", "in/out", "", true).id, "memo", "memo", false)
	saved := s.Saved(s.Backup(m))

	type list = []string
	for _, c := range []struct {
		name      string
		selection engine.Filter
		want      list
	}{
		{"a folder keeps its path", engine.Filter{Folders: list{"/hr/"}}, list{"hr/a.csv"}},
		{"nested folders count once", engine.Filter{Folders: list{"Finance/Été", "hr", "Finance"}},
			list{"Finance/plan.txt", "Finance/Été/plan.txt", "Finance/Été/q[1].csv", "hr/a.csv"}},
		{"any case, slash and accent form", engine.Filter{Folders: list{"FINANCE\\e\u0301TÉ"}, Files: list{"PLAN.*"}, IgnoreCase: true}, list{"Finance/Été/plan.txt"}},
		{"a folder with a slash in its name", engine.Filter{Folders: list{"in/out"}}, list{"in/out/memo"}},
		{"a name at any depth", engine.Filter{Files: list{"plan.txt"}}, list{"Finance/plan.txt", "Finance/Été/plan.txt"}},
		{"a name that looks like a pattern", engine.Filter{Files: list{"q[1].csv"}}, list{"Finance/Été/q[1].csv"}},
		{"a path", engine.Filter{Files: list{"Finance/plan.txt"}}, list{"Finance/plan.txt"}},
		{"a path within the folder", engine.Filter{Folders: list{"Finance"}, Files: list{"Été/*.csv"}}, list{"Finance/Été/q[1].csv"}},
		{"case matters for local paths", engine.Filter{Folders: list{"finance"}}, nil},
		{"a file is no folder", engine.Filter{Folders: list{"hr/a.csv"}}, nil},
		{"a path outside the folder", engine.Filter{Folders: list{"hr"}, Files: list{"Finance/plan.txt"}}, nil},
		{"a pattern without a match", engine.Filter{Files: list{"*.pdf"}}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			var got list
			dir := filepath.Join(t.TempDir(), "out")
			_, err := s.Engine.Restore(t.Context(), saved, export.Directory(dir), engine.RestoreOptions{
				Filter: c.selection, Each: func(at *tree.Located, _ source.Result) { got = append(got, at.Path()) },
			})
			slices.Sort(got)
			if !slices.Equal(got, c.want) || errors.Is(err, engine.ErrNoMatch) != (c.want == nil) {
				t.Errorf("got %q and %v, want %q", got, err, c.want)
			}
			if _, err := os.Stat(dir); c.want == nil && err == nil {
				t.Error("a selection of nothing created the destination")
			}
		})
	}
}

var hostileNames = []string{
	"..", ".", "", "../../escaped", "/absolute", `..\..\windows`, `C:\drive`, "nul\x00byte", "CON", "same", "same", "dot.",
	"bad\xe4", "bad\xf6", strings.Repeat("é", 300) + ".txt",
}

func hostileModel() *model {
	m := newModel(1)
	for i, name := range hostileNames {
		m.add("", name, fmt.Sprint("file ", i), false)
		m.add(m.add("", name, "", true).id, name, fmt.Sprint("inner ", i), false)
	}
	return m
}

func TestNoNameSteersAnExportOutside(t *testing.T) {
	s := sourcetest.New(t).Series(t)
	b := s.Backup(hostileModel())
	around := t.TempDir()
	if report := s.Restore(b, export.Directory(filepath.Join(around, "a/b/out")), engine.Filter{}); len(report.Errors) > 0 {
		t.Fatal(report.Errors)
	}
	distinct := map[string]bool{}
	for path, content := range testenv.ReadDir(t, around) {
		if !strings.HasPrefix(path, "a/b/out/") && !strings.HasPrefix("a/b/out/", path) {
			t.Errorf("%q is outside the destination", path)
		}
		distinct[content] = true
	}
	if want := 2*len(hostileNames) + 1; len(distinct) != want {
		t.Errorf("got %d distinct contents, want %d", len(distinct), want)
	}
}

func TestNoNameInAnArchiveLeadsOutside(t *testing.T) {
	s := sourcetest.New(t).Series(t)
	var out bytes.Buffer
	target := export.NewZip(&out)
	s.Restore(s.Backup(hostileModel()), target, engine.Filter{})
	testenv.Check(t, target.Finish())

	t.Setenv("GODEBUG", "zipinsecurepath=0")
	archive, err := zip.NewReader(bytes.NewReader(out.Bytes()), int64(out.Len()))
	testenv.Check(t, err)
	byName := map[string]string{}
	for _, file := range archive.File {
		if !file.FileInfo().IsDir() {
			body, err := file.Open()
			testenv.Check(t, err)
			content, err := io.ReadAll(body)
			testenv.Check(t, err)
			byName[file.Name] = string(content)
		}
	}
	if got := slices.Compact(slices.Sorted(maps.Values(byName))); len(got) != 2*len(hostileNames) {
		t.Errorf("got %q", byName)
	}
}

func TestAnExportNeitherOverwritesNorFollowsLinks(t *testing.T) {
	s, m := sourcetest.New(t).Series(t), newModel(1)
	m.Mkdir("linked")
	for _, file := range []string{"linked/f", "same", "different", "link", "new"} {
		m.Write(file, "backup")
	}
	out, outside := t.TempDir(), t.TempDir()
	testenv.Check(t, errors.Join(
		os.WriteFile(filepath.Join(out, "same"), []byte("backup"), 0o600),
		os.WriteFile(filepath.Join(out, "different"), []byte("mine"), 0o600),
		os.Symlink(outside, filepath.Join(out, "linked")),
		os.Symlink(filepath.Join(outside, "f"), filepath.Join(out, "link"))))

	report := s.Restore(s.Backup(m), export.Directory(out), engine.Filter{})
	if report.Created != 1 || report.Skipped != 1 || len(report.Errors) != 3 {
		t.Errorf("got %+v", report)
	}
	testenv.ReadDir(t, outside).Want(t, testenv.Contents{})
	if got := testenv.ReadDir(t, out); got["different"] != "mine" || len(got) != 5 {
		t.Errorf("got %q", got)
	}
}
