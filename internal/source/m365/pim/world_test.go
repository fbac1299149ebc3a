package pim_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/export"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// harness is shared, since opening a repository costs more than most tests.
var harness *sourcetest.Harness

func TestMain(m *testing.M) {
	ctx, at := context.Background(), store.Location{Type: store.Filesystem, Path: must(os.MkdirTemp("", "pim"))}
	defer os.RemoveAll(at.Path)
	if err := store.Init(ctx, at, testenv.Passphrase); err != nil {
		panic(err)
	}
	repo := must(store.Open(ctx, at, store.Options{Passphrase: testenv.Passphrase}))
	defer repo.Close(ctx)
	harness = &sourcetest.Harness{Engine: engine.New(repo, nil)}
	harness.Traits = func(string) tree.TraitsOf {
		return func(e *backup.Entry) tree.Traits { return m365.Exchange{}.Describe(e).Traits }
	}
	m.Run()
}

// world is a tenant with one mailbox, and a repository for its backups.
type world struct {
	*testing.T
	tenant *graphtest.Tenant
	user   *graphtest.User
	mb     *graphtest.Mailbox
	client *graph.Client
	series *sourcetest.Series
	last   backup.Backup
}

func newWorld(t *testing.T) *world {
	w := newTenant(t)
	w.series = harness.Series(t)
	return w
}

func newTenant(t *testing.T) *world {
	tenant := graphtest.New(t)
	user := tenant.AddUser("user1@example.test")
	client := must(graph.New(graph.Config{Tenant: tenant.ID, ClientID: tenant.ClientID, Secret: tenant.Secret,
		AuthorityHost: tenant.LoginURL, GraphURL: tenant.GraphURL, Transport: tenant.Transport(), Backoff: time.Millisecond}))
	return &world{T: t, tenant: tenant, user: user, mb: user.Mailbox(), client: client}
}

func (w *world) source() source.Source {
	return mail.NewSource(w.client, w.user.ID, mail.Options{Data: []mail.Kind{mail.Contacts, mail.Events}})
}

func (w *world) backup() backup.Backup {
	w.last = w.series.Try(w.source())
	return w.last
}

// stored returns what the last backup holds.
func (w *world) stored() testenv.Contents { return w.series.Contents(w.last) }

// fromScratch returns what a first backup would hold now.
func (w *world) fromScratch() testenv.Contents {
	fresh := w.series.Series(w.T)
	return fresh.Contents(fresh.Backup(w.source()))
}

func (w *world) restore(to *graphtest.User, o mail.RestoreOptions) engine.Report {
	return w.series.Restore(w.last, mail.NewTarget(w.client, to.ID, o), engine.Filter{})
}

type counts struct{ created, replaced, copied, skipped int64 }

func (w *world) wantReport(r engine.Report, want counts) {
	w.Helper()
	if got := (counts{r.Created, r.Replaced, r.Copied, r.Skipped}); got != want || len(r.Errors) > 0 {
		w.Fatalf("got %+v and the errors %v, want %+v", got, r.Errors, want)
	}
}

// export returns the files of an export of the last backup, by path.
func (w *world) export() map[string][]byte {
	w.Helper()
	dir := w.TempDir()
	if report := w.series.Restore(w.last, convert.Target(export.Directory(dir), false), engine.Filter{}); len(report.Errors) > 0 {
		w.Fatalf("the export failed: %v", report.Errors)
	}
	files, exported := map[string][]byte{}, os.DirFS(dir)
	testenv.Check(w, fs.WalkDir(exported, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path], err = fs.ReadFile(exported, path)
		}
		return err
	}))
	return files
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// same compares two lists, and does not let two empty ones pass.
func same(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) || len(want) == 0 {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// holds fails unless the text of a value has each of the parts.
func holds[T any](t *testing.T, value T, parts ...string) {
	t.Helper()
	text := strings.ReplaceAll(fmt.Sprintf("%+v", value), "\r\n ", "")
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

// completeBackup makes a backup that has to be complete.
func (w *world) completeBackup() backup.Backup {
	w.Helper()
	w.last = w.series.Backup(w.source())
	return w.last
}

// emptyMailbox returns another user, who has a mailbox.
func (w *world) emptyMailbox() *graphtest.User {
	other := w.tenant.AddUser("user2@example.test")
	other.Mailbox()
	return other
}
