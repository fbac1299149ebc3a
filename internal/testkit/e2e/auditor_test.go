package e2e

import (
	"context"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/all"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func init() { testenv.UseS3Keys() }

// auditor looks at a repository from the test's own process, without a cache.
// That costs at most one key derivation for any number of checks.
type auditor struct {
	*sourcetest.Series
	t *testing.T
}

func newAuditor(t *testing.T, at store.Location) auditor {
	t.Helper()
	repo, err := store.Open(t.Context(), at, store.Options{Passphrase: testenv.Passphrase, Keys: testenv.Keys(t), Access: testenv.Access})
	testenv.Check(t, err)
	t.Cleanup(func() { _ = repo.Close(context.Background()) })
	return auditor{(&sourcetest.Harness{Engine: engine.New(repo, nil)}).Series(t), t}
}

// check requires that each backup in the repository is complete and restores to
// what truth says, and returns them.
func (a auditor) check(truth func(backup.Backup) testenv.Contents) []engine.Saved {
	a.t.Helper()
	testenv.Check(a.t, a.Repo().Refresh(a.t.Context()))
	list, err := a.List(a.t.Context(), engine.Query{})
	testenv.Check(a.t, err)
	for _, saved := range list {
		if diff := a.Contents(saved.Backup).Diff(truth(saved.Backup)); diff != "" || saved.Status != backup.Complete {
			a.t.Fatalf("backup %s (%s) of %s is %s: %v\n%s", saved.ID, saved.Name, saved.Resource, saved.Status, saved.Errors, diff)
		}
	}
	return list
}

func (a auditor) wantSound() {
	a.t.Helper()
	v, err := a.Verify(a.t.Context(), engine.VerifyOptions{ReadPercent: 100})
	if err != nil || !v.OK {
		a.t.Fatalf("the repository is damaged: %+v, %v", v, err)
	}
}

// machineAt returns a machine whose settings name a repository that exists.
func machineAt(t *testing.T, at store.Location, env ...string) *testenv.Machine {
	t.Helper()
	m := testenv.NewMachine(t, env...)
	testenv.Check(t, all.Drivers().Schema().SaveRepository(m.Path("tidemark.toml"), at))
	return m
}

// victim is a process that a server's hook may kill as soon as it has started.
type victim struct {
	started chan struct{}
	running *testenv.Running
}

func newVictim() *victim { return &victim{started: make(chan struct{})} }

func (v *victim) run(m *testenv.Machine, args ...string) testenv.Result {
	v.running = m.Start(args...)
	close(v.started)
	return v.running.Result()
}

func (v *victim) kill() {
	<-v.started
	_ = v.running.Process.Kill() // It may have ended.
}
