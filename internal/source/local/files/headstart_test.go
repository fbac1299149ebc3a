//go:build linux

package files

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/internal/source/local/snapshot"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestAHeadStartChangesNoBackup(t *testing.T) {
	if runtime.GOMAXPROCS(0) == 1 {
		t.Skip("there is no core to spare")
	}
	t.Parallel()
	w, s := world{t, t.TempDir()}, sourcetest.New(t).Series(t)
	for _, name := range []string{"same", "grows", "swapped", "excluded"} {
		w.Mkdir(name)
		w.Write(name+"/a", name)
		w.Write(name+"/b.tmp", name)
	}
	check(os.Symlink("a", w.path("same/link")))
	// A file system without extended attributes still shows the rest.
	_ = unix.Setxattr(w.path("same/a"), "user.colour", []byte("green"), 0)
	options := Options{Exclude: []string{"/excluded", "*.tmp"}}
	start := func() *HeadStart {
		early := StartEarly(t.Context(), w.top, options)
		<-early.done
		return early
	}
	backUp := func(early *HeadStart) *Source {
		with := options
		with.HeadStart = early
		return settled(w.top, with)
	}

	s.Backup(backUp(nil))
	early := start()
	if len(early.listings) != 4 {
		t.Errorf("it has listed %d directories, want all 4 that are not excluded", len(early.listings))
	}
	if stats := s.Backup(backUp(early)).Stats; stats.AddedBytes != 0 || len(early.listings) != 0 {
		t.Errorf("an unchanged tree added %d bytes, and left %d listings unused", stats.AddedBytes, len(early.listings))
	}

	settled(w.top, options)
	early = start()
	w.Write("grows/new", "new")
	w.Move("swapped", "excluded/swapped")
	w.Mkdir("swapped")
	w.Write("swapped/c", "c")
	want := testenv.ReadDir(t, w.top)
	for path := range want {
		if strings.HasPrefix(path, "excluded") || strings.HasSuffix(path, ".tmp") {
			delete(want, path)
		}
	}
	s.Contents(s.Backup(backUp(early))).Want(t, want)

	// Writing into a file leaves its directory as it is, so these early looks are used.
	w.Write("grows/new", "changed before the look")
	settled(w.top, options)
	early = start()
	w.Write("grows/new", "and after it")
	w.Write("grows/a", "changed only after the look")
	want["grows/new"] = "and after it"
	s.Contents(s.Backup(backUp(early))).Want(t, want)
	want["grows/a"] = "changed only after the look"
	next := s.Backup(backUp(nil))
	s.Contents(next).Want(t, want)
	if next.Stats.Downloaded != 1 {
		t.Errorf("the next backup read %d files, want only the one that had not been read", next.Stats.Downloaded)
	}

	options.Snapshot = snapshot.Commands{Snapshot: "true", Path: w.top}
	if StartEarly(t.Context(), w.top, options) != nil {
		t.Error("it lists a tree whose snapshot is yet to be made")
	}
}
