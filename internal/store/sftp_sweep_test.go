//go:build unix

package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// sftpSweep runs a command on copies of one folder of an OpenSSH server, and kills it at
// another request in each: one that makes a folder, or writes, renames or removes a file.
type sftpSweep struct {
	server   *testenv.SSHD
	keys     store.SimKeys
	template string
	pids     atomic.Int64
}

// sweptFiles has the files of each backup, by its name.
var sweptFiles = map[string]simFiles{
	"deleted": {"a": 1, "b": 2, "folder/c": 3},
	"kept":    {"a": 1},
	"new":     {"a": 1, "b": 2, "folder/d": 4},
}

func backUpNamed(ctx context.Context, e *engine.Engine, name string) error {
	job := engine.Job{Source: backup.Files, ResourceID: "share", Resource: "share", From: simSource{files: sweptFiles[name]}}
	results, err := e.Backup(ctx, []engine.Job{job}, engine.BackupOptions{Parallel: 1, Name: name})
	if err == nil && results[0].Status != backup.Complete {
		return fmt.Errorf("the backup is %s: %v", results[0].Status, results[0].Errors)
	}
	return err
}

func maintainAtOnce(ctx context.Context, e *engine.Engine) error {
	_, err := e.MaintainNow(ctx)
	return err
}

// start is a process that sees all others as dead.
func (s *sftpSweep) start(t *testing.T, st blob.Storage) *engine.Engine {
	pid := int(s.pids.Add(1))
	host := store.SimHost{Name: "site", PID: pid, Alive: func(other int) bool { return other == pid }, Sleep: func(time.Duration) {}}
	repo, err := s.keys.Open(t.Context(), st, host, store.Options{})
	testenv.Check(t, err)
	e := engine.New(repo, nil)
	e.UndeleteFor = 0
	return e
}

func TestCrashSweepOverSFTP(t *testing.T) {
	t.Parallel()
	keys, keyFile, err := store.NewSimKeys(t.Context())
	testenv.Check(t, err)
	s := &sftpSweep{server: testenv.StartSSHD(t), keys: keys}
	f := newSFTPFolder(t, s.server)
	f.put(format.KopiaRepositoryBlobID, string(keyFile))
	e := s.start(t, f)
	testenv.Check(t, errors.Join(backUpNamed(t.Context(), e, "deleted"), backUpNamed(t.Context(), e, "kept")))
	list, err := e.List(t.Context(), engine.Query{})
	testenv.Check(t, errors.Join(err, e.Delete(t.Context(), list[0])))
	s.template = f.at.Path

	stride := testenv.Sample[int64](7, 1)
	for name, command := range map[string]func(context.Context, *engine.Engine) error{
		"backup":      func(ctx context.Context, e *engine.Engine) error { return backUpNamed(ctx, e, "new") },
		"maintenance": maintainAtOnce,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := int64(1)
			for s.killAt(t, n, command) {
				n += stride
			}
			t.Logf("%d requests", n-1)
			if n < 15 {
				t.Error("that is too few")
			}
		})
	}
}

// killAt lets the requests before the nth through, and reports whether there was one more.
func (s *sftpSweep) killAt(t *testing.T, n int64, command func(context.Context, *engine.Engine) error) bool {
	dir := filepath.Join(t.TempDir(), "repo")
	testenv.Check(t, os.CopyFS(dir, os.DirFS(s.template)))
	victim := &mortal{Storage: overSFTP(t, s.server, dir).Storage}
	var changes atomic.Int64
	onSFTPRequest(victim.Storage, func(request sftpRequest, send func() error) error {
		if victim.dead.Load() || request.changesFiles() && changes.Add(1) == n {
			victim.dead.Store(true)
			return errStorageFailed
		}
		return send()
	})
	failure := command(t.Context(), s.start(t, victim))
	if !victim.dead.Load() {
		testenv.Check(t, failure)
		return false
	}

	// The next process has the same folder as a directory.
	e := s.start(t, openFixture(t, store.Location{Type: store.Filesystem, Path: dir}).Storage)
	wantWhole := func(names ...string) {
		t.Helper()
		list, err := e.List(t.Context(), engine.Query{})
		testenv.Check(t, err)
		listed := map[string]bool{}
		for _, b := range list {
			listed[b.Name] = true
			testenv.Check(t, restoresAs(t.Context(), e, b, sweptFiles[b.Name]))
		}
		if v, err := e.Verify(t.Context(), engine.VerifyOptions{ReadPercent: 100}); err != nil || !v.OK || listed["deleted"] {
			t.Fatalf("killed at request %d: the backups are %v: %+v, %v", n, listed, v, err)
		}
		for _, name := range names {
			if !listed[name] {
				t.Fatalf("killed at request %d: the backup %q is gone", n, name)
			}
		}
	}
	wantWhole("kept")
	testenv.Check(t, errors.Join(backUpNamed(t.Context(), e, "new"), maintainAtOnce(t.Context(), e)))
	wantWhole("kept", "new")
	return true
}

// mortal is a storage that makes no further attempt once its process is dead.
type mortal struct {
	blob.Storage
	dead atomic.Bool
}

func (m *mortal) call(ctx context.Context, do func(context.Context) error) error {
	if m.dead.Load() {
		return errStorageFailed
	}
	return do(store.WithAttempts(ctx, 1))
}

func (m *mortal) PutBlob(ctx context.Context, id blob.ID, data blob.Bytes, opts blob.PutOptions) error {
	return m.call(ctx, func(ctx context.Context) error { return m.Storage.PutBlob(ctx, id, data, opts) })
}

func (m *mortal) DeleteBlob(ctx context.Context, id blob.ID) error {
	return m.call(ctx, func(ctx context.Context) error { return m.Storage.DeleteBlob(ctx, id) })
}

func (m *mortal) GetBlob(ctx context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return m.call(ctx, func(ctx context.Context) error { return m.Storage.GetBlob(ctx, id, offset, length, out) })
}

func (m *mortal) ListBlobs(ctx context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	return m.call(ctx, func(ctx context.Context) error { return m.Storage.ListBlobs(ctx, prefix, visit) })
}

func (m *mortal) GetMetadata(ctx context.Context, id blob.ID) (found blob.Metadata, err error) {
	err = m.call(ctx, func(ctx context.Context) (err error) {
		found, err = m.Storage.GetMetadata(ctx, id)
		return err
	})
	return found, err
}
