// Package testenv gives tests real parts: a repository, an S3 server and the
// built binary. All of them stay on loopback and end with the test.
package testenv

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/cli/advice"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// Passphrase opens every repository that tests make.
const Passphrase = "a sample passphrase"

// T is the part of testing.TB that a property test's T has too.
type T interface {
	Helper()
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

// Check ends the test on an error.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Explain returns the text of an error as an admin sees it, with its next step.
func Explain(err error) string { return advice.For(nil).Explain(err) }

// Program returns the path of a program that the test needs. Without it the
// test is skipped, unless TIDEMARK_TEST_ALL is set, as it is in CI.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		if os.Getenv("TIDEMARK_TEST_ALL") != "" {
			t.Fatal(err)
		}
		t.Skipf("%s is not installed: .ci/run shows how to get it", name)
	}
	return path
}

// Repo creates and opens a repository in a directory. Other tests share its keys, so one
// that changes the passphrase has to use Init and Open.
func Repo(t testing.TB) *store.Repo {
	t.Helper()
	at := store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "repo")}
	b := nextBlank(t)
	b.copyTo(t, at.Path)
	return open(t, at, &b.keys)
}

// Init creates a repository.
func Init(t testing.TB, at store.Location) {
	t.Helper()
	if at.Type == store.Filesystem {
		nextBlank(t).copyTo(t, at.Path)
		return
	}
	Check(t, store.InitLocked(t.Context(), at, Access, Passphrase, store.Lock{}))
}

// Open opens a repository as another machine would, with a cache of its own.
func Open(t testing.TB, at store.Location) *store.Repo {
	t.Helper()
	return open(t, at, nil)
}

func open(t testing.TB, at store.Location, keys *store.KeyCache) *store.Repo {
	t.Helper()
	repo, err := store.Open(t.Context(), at, store.Options{Passphrase: Passphrase, Keys: keys, Access: Access, CacheDir: t.TempDir()})
	Check(t, err)
	t.Cleanup(func() { Check(t, repo.Close(context.Background())) })
	return repo
}
