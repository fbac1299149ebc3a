package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// blanks are repositories without backups, as the files that store.Init wrote. Creating one
// derives a key, which is slow on purpose, so tests get copies. The nth repository of a test
// is a copy of the nth blank, so no test meets two repositories with the same keys.
var blanks = struct {
	sync.Mutex
	files []Contents
	// taken counts the copies that each top-level test has made.
	taken map[string]int
}{taken: map[string]int{}}

func nextBlank(t testing.TB) Contents {
	blanks.Lock()
	defer blanks.Unlock()
	test, _, _ := strings.Cut(t.Name(), "/")
	n := blanks.taken[test]
	if n == len(blanks.files) {
		at := store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "blank")}
		Check(t, store.Init(t.Context(), at, Passphrase))
		blanks.files = append(blanks.files, ReadDir(t, at.Path))
	}
	blanks.taken[test]++
	return blanks.files[n]
}

// writeBlank makes a directory a new repository.
func writeBlank(t testing.TB, dir string) {
	t.Helper()
	Check(t, os.MkdirAll(dir, 0o700))
	for name, content := range nextBlank(t) {
		Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
}
