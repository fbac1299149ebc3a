package rollback_test

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func (w *world) exclude(patterns ...string) {
	var err error
	w.options.Exclude, err = drive.ParseExclusions(patterns)
	testenv.Check(w.t, err)
}

func TestWhatIsExcludedIsLeftAlone(t *testing.T) {
	// between makes the same changes, whichever of the two backups has the exclusions.
	between := func(then, now []string, folders ...string) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			w.fill("d/a.txt", "d/old.tmp", "d/gone.tmp", "Videos/old.mp4")
			w.exclude(then...)
			w.mark()
			w.exclude(now...)
			w.Delete("d/gone.tmp")
			for _, path := range []string{"d/a.txt", "d/old.tmp", "Videos/old.mp4", "Videos/new.mp4", "d/new/deep/b.tmp", "d/new/deep/c.txt", "d/new/e/f.txt"} {
				w.Write(path, "newer")
			}
			want := contents(w.Drive)
			want["d/a.txt"] = "d/a.txt"
			for _, path := range []string{"d/new/deep/c.txt", "d/new/e/", "d/new/e/f.txt"} {
				delete(want, path)
			}
			for _, uploads := range []int{1, 0} {
				if got := w.rollBack(folders...); got != uploads {
					t.Errorf("%d uploads, want %d", got, uploads)
				}
				w.want(want, testenv.Contents{"*/d/new/deep/c.txt": "newer", "*/d/new/e/f.txt": "newer"})
			}
		}
	}
	patterns := []string{"*.tmp", "/videos/"}
	scenarios(t, map[string]func(*testing.T, *world){
		"by both backups":      between(patterns, patterns),
		"by the goal alone":    between(patterns, nil),
		"since the goal":       between(nil, patterns),
		"within a few folders": between(patterns, patterns, "d"),
		"by the place that a folder has moved to, or from": func(t *testing.T, w *world) {
			w.exclude("/raw/*.cr2")
			w.fill("raw/a.cr2", "raw/a.txt", "final/b.cr2")
			w.mark()
			w.Move("raw", "other")
			w.Move("final", "raw")
			if uploads := w.rollBack(); uploads != 0 {
				t.Errorf("%d uploads", uploads)
			}
			w.want(w.then, testenv.Contents{})
		},
		"what has moved into an excluded folder comes back, and stays there too": func(t *testing.T, w *world) {
			w.exclude("/Videos/")
			w.fill("a.txt", "Videos/b.mp4")
			w.mark()
			w.Move("a.txt", "Videos/a.txt")
			w.rollBack()
			w.then["Videos/a.txt"] = "a.txt"
			w.want(w.then, testenv.Contents{})
		},
		"a private folder keeps its newer files inside": func(t *testing.T, w *world) {
			w.exclude("*.tmp")
			w.Share("", graphtest.Grant{Role: "read", Link: "organization"})
			w.mark()
			w.fill("new/a.tmp", "new/pay.txt")
			w.BreakInheritance("new")
			w.rollBack()
			w.rollBack()
			w.want(testenv.Contents{"new/": "", "new/a.tmp": "new/a.tmp"}, testenv.Contents{"new/*/pay.txt": "new/pay.txt"})
		},
		"an excluded library is not taken for deleted": func(t *testing.T, w *world) {
			site := w.tenant.AddSite("sales")
			w.useSite(site)
			site.AddLibrary("Scans").Write("a.pdf", "scan")
			w.mark()
			w.exclude("/Scans/")
			plan := w.plan()
			wantProblems(t, plan.Errors)
			wantProblems(t, plan.Warnings, "", "cover 1 file")
		},
	})
}
