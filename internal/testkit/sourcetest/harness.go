// Package sourcetest has the suite that every source passes, and a harness that
// runs sources through the engine into a real repository.
package sourcetest

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Harness is an engine on a fresh repository. A test's further ones may each take two
// key derivations, so share it between cases, each with a Series of its own.
type Harness struct {
	*engine.Engine
}

// New returns a harness that ends with the test.
func New(t testing.TB) *Harness {
	t.Helper()
	e := engine.New(testenv.Repo(t), nil)
	e.Explain = testenv.Explain
	return &Harness{e}
}

// Series is the backups of one resource.
type Series struct {
	*Harness
	t testenv.T
	// Options apply to each backup. Nothing is listed in full by the calendar.
	Options engine.BackupOptions
	id      string
}

// Series starts a resource that has no backups.
func (h *Harness) Series(t testenv.T) *Series {
	return &Series{Harness: h, t: t, id: store.NewRecordID(), Options: engine.BackupOptions{FullEvery: -1}}
}

// Job is the series' resource, read by from.
func (s *Series) Job(from source.Source) engine.Job {
	return engine.Job{Source: "test", ResourceID: s.id, Resource: s.id, From: from}
}

// Try makes a backup, however it ends.
func (s *Series) Try(from source.Source) backup.Backup {
	s.t.Helper()
	results, err := s.Engine.Backup(context.Background(), []engine.Job{s.Job(from)}, s.Options)
	testenv.Check(s.t, err)
	return results[0]
}

// Backup makes a backup that has to be complete.
func (s *Series) Backup(from source.Source) backup.Backup {
	s.t.Helper()
	b := s.Try(from)
	if b.Status != backup.Complete {
		s.t.Fatalf("the backup is %s: %v %v", b.Status, b.Errors, b.Warnings)
	}
	return b
}

// Saved finds a backup in the repository.
func (s *Series) Saved(b backup.Backup) engine.Saved {
	s.t.Helper()
	if b.ID == "" {
		s.t.Fatalf("there is no backup: %s: %v", b.Status, b.Errors)
	}
	saved, err := s.Pick(context.Background(), engine.Query{ID: b.ID})
	testenv.Check(s.t, err)
	return saved
}

// Restore gives a backup to a target. It must not stop early.
func (s *Series) Restore(b backup.Backup, target source.Target, selection engine.Filter) engine.Report {
	s.t.Helper()
	report, err := s.Engine.Restore(context.Background(), s.Saved(b), target, engine.RestoreOptions{Filter: selection})
	testenv.Check(s.t, err)
	return report
}

// Contents restores all that a backup holds into memory. Markers are empty.
func (s *Series) Contents(b backup.Backup) testenv.Contents {
	s.t.Helper()
	return s.read(b).contents
}

// Entries returns the details of what a backup holds, by the paths of Contents.
// The root is "".
func (s *Series) Entries(b backup.Backup) map[string]backup.Entry {
	s.t.Helper()
	return s.read(b).entries
}

// Held is all that a backup holds, by the paths of Contents.
type Held struct {
	Contents testenv.Contents
	Entries  map[string]backup.Entry
	// Parts has the content of each part under its item's path, a # and its name.
	Parts testenv.Contents
}

// Held restores a backup into memory, with the parts of its items.
func (s *Series) Held(b backup.Backup) Held {
	s.t.Helper()
	m := s.read(b)
	return Held{m.contents, m.entries, m.parts}
}

func (s *Series) read(b backup.Backup) *memory {
	s.t.Helper()
	m := &memory{contents: testenv.Contents{}, parts: testenv.Contents{}, entries: map[string]backup.Entry{}}
	report := s.Restore(b, m, engine.Filter{})
	if int64(len(report.Errors)) != b.Stats.Failed {
		s.t.Fatalf("the backup has %d failed entries, but the restore names %v", b.Stats.Failed, report.Errors)
	}
	if held := int64(len(m.contents)); held != b.Stats.Items+b.Stats.Folders {
		s.t.Fatalf("the backup counts %+v, but has %d entries", b.Stats.Totals, held)
	}
	return m
}

// memory is a Target that keeps what it is given.
type memory struct {
	mu              sync.Mutex
	contents, parts testenv.Contents
	entries         map[string]backup.Entry
}

func (m *memory) Root(_ context.Context, root source.Stored) (source.Folder, error) {
	m.entries[""] = root.Entry
	return memoryFolder{m, ""}, nil
}

func (m *memory) keep(path, content string, entry backup.Entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.contents[path], m.entries[path] = content, entry
}

type memoryFolder struct {
	*memory
	prefix string
}

func (f memoryFolder) Subfolder(_ context.Context, folder source.Stored) (source.Folder, error) {
	path := f.prefix + folder.UniqueName + "/"
	f.keep(path, "", folder.Entry)
	return memoryFolder{f.memory, path}, nil
}

func (f memoryFolder) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	var (
		path    = f.prefix + item.UniqueName
		content string
		err     error
	)
	if item.Open != nil {
		content, err = readAll(item.Open(ctx))
		if err != nil {
			return source.Result{}, err
		}
	}
	f.keep(path, content, item.Entry)
	for _, part := range item.Parts.All() {
		if part.Error != "" {
			continue
		}
		content, err := readAll(item.OpenPart(ctx, part.Name))
		if err != nil {
			return source.Result{}, err
		}
		f.mu.Lock()
		f.parts[path+"#"+part.Name] = content
		f.mu.Unlock()
	}
	return source.Result{Action: source.Created}, nil
}

func readAll(content io.ReadCloser, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer content.Close()
	data, err := io.ReadAll(content)
	return string(data), err
}

func (memoryFolder) Close(context.Context) (source.Result, error) { return source.Result{}, nil }

// NodeAt finds an entry of a backup.
func (s *Series) NodeAt(b backup.Backup, path string) *tree.Node {
	opened, err := s.Open(context.Background(), s.Saved(b))
	testenv.Check(s.t, err)
	node := opened.Root
	for name := range strings.SplitSeq(path, "/") {
		found, err := opened.Named(context.Background(), node.Dir, name)
		testenv.Check(s.t, err)
		node = found[0]
	}
	return node
}

// WantProblem fails the test unless the problems mention a text.
func WantProblem(t *testing.T, problems []backup.Problem, text string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(problems), text) {
		t.Errorf("want %q in %v", text, problems)
	}
}
