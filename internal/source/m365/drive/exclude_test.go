package drive_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (n *nights) exclude(patterns ...string) {
	var err error
	n.options.Exclude, err = drive.ParseExclusions(patterns)
	testenv.Check(n.t, err)
}

// backUpWithout wants all of the drive but the paths that match an expression.
func (n *nights) backUpWithout(leftOut string) backup.Backup {
	n.t.Helper()
	want, matches := truth(testenv.Contents{}, "", n.Drive), regexp.MustCompile(leftOut).MatchString
	maps.DeleteFunc(want, func(path, _ string) bool { return matches(path) })
	b := n.try()
	n.expect(b, backup.Complete, want)
	return b
}

func TestExclusions(t *testing.T) {
	t.Parallel()
	eachNights(t, map[string]func(*testing.T, *nights){
		"patterns match in any case and with either slash, and cost an idle night nothing": func(t *testing.T, n *nights) {
			n.writeAll("a.TMP", "keep.tmp", "Vidéos/a", "d/Vidéos/b", "d/Old/c", "[x]")
			n.exclude("*.tmp", "!keep.tmp", "/VIDE\u0301OS/", `d\old`, `\[x]`)
			const leftOut = `^(a.TMP|Vidéos/|d/Old/|\[)`
			n.backUpWithout(leftOut)
			n.wantRequests(graphtest.KindDownload, 2)
			b := n.backUpWithout(leftOut)
			if n.traffic.Requests != 1 || len(b.Excluded) != 5 || b.Excluded[0] != "pattern *.tmp" || len(b.Warnings) > 0 {
				t.Errorf("got %v, %q and %q", n.traffic.ByKind, b.Excluded, b.Warnings)
			}
			n.writeAll("Vidéos/deep/new", "Vidéos/a")
			n.backUpWithout(leftOut)
			if n.traffic.Requests != 1 {
				t.Errorf("changes in an excluded folder took %v", n.traffic.ByKind)
			}
		},
		"what is newly excluded is named, and raises no alarm": func(t *testing.T, n *nights) {
			n.Generate(graphtest.Spec{Dir: "scans", Files: 60, Size: 10})
			n.writeAll("a")
			n.backUp(61)
			n.exclude("scans/")
			if b := n.backUpWithout("^scans/"); b.Suspicious || !slices.Equal(b.NewlyExcluded, []string{"scans"}) {
				t.Errorf("got %q and %q", b.Alarm, b.NewlyExcluded)
			}
			n.exclude()
			n.backUp(60)
		},
		"files that are given an excluded name do raise it": func(t *testing.T, n *nights) {
			n.Generate(graphtest.Spec{Files: 60, Size: 10})
			n.exclude("*.tmp")
			n.backUp(60)
			for path := range n.Files() {
				n.Move(path, path+".tmp")
			}
			if b := n.backUpWithout(`\.tmp$`); !b.Suspicious {
				t.Errorf("there is no alarm after %+v", b.Stats)
			}
		},
		"patterns that leave nothing are pointed out each night": func(t *testing.T, n *nights) {
			n.exclude("*", "!*.xlsx")
			if b := n.backUp(0); len(b.Warnings) > 0 {
				t.Errorf("an empty drive gives %q", b.Warnings)
			}
			n.writeAll("2026/budget.xlsx")
			for _, hint := range []string{"add !*/", "every file"} {
				b := n.backUpWithout(".")
				if got := fmt.Sprint(b.Warnings); !strings.Contains(got, hint) || !slices.Contains(b.Excluded, backup.ExcludedAll) {
					t.Errorf("got %s and %q", got, b.Excluded)
				}
			}
			n.exclude("*", "!*/", "!*.xlsx")
			if b := n.backUp(1); len(b.Warnings) > 0 {
				t.Errorf("got %q", b.Warnings)
			}
		},
		"in a site, paths begin with a library or a subsite": func(t *testing.T, n *nights) {
			o := newOffice(n)
			o.backUp(backup.Complete, o.Want(), 4)
			n.exclude("/Contracts/", "europe/paris", "/dir/")
			delete(o.drives, "europe/paris/Documents/")
			contracts := o.drives["Contracts/"]
			delete(o.drives, "Contracts/")
			wantProblem(t, o.backUp(backup.Complete, o.Want(), 0).Warnings, "", "write Documents/dir")

			n.exclude("europe/paris", "Deals/dir/*.txt")
			o.drives["Contracts/"] = contracts
			o.backUp(backup.Complete, o.Want(), 1)
			contracts.Rename("Deals")
			delete(o.drives, "Contracts/")
			want := o.Want()
			want["Deals/"], want["Deals/dir/"] = "", ""
			o.backUp(backup.Complete, want, 0)
		},
	})
}

func TestPatternsThatNameNothingAreRefused(t *testing.T) {
	for _, pattern := range []string{"", " ", "/", `\`, "!", "a\nb", "[ab"} {
		if _, err := drive.ParseExclusions([]string{"*.tmp", pattern}); err == nil {
			t.Errorf("%q is accepted", pattern)
		}
	}
}

// Each set of patterns comes with an expression for the same paths, so that the code under
// test does not judge itself.
func TestEachBackupEqualsTheDriveWithoutWhatIsExcluded(t *testing.T) {
	t.Parallel()
	sets := []struct{ patterns, leftOut string }{
		{"", "^$"}, {"a/", "(^|/)a/"}, {"/a/ x", "^a/|(^|/)x$"}, {"/a/b", "^a/b/"}, {"**/b/x", "(^|/)b/x$"},
		{"/*/c/ /b/*", "^[^/]+/c/|^b/."}, {"a/**/y", "^a/(.*/)?y$"}, {"x !/a/**", "^([bc]/(.*/)?)?x$"},
	}
	scenarios := map[string]func(*testing.T, *nights){}
	for seed := range uint64(testenv.Sample(1, 2) * len(sets)) {
		scenarios[fmt.Sprint("seed ", seed)] = func(t *testing.T, n *nights) {
			random, set := rand.New(rand.NewPCG(seed, 3)), sets[int(seed)%len(sets)]
			n.SetFeed(graphtest.Awkward(seed))
			for night := range 12 {
				for range 6 {
					n.shuffle(random)
				}
				if night == 8 {
					set = sets[random.IntN(len(sets))]
				}
				n.exclude(strings.Fields(set.patterns)...)
				n.Options.Full = night == 5
				if b := n.backUpWithout(set.leftOut); b.Stats.Corrected > 0 {
					t.Errorf("night %d blames the feed for %d differences", night, b.Stats.Corrected)
				}
			}
		}
	}
	eachNights(t, scenarios)
}

// shuffle makes one change among folders called a, b and c and files called x and y.
func (n *nights) shuffle(random *rand.Rand) {
	var folder string
	for range random.IntN(3) {
		folder += string(rune('a'+random.IntN(3))) + "/"
	}
	file, tree := folder+string(rune('x'+random.IntN(2))), n.Tree()
	roll := random.IntN(10)
	if len(tree) == 0 || roll < 4 {
		n.Write(file, fmt.Sprint(random.Int()))
		return
	}
	from, to := tree[random.IntN(len(tree))], file
	if from.IsDir() {
		to = folder + string(rune('a'+random.IntN(3)))
	}
	switch _, taken := n.Stat(to); {
	case roll == 9:
		n.Delete(from.Path)
	case !taken && !strings.HasPrefix(to, from.Path+"/"):
		n.Move(from.Path, to)
	}
}
