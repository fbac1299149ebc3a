package timeline_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// firm is a tenant and a repository, which the cases of a test share.
type firm struct {
	*sourcetest.Harness
	tenant  *graphtest.Tenant
	service *drive.Service
}

func newFirm(t *testing.T) *firm {
	t.Parallel()
	tenant := graphtest.New(t)
	client, err := graph.New(graph.Config{
		Tenant: tenant.ID, ClientID: tenant.ClientID, Secret: tenant.Secret, Backoff: time.Millisecond,
		AuthorityHost: tenant.LoginURL, GraphURL: tenant.GraphURL, Transport: tenant.Transport(),
	})
	testenv.Check(t, err)
	return &firm{sourcetest.New(t), tenant, drive.New(client, drive.Options{NoSharing: true})}
}

// story is a drive and its backups, one for each night.
type story struct {
	*graphtest.Drive
	*firm
	t      *testing.T
	user   *graphtest.User
	series *sourcetest.Series
	nights []backup.Backup
}

func (f *firm) story(t *testing.T) *story {
	user := f.tenant.AddUser(fmt.Sprintf("user%d@example.test", len(f.tenant.Users())+1))
	return &story{Drive: user.Drive(), firm: f, t: t, user: user, series: f.Series(t)}
}

func (s *story) night() backup.Backup {
	s.nights = append(s.nights, s.series.Backup(s.service.OneDrive(s.user.ID)))
	return s.nights[len(s.nights)-1]
}

// seriesDriver is OneDrive's, under the name that a Series gives its source.
type seriesDriver struct{ m365.OneDrive }

func (d seriesDriver) Traits() driver.Traits {
	traits := d.OneDrive.Traits()
	traits.Name = "test"
	return traits
}

func (s *story) timeline() timeline.Timeline {
	return timeline.Timeline{Engine: s.Engine, Drivers: driver.Set{seriesDriver{}}}
}

func (s *story) query() engine.Query {
	return engine.Query{Resources: []string{s.nights[0].ResourceID}}
}

// span numbers two sightings by their nights, from 1.
func (s *story) span(first, last timeline.Sighting) string {
	number := func(seen timeline.Sighting) int {
		return 1 + slices.IndexFunc(s.nights, func(b backup.Backup) bool { return b.ID == seen.Backup })
	}
	return fmt.Sprintf("%d-%d", number(first), number(last))
}

func (s *story) find(opts timeline.FindOptions) (hits []string, search timeline.Search) {
	search, err := s.timeline().Find(s.t.Context(), s.query(), opts, func(h timeline.Hit) error {
		text := h.Path + " " + s.span(h.FirstSeen, h.LastSeen)
		if h.Deleted {
			text += " deleted"
		}
		if h.RenamedTo != "" {
			text += " now " + h.RenamedTo
		}
		hits = append(hits, text)
		return nil
	})
	testenv.Check(s.t, err)
	return hits, search
}

func (s *story) tree(night int) *tree.Tree {
	t, err := s.Open(s.t.Context(), s.series.Saved(s.nights[night-1]))
	testenv.Check(s.t, err)
	return t
}

func (s *story) diff(from, to int) []timeline.Change {
	changes, err := s.timeline().Compare(s.t.Context(), s.series.Saved(s.nights[from-1]), s.series.Saved(s.nights[to-1]))
	testenv.Check(s.t, err)
	return changes
}

func want(t *testing.T, about string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n got %q\nwant %q", about, got, want)
	}
}

func TestFindShowsEachHitOnceWithItsSpan(t *testing.T) {
	s := newFirm(t).story(t)
	for _, path := range []string{"finance/Budget.xlsx", "finance/q1/budget-q1.csv", "old budget.txt", "Résumé [1].pdf", "binned budget"} {
		s.Write(path, path)
	}
	s.night()
	s.Write("finance/Budget.xlsx", "edited")
	s.Write("draft budget", "short-lived")
	binned := s.Delete("binned budget")
	s.night()
	s.Delete("draft budget")
	s.Move("old budget.txt", "archive/history.txt")
	s.Move("finance", "money")
	s.night()
	s.Delete("money/q1")
	s.Undelete(binned)
	s.night()

	for opts, hits := range map[timeline.FindOptions][]string{
		{Pattern: "BUDGET"}: {
			"binned budget 1-4", "draft budget 2-2 deleted", "money/Budget.xlsx 1-4", "money/q1/budget-q1.csv 1-3 deleted",
			"old budget.txt 1-2 now archive/history.txt",
		},
		{Pattern: "budget", Deleted: true}:            {"draft budget 2-2 deleted", "money/q1/budget-q1.csv 1-3 deleted"},
		{Pattern: "*.XLSX"}:                           {"money/Budget.xlsx 1-4"},
		{Pattern: `Money\*.csv`}:                      {"money/q1/budget-q1.csv 1-3 deleted"},
		{Pattern: "finance/*.xlsx"}:                   {"finance/Budget.xlsx 1-2 now money/Budget.xlsx"},
		{Pattern: "finance/*.csv", Deleted: true}:     {"finance/q1/budget-q1.csv 1-2 deleted"},
		{Pattern: "/budget*"}:                         nil,
		{Pattern: "re\u0301sume\u0301 [1]"}:           {"Résumé [1].pdf 1-4"},
		{Pattern: "q1", Deleted: true, Folders: true}: {"money/q1 1-3 deleted", "money/q1/budget-q1.csv 1-3 deleted"},
	} {
		got, _ := s.find(opts)
		want(t, fmt.Sprintf("%+v", opts), got, hits...)
	}
}

func TestFindAgreesWithLookingInEveryBackup(t *testing.T) {
	f := newFirm(t)
	for seed := range testenv.Seeds[uint64](8) {
		s := f.story(t)
		type seen struct {
			path        string
			first, last int
		}
		byID := map[string]*seen{}
		const nights = 5
		for night := 1; night <= nights; night++ {
			s.Churn(seed, 25)
			s.night()
			for _, e := range s.Tree() {
				if !e.IsDir() && strings.HasSuffix(strings.ToLower("/"+e.Path), "/plan.txt") {
					if byID[e.ID] == nil {
						byID[e.ID] = &seen{first: night}
					}
					byID[e.ID].path, byID[e.ID].last = e.Path, night
				}
			}
		}
		var all, deleted []string
		for id, hit := range byID {
			text := fmt.Sprintf("%s %d-%d", hit.path, hit.first, hit.last)
			if now, exists := s.Stat("id:" + id); !exists {
				text += " deleted"
				deleted = append(deleted, text)
			} else if hit.last < nights {
				text += " now " + now.Path
			}
			all = append(all, text)
		}
		for only, hits := range map[bool][]string{false: all, true: deleted} {
			got, _ := s.find(timeline.FindOptions{Pattern: "plan", Deleted: only})
			want(t, fmt.Sprint("seed ", seed, ", deleted ", only), slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(hits))...)
		}
	}
}

func TestHistoryFollowsAFileThroughMoves(t *testing.T) {
	s := newFirm(t).story(t)
	s.Write("a/plan.txt", "1")
	s.night()
	s.Move("a", "b")
	s.night()
	s.Write("b/plan.txt", "22")
	s.Move("b/plan.txt", "final.txt")
	s.night()
	s.Reprocess("final.txt")
	s.Write("a/plan.txt", "a namesake")
	s.night()
	s.Write("final.txt", "1")
	s.night()
	s.Delete("final.txt")
	s.night()

	first := []string{`b/plan.txt 1-2 1B ["a/plan.txt"]`, `final.txt 3-4 2B []`, `final.txt 5-5 1B [] deleted`}
	for path, versions := range map[string][]string{
		"final.txt": first, `\B\PLAN.txt`: first, "b": nil, "nothing": nil,
		"a/plan.txt": {first[0], first[1], "a/plan.txt 4-6 10B [] current", first[2]},
	} {
		found, _, err := s.timeline().History(t.Context(), s.query(), path)
		testenv.Check(t, err)
		var got []string
		for _, v := range found {
			state := map[bool]string{true: " current"}[v.Current] + map[bool]string{true: " deleted"}[v.Deleted]
			got = append(got, fmt.Sprintf("%s %s %dB %q%s", v.Path, s.span(v.FirstSeen, v.LastSeen), v.Entry.Size, v.Formerly, state))
		}
		want(t, path, got, versions...)
	}
}

// replay applies what a diff says to the first backup's contents. It looks in
// the second only for what is said to be added or changed.
func replay(t *testing.T, before, after testenv.Contents, changes []timeline.Change) testenv.Contents {
	key := func(at *tree.Located) string {
		if at.IsFolder() {
			return at.Path() + "/"
		}
		return at.Path()
	}
	result, byOldPath := testenv.Contents{}, map[string]timeline.Change{}
	for _, c := range changes {
		if c.Old == nil {
			result[key(c.New)] = after[key(c.New)]
		} else {
			byOldPath[key(c.Old)] = c
		}
	}
	for path, content := range before {
		c, named := byOldPath[path]
		if c.Kind() == timeline.Changed {
			if after[key(c.New)] == content {
				t.Errorf("%q is said to have changed", path)
			}
			content = after[key(c.New)]
		}
		if named && c.New == nil {
			continue
		}
		// The nearest entry on its path that has moved takes it along.
		for end := len(path); end > 0; end = strings.LastIndex(path[:end-1], "/") + 1 {
			if c := byOldPath[path[:end]]; c.Moved() {
				path = key(c.New) + path[end:]
				break
			}
		}
		if _, twice := result[path]; twice {
			t.Errorf("%q is there twice", path)
		}
		result[path] = content
	}
	return result
}

func TestDiffAgreesWithComparingTwoExports(t *testing.T) {
	f := newFirm(t)
	for seed := range testenv.Seeds[uint64](15) {
		s := f.story(t)
		var exports []testenv.Contents
		for _, changes := range []int{40, 5, 30} {
			s.Churn(seed, changes)
			exports = append(exports, s.series.Contents(s.night()))
		}
		for from := range exports {
			for to := range exports {
				if diff := replay(t, exports[from], exports[to], s.diff(from+1, to+1)).Diff(exports[to]); diff != "" {
					t.Fatalf("seed %d, from night %d to %d:\n%s", seed, from+1, to+1, diff)
				}
			}
		}
	}
}

func TestOnlyWhatDiffersIsRead(t *testing.T) {
	s := newFirm(t).story(t)
	spread, flat := graphtest.Spec{Dir: "spread", Files: 1500, PerFolder: 15}, graphtest.Spec{Dir: "flat", Files: 1500}
	s.Generate(spread)
	s.Generate(flat)
	s.night()
	_, one := s.find(timeline.FindOptions{Pattern: "budget"})

	const nights = 5
	for i := range nights {
		s.Write(flat.Path(i*300), "edited")
		s.night()
	}
	s.Move("spread", "archive")
	s.night()

	// An edit differs in the top's page and one of the folder's, in each tree.
	for night := 1; night <= nights+1; night++ {
		comparison := tree.Comparison{Old: s.tree(night), New: s.tree(night + 1), Visit: func(_, _ *tree.Located) error { return nil }}
		testenv.Check(t, comparison.Run(t.Context()))
		if changes := s.diff(night, night+1); len(changes) != 1 || comparison.PagesRead() > 4 {
			t.Errorf("night %d has %d changes and took %d pages, want 1 and at most 4", night+1, len(changes), comparison.PagesRead())
		}
	}
	_, all := s.find(timeline.FindOptions{Pattern: "budget"})
	_, deleted := s.find(timeline.FindOptions{Pattern: "budget", Deleted: true})
	if limit := 4 * (nights + 1); one.Pages < 100 || all.Pages > one.Pages+limit || deleted.Pages > limit {
		t.Errorf("find read %d pages of one backup, %d of all and %d for what was deleted; the nights may add %d", one.Pages, all.Pages, deleted.Pages, limit)
	}
}

func TestOnlyOneVersionOfAPathIsStillThere(t *testing.T) {
	s := newFirm(t).story(t)
	s.Write("plan.txt", "first")
	s.night()
	s.Move("plan.txt", "old plan.txt")
	s.Write("plan.txt", "second")
	s.night()
	versions, _, err := s.timeline().History(t.Context(), s.query(), "plan.txt")
	if err != nil || len(versions) != 2 {
		t.Fatalf("got %+v, %v", versions, err)
	}
	for _, v := range versions {
		if v.MovedAway != (v.Path == "old plan.txt") {
			t.Errorf("%s has moved away: %v", v.Path, v.MovedAway)
		}
	}
}
