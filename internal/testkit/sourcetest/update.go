package sourcetest

import (
	"path"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Restorable is a World that a backup can be restored into.
type Restorable interface {
	World
	// Target returns one for a restore in place.
	Target(policy source.Collisions, dryRun bool) source.Target
	// Read returns what Write gave an item.
	Read(path string) string
}

// RunUpdate edits and deletes some items of a resource. Skip has to name exactly those
// that differ, and Update has to write those and no others, once.
func RunUpdate(t *testing.T, w Restorable) {
	s := New(t).Series(t)
	contents := map[string]string{"same": "same", "grown": "short", "a/same": "also the same", "a/disguised": "one size", "a/deleted": "deleted"}
	w.Mkdir("a")
	for name, content := range contents {
		w.Write(name, content)
	}
	b := s.Backup(w.Source())
	w.Write("grown", "a good deal longer")
	w.Write("a/disguised", "ONE SIZE")
	w.Delete("a/deleted")
	w.Write("a/newer", "newer")
	contents["a/newer"] = "newer"

	type counts struct{ created, replaced, skipped, differs int64 }
	restore := func(policy source.Collisions, dryRun bool, want counts) engine.Report {
		t.Helper()
		r := s.Restore(b, w.Target(policy, dryRun), engine.Filter{})
		if got := (counts{r.Created, r.Replaced, r.Skipped, r.Differs}); got != want || r.Copied+r.Moved > 0 || len(r.Errors) > 0 {
			t.Fatalf("%s, dry run %v: want %+v, got %+v", policy, dryRun, want, r)
		}
		return r
	}
	restore(source.Update, true, counts{created: 1, replaced: 2, skipped: 2})
	for _, differing := range restore(source.Skip, false, counts{created: 1, skipped: 4, differs: 2}).Differing {
		if name := path.Base(differing); !strings.Contains(name, "grown") && !strings.Contains(name, "disguised") {
			t.Errorf("%s is said to differ", differing)
		}
	}
	if got := w.Read("a/disguised"); got != "ONE SIZE" {
		t.Errorf("a dry run or skip changed an item to %q", got)
	}
	restore(source.Update, false, counts{replaced: 2, skipped: 3})
	restore(source.Update, false, counts{skipped: 5})
	restore(source.Skip, false, counts{skipped: 5})
	for name, want := range contents {
		if got := w.Read(name); got != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
	if after := s.Backup(w.Source()); after.Stats.Items != b.Stats.Items+1 {
		t.Errorf("the resource has %d items, want %d", after.Stats.Items, b.Stats.Items+1)
	}
}
