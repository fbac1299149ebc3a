package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/local/files"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// field is a repository in a bucket, with a clock that a test can move for the
// processes that it runs itself.
type field struct {
	t      *testing.T
	server *testenv.S3
	at     store.Location
	ahead  atomic.Int64
}

// newField starts some days ago, so that the binary finds old backups.
func newField(t *testing.T, daysAgo time.Duration) *field {
	t.Parallel()
	f := &field{t: t, server: testenv.StartS3(t)}
	f.at = f.server.Bucket(t, "field", false)
	f.at.Prefix = "template"
	testenv.Check(t, store.Init(t.Context(), f.at, testenv.Passphrase))
	f.wait(-daysAgo * oneDay)
	return f
}

func (f *field) wait(d time.Duration) { f.ahead.Add(int64(d)) }

// copyFor returns a copy of the repository whose clock shows the real time.
func (f *field) copyFor(t *testing.T) *field {
	return &field{t: t, server: f.server, at: f.server.Copy(t, f.at, store.NewRecordID())}
}

// open is a process on the field's clock. at may lead through a gate.
func (f *field) open(at store.Location) auditor {
	f.t.Helper()
	repo, err := store.Open(f.t.Context(), at, store.Options{
		Passphrase: testenv.Passphrase, Keys: testenv.Keys(f.t), Access: testenv.Access,
		Now: func() time.Time { return time.Now().Add(time.Duration(f.ahead.Load())) },
	})
	testenv.Check(f.t, err)
	f.t.Cleanup(func() { _ = repo.Close(context.Background()) })
	e := engine.New(repo, nil)
	e.Explain = testenv.Explain
	e.UndeleteFor = 0
	return auditor{(&sourcetest.Harness{Engine: e}).Series(f.t), f.t}
}

// nights has a process maintain the repository on each of the next days.
func (f *field) nights(by auditor, n int) {
	f.t.Helper()
	for range n {
		f.wait(oneDay)
		_, err := by.Maintain(f.t.Context())
		testenv.Check(f.t, err)
	}
}

// directoryOf is a source that reads a new directory with some files.
func directoryOf(t *testing.T, contents testenv.Contents) source.Source {
	dir := t.TempDir()
	for name, content := range contents {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	from, err := files.New(dir, files.Options{})
	testenv.Check(t, err)
	return from
}

// truths has what each backup holds, by its ID.
type truths map[string]testenv.Contents

// threeBackups gives each backup a pack of its own.
func (f *field) threeBackups() truths {
	a, made := f.open(f.at), truths{}
	for i := range byte(3) {
		contents := testenv.Contents{"same": "same", "file": testenv.NoiseText(i, 10<<10)}
		made[a.Backup(directoryOf(f.t, contents)).ID] = contents
	}
	return made
}

// wantExactly requires that these backups, and no others, are there and whole.
func (a auditor) wantExactly(made truths) {
	a.t.Helper()
	if list := a.check(func(b backup.Backup) testenv.Contents { return made[b.ID] }); len(list) != len(made) {
		a.t.Fatalf("%d of %d backups are listed", len(list), len(made))
	}
	a.wantSound()
}

// eachTurn runs a subtest for the first request of some kind, then for the one that is stride
// later, and so on, until one reports that there was no such request.
func eachTurn(t *testing.T, atLeast, stride int64, turn func(t *testing.T, n int64) (reached bool)) {
	t.Helper()
	for n := int64(1); !t.Failed(); n += stride {
		reached := false
		t.Run(fmt.Sprint(n), func(t *testing.T) { reached = turn(t, n) })
		if reached || t.Failed() {
			continue
		}
		if n <= atLeast {
			t.Errorf("there were only %d such requests", n-1)
		}
		return
	}
}
