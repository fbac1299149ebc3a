package store_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var simRules = flag.Int("sim.rules", 0, "take out each safety rule, and try up to this many seeds on the result")

// safetyRule is code that docs/internals/safety.md relies on.
type safetyRule struct {
	name  string
	edits []edit
}

// edit rewrites a file so that a rule does not apply where OUT is true.
type edit struct{ file, old, new string }

func rule(name, file, old, new string) safetyRule { return safetyRule{name, []edit{{file, old, new}}} }

var (
	withoutSecondDecision = []edit{
		{"plan.go", "use.live == 0 && !use.neededMarks", "(OUT || use.live == 0 && !use.neededMarks)"},
		{"proof.go", "len(onlyHere) > 0", "!OUT && len(onlyHere) > 0"},
	}
	withoutMarksAtCommit = []edit{
		{"commit.go", "return len(marks) > 0 &&", "return !OUT && len(marks) > 0 &&"},
		{"commit.go", "!t.repo.allStored(", "!OUT && !t.repo.allStored("},
	}
	withoutLateIndexFiles = []edit{
		{"view.go", "if file := known[stored.BlobID]; file != nil {", "if place, _ := parseIndexName(stored.BlobID); OUT && v.layout.supersedes(place) {\ncontinue\n}\nif file := known[stored.BlobID]; file != nil {"},
		{"transaction.go", "again = t.view", "again = !OUT && t.view"},
	}
	withoutRepublishing = []edit{
		{"indexmerge.go", "(!found || beats(info, other)) &&", "!OUT && (!found || beats(info, other)) &&"},
		{"transaction.go", "layout.settled(epoch)", "layout.settled(epoch) && !OUT"},
	}
	withoutLastLooks = []edit{
		{"transaction.go", "t.refreshAfterWrite(ctx, files, began); err != nil {", "t.refreshAfterWrite(ctx, files, began); err != nil && !(OUT && err == errSessionAbandoned) {"},
		{"transaction.go", "> slowCommit {", "> slowCommit && !OUT {"},
	}
	withoutKeepingAgain = []edit{
		{"holdchange.go", "if !hold.Covers(d.Backup.Source", "if OUT || !hold.Covers(d.Backup.Source"},
		{"recordmerge.go", "return len(later.holds) > 0", "return !OUT && len(later.holds) > 0"},
	}
	withoutStops = []edit{
		{"evidence.go", "if !s.losses.none() {", "if OUT {\ns.catalog.Damaged = nil\n} else if !s.losses.none() {"},
		{"proof.go", "if e.isStray(&pack)", "if !OUT && e.isStray(&pack)"},
	}
)

// The numbers are those of the invariants. A rule that the code enforces in two places is taken out of both.
var safetyRules = []safetyRule{
	rule("1-the-cache-is-authenticated", "indexfile.go", "bytes.Equal(r.keys.hash(cached), hashInName(id))", "(OUT || bytes.Equal(r.keys.hash(cached), hashInName(id)))"),
	rule("2-unknown-is-not-damage", "damage.go", "err := read()", "err := read()\nif OUT && err != nil {\nreturn fileDamage{file, err}\n}"),
	rule("3-listings-are-proven", "blobs.go", "for _, id := range known {", "if OUT {\nreturn nil\n}\nfor _, id := range known {"),
	{"4-losses-stop-the-collector", withoutStops},
	rule("4-damage-stops-the-collector", "evidence.go", "damage != nil || err != nil {", "damage != nil && !OUT || err != nil {"),
	rule("5-marked-content-is-not-reused", "presence.go", "return v.usable(info)", "return (OUT || v.usable(info))"),
	rule("5-a-reused-pack-is-looked-for", "presence.go", "known, found := r", "if OUT {\nreturn true\n}\nknown, found := r"),
	{"5-a-commit-checks-what-it-reused", withoutMarksAtCommit},
	rule("5-a-commit-checks-its-base", "commit.go", "baseInDoubt := a.Base", "baseInDoubt := !OUT && a.Base"),
	rule("5-undeleting-checks-the-backup", "commit.go", "if a.Writer == nil ||", "if OUT && a.Writer == nil {\ncontinue\n}\nif a.Writer == nil ||"),
	rule("5-an-abandoned-commit-fails", "transaction.go", "if slices.ContainsFunc(packs, t.view.condemned.has)", "if !OUT && slices.ContainsFunc(packs, t.view.condemned.has)"),
	{"5-a-commit-looks-again", withoutLastLooks},
	rule("6-condemn-before-deleting", "plan.go", "case use.kept == 0 || waste", "case OUT && use.kept == 0 && !use.neededMarks:\np.Delete = append(p.Delete, planned)\ncase use.kept == 0 || waste"),
	{"6-decide-again-before-deleting", withoutSecondDecision},
	{"6-merged-index-files-are-compared", withoutRepublishing},
	rule("7-needed-content-is-rescued", "collect.go", "_, err := g.copyContents(ctx, byPack(infos))", "if OUT {\nreturn nil\n}\n_, err := g.copyContents(ctx, byPack(infos))"),
	rule("8-marked-content-is-still-read", "content.go", "data, err := r.readCachedOrStored(ctx, info)\n\tif errors.Is(err, blob.ErrBlobNotFound)", "if OUT && info.Deleted {\nreturn nil, notIndexed(id)\n}\ndata, err := r.readCachedOrStored(ctx, info)\nif errors.Is(err, blob.ErrBlobNotFound)"),
	{"8-late-index-files-count", withoutLateIndexFiles},
	rule("9-pending-packs-are-kept", "plan.go", "case pack.pending,", "case pack.pending && !OUT,"),
	rule("9-pending-commits-are-roots", "evidence.go", "reason = byPending", "if OUT {\ne.pending = nil\n}\nreason = byPending"),
	rule("9-deleted-backups-are-roots", "evidence.go", "reason = byDeleted", "if OUT {\ndeleted = nil\n}\nreason = byDeleted"),
	rule("10-a-late-merge-of-records-stops", "recordmerge.go", "if err == nil && slices.ContainsFunc(chosen", "if !OUT && err == nil && slices.ContainsFunc(chosen"),
	rule("10-removals-outlast-their-records", "ledger.go", "return l.recorded[entry.ID] || l.incomplete", "return !OUT && (l.recorded[entry.ID] || l.incomplete)"),
	rule("11-rosters-are-written", "roster.go", "if len(briefs) == 0 {", "if OUT || len(briefs) == 0 {"),
	rule("12-what-was-given-up-is-awaited", "evidence.go", "if e.catalog.awaitsBatch() {", "if !OUT && e.catalog.awaitsBatch() {"),
	rule("12-a-repair-removes-nothing", "repair.go", "var list batchList", "for _, b := range lost {\nif info, found := catalog.view.entry(b.id); OUT && found {\n_ = c.repo.publishEntries(ctx, []content.Info{markOf(info, c.repo.Now())})\n}\n}\nvar list batchList"),
	rule("13-a-hold-stops-deletions", "hold.go", "len(names) > 0 {", "!OUT && len(names) > 0 {"),
	rule("13-held-backups-do-not-expire", "ledger.go", "if x.held(", "if !OUT && x.held("),
	rule("13-every-deletion-leaves-a-record", "undelete.go", "if keepFor > 0 {", "if OUT && keepFor <= 0 {\ncontinue\n}\nif keepFor > 0 {"),
	{"13-a-hold-keeps-deleted-backups-again", withoutKeepingAgain},
	rule("13-a-hold-looks-for-erasures", "holdchange.go", "len(catalog.claims) > 0 {", "!OUT && len(catalog.claims) > 0 {"),
	rule("14-a-late-deletion-keeps-nothing-erased", "erasure.go", "c.erasedBefore[keeper.ID] = forGood", "if !OUT {\nc.erasedBefore[keeper.ID] = forGood\n}"),
	rule("14-the-later-erasure-wins", "erase.go", "time.Duration(e.data.Number) * erasureStep", "time.Duration(map[bool]int{false: e.data.Number, true: 1}[OUT]) * erasureStep"),
	rule("14-an-overtaken-backup-is-refused", "commit.go", "isNew := a.Writer != nil || a.Kind == Checkpoint", "isNew := !OUT && (a.Writer != nil || a.Kind == Checkpoint)"),
	rule("14-an-erasure-looks-for-commits", "erase.go", "for _, record := range pending {", "if OUT {\npending = nil\n}\nfor _, record := range pending {"),
	rule("14-an-expired-backup-does-not-return", "commit.go", "if objection == nil && slices.ContainsFunc(c.add, missed)", "if !OUT && objection == nil && slices.ContainsFunc(c.add, missed)"),
	rule("14-an-erasure-waits-for-what-was-given-up", "erase.go", "if c.awaitsBatch() {", "if !OUT && c.awaitsBatch() {"),
	rule("14-an-undeletion-is-finished", "erasure.go", "c.undeleting[r.ID] = true", "if !OUT {\nc.undeleting[r.ID] = true\n}"),
	rule("15-any-unneeded-content-is-purged", "purge.go", "e.toPurge[pack.BlobID] = unneededIn", "e.toPurge[pack.BlobID] = !OUT && unneededIn"),
}

// switchedSources returns the package's files with a switch in each rule.
func switchedSources(t *testing.T, rules []safetyRule) map[string]string {
	sources := map[string]string{"switch.go": "package store\nimport \"os\"\nvar takenOut = os.Getenv(\"TIDEMARK_TEST_WITHOUT\")"}
	for _, rule := range rules {
		for _, e := range rule.edits {
			if sources[e.file] == "" {
				text, err := os.ReadFile(e.file)
				if err != nil {
					t.Fatal(err)
				}
				sources[e.file] = string(text)
			}
			if n := strings.Count(sources[e.file], e.old); n != 1 {
				t.Errorf("%s has the rule %s %d times: bring its edit up to date", e.file, rule.name, n)
			}
			sources[e.file] = strings.Replace(sources[e.file], e.old, strings.ReplaceAll(e.new, "OUT", fmt.Sprintf("(takenOut == %q)", rule.name)), 1)
		}
	}
	return sources
}

// TestTheSimulationNeedsEachRule shows that the simulation can fail. Without
// -sim.rules, it only checks that each rule is still where its edit expects it.
func TestTheSimulationNeedsEachRule(t *testing.T) { takeOutEach(t, safetyRules, "TestSimulation") }

func takeOutEach(t *testing.T, rules []safetyRule, simulation string) {
	sources := switchedSources(t, rules)
	if *simRules == 0 || t.Failed() {
		return
	}
	binary := buildWith(t, sources)
	caught := regexp.MustCompile(`seed \d+: on day.*|(?m)^panic: .*`)
	for _, rule := range rules {
		t.Run(rule.name, func(t *testing.T) {
			t.Parallel()
			run := exec.CommandContext(t.Context(), binary, "-test.run=^"+simulation+"$", "-test.failfast",
				fmt.Sprint("-sim.first=", *simFirst), fmt.Sprint("-sim.seeds=", *simRules))
			run.Env = append(os.Environ(), "TIDEMARK_TEST_WITHOUT="+rule.name)
			output, err := run.CombinedOutput()
			if violation := caught.Find(output); violation != nil {
				t.Logf("%.200s", violation)
			} else {
				t.Errorf("no seed misses it: %v", err)
			}
		})
	}
}

// buildWith compiles this package's tests with other text in some files.
func buildWith(t *testing.T, sources map[string]string) (binary string) {
	dir := t.TempDir()
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for name, text := range sources {
		overlay.Replace[name] = write(name, []byte(text))
	}
	text, err := json.Marshal(overlay)
	if err != nil {
		t.Fatal(err)
	}
	binary = filepath.Join(dir, "switched.test")
	output, err := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", write("overlay.json", text), "-c", "-o", binary).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return binary
}
