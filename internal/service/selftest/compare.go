package selftest

import (
	"cmp"
	"context"
	"io"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Compare returns a check that passes if got has just what want has, each item once.
func Compare(want, got []driver.Specimen) Check {
	check := Check{Outcome: Passed, Compared: len(want)}
	differ := func(label string, in driver.Facet) {
		check.Outcome, check.Cause = Failed, Differs
		if d := (Difference{cmp.Or(label, "an item"), in}); !slices.Contains(check.Differences, d) {
			check.Differences = append(check.Differences, d)
		}
	}
	got = slices.Clone(got)
	for _, w := range want {
		i := slices.IndexFunc(got, func(g driver.Specimen) bool { return g.Key == w.Key })
		if i < 0 {
			differ(w.Label, Missing)
			continue
		}
		for _, facet := range slices.Sorted(maps.Keys(w.Facets)) {
			if got[i].Facets[facet] != w.Facets[facet] {
				differ(w.Label, facet)
			}
		}
		got = slices.Delete(got, i, i+1)
	}
	for _, extra := range got {
		differ(extra.Label, Unexpected)
	}
	return check
}

// Stored is a specimen from a backup, with its entry.
type Stored struct {
	driver.Specimen
	Entry backup.Entry
}

// Specimens returns them without their entries.
func Specimens(stored []Stored) (all []driver.Specimen) {
	for _, s := range stored {
		all = append(all, s.Specimen)
	}
	return all
}

// CompareUnchanged compares two backups of live data, in the items that both have and
// of which the source reports no change.
func CompareUnchanged(d driver.Describer, first, second []Stored) Check {
	var want, got []driver.Specimen
	for _, a := range first {
		i := slices.IndexFunc(second, func(b Stored) bool {
			return a.Entry.ID == b.Entry.ID && a.Entry.Version == b.Entry.Version && a.Entry.Modified.Equal(b.Entry.Modified) &&
				d.Describe(&a.Entry).Revision == d.Describe(&b.Entry).Revision
		})
		if i >= 0 {
			b := second[i]
			a.Key, b.Key = a.Entry.ID, b.Entry.ID
			want, got = append(want, a.Specimen), append(got, b.Specimen)
		}
	}
	// One item may change between two backups, but not all of a sample.
	if len(want) == 0 {
		return Compare(Specimens(first), Specimens(second))
	}
	return Compare(want, got)
}

// Read has a trial examine all that a backup holds.
func Read(ctx context.Context, e *engine.Engine, saved engine.Saved, trial driver.Trial) ([]Stored, error) {
	t, err := e.Open(ctx, saved)
	if err != nil {
		return nil, err
	}
	var all []Stored
	for folders := []*tree.Located{t.Top()}; len(folders) > 0; folders = folders[1:] {
		for node, err := range t.Children(ctx, folders[0].Dir) {
			if err != nil {
				return nil, err
			}
			at := &tree.Located{Node: node, Parent: folders[0]}
			if at.IsFolder() {
				folders = append(folders, at)
			}
			specimen, err := examine(ctx, e.Repo(), at, trial)
			if err != nil {
				return nil, err
			}
			if specimen != nil {
				all = append(all, Stored{*specimen, at.Entry})
			}
		}
	}
	return all, nil
}

func examine(ctx context.Context, repo *store.Repo, at *tree.Located, trial driver.Trial) (*driver.Specimen, error) {
	var content io.ReadSeeker
	if at.Kind == backup.File && at.Held() {
		stored, err := repo.Open(ctx, at.Object)
		if err != nil {
			return nil, err
		}
		defer stored.Close()
		content = stored
	}
	return trial.Examine(at.Path(), at.Entry, content)
}
