package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// Creating a repository and opening one each derive a key, which is slow on purpose. This
// file lets tests share that work.

// blank is a repository without backups, as the files that store.Init wrote.
type blank struct {
	files Contents
	keys  store.KeyCache
}

// The nth repository of a test is a copy of the nth blank, so no test meets two repositories
// with the same keys.
var blanks = struct {
	sync.Mutex
	all []*blank
	// taken counts the copies that each top-level test has made.
	taken map[string]int
}{taken: map[string]int{}}

func nextBlank(t testing.TB) *blank {
	blanks.Lock()
	defer blanks.Unlock()
	n := blanks.taken[topLevel(t)]
	if n == len(blanks.all) {
		at := store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "blank")}
		Check(t, store.Init(t.Context(), at, Passphrase))
		blanks.all = append(blanks.all, &blank{files: ReadDir(t, at.Path)})
	}
	blanks.taken[topLevel(t)]++
	return blanks.all[n]
}

// copyTo makes a directory a new repository.
func (b *blank) copyTo(t testing.TB, dir string) {
	t.Helper()
	Check(t, os.MkdirAll(dir, 0o700))
	for name, content := range b.files {
		Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
}

var keysOfTests sync.Map

// Keys is for a test that opens one repository, or copies of it, again and again. Its subtests
// share the cache. What is opened with it must not change the passphrase.
func Keys(t testing.TB) *store.KeyCache {
	keys, _ := keysOfTests.LoadOrStore(topLevel(t), new(store.KeyCache))
	return keys.(*store.KeyCache)
}

func topLevel(t testing.TB) string {
	name, _, _ := strings.Cut(t.Name(), "/")
	return name
}
