package engine_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const oneDay = 24 * time.Hour

// largeModel has too many contents for every walk to take all of them.
func largeModel() *model {
	m := damageModel()
	bulk := m.add("", "bulk", "", true)
	for i := range 52 {
		folder := m.add(bulk.id, fmt.Sprint("d", i), "", true)
		for j := range 100 {
			m.add(folder.id, fmt.Sprint("f", j), fmt.Sprint(i, " ", j), false)
		}
	}
	return m
}

// checkAfter is the verification of a run, some time after the last.
func (e *estate) checkAfter(gap time.Duration, readPercent float64) engine.Verification {
	e.t.Helper()
	e.wait(gap)
	return e.verify(engine.VerifyOptions{ReadPercent: readPercent, Rotation: &engine.Rotation{StructureWithin: engine.DefaultStructureWithin, Interval: oneDay}})
}

// checkChanges comes so soon after the last check that it is hardly anyone's turn.
func (e *estate) checkChanges() engine.Verification { return e.checkAfter(time.Second, 0) }

// newRotatingEstate has one large backup, which has been verified.
func newRotatingEstate(t *testing.T) (*estate, *model, backup.Backup) {
	e, m := newEstate(t), largeModel()
	first := e.Backup(m)
	if v := e.checkAfter(time.Minute, 0); !v.OK || v.Walked != nil {
		t.Fatalf("the first check did not take everything: %+v", v)
	}
	return e, m, first
}

func TestACheckOfChangesTakesSoundBackupsForSound(t *testing.T) {
	e, m, _ := newRotatingEstate(t)
	entries := func(folders bool) (found []*modelEntry) {
		for _, id := range slices.Sorted(maps.Keys(m.entries)) {
			if m.entries[id].folder == folders && id != "" {
				found = append(found, m.entries[id])
			}
		}
		return found
	}
	pick := func(folder bool) *modelEntry {
		found := entries(folder)
		return found[m.random.IntN(len(found))]
	}
	for round := range testenv.Sample(12, 60) {
		backups := 1 + round%3
		for range backups {
			for change := range 1 + m.random.IntN(4) {
				name := fmt.Sprint("n", len(m.log), "-", change)
				folder, other := pick(true), pick(true)
				switch m.random.IntN(7) {
				case 0:
					m.edit(pick(false), name)
				case 1:
					m.Move(m.path(pick(false)), m.path(folder)+"/"+name)
				case 2:
					if !strings.HasPrefix(m.path(other)+"/", m.path(folder)+"/") {
						m.Move(m.path(folder), m.path(other)+"/"+name)
					}
				case 3:
					if folder.name != "bulk" && !strings.HasPrefix(folder.name, "n") {
						m.remove(folder)
					}
				case 4:
					// This many cut a folder into pages, and split leaves of the index.
					for i := range 200 {
						m.add(folder.id, fmt.Sprint(name, "-", i), "same", false)
					}
				case 5:
					m.add(folder.id, name, "", true)
				}
			}
			e.Backup(m)
		}
		if v := e.checkChanges(); !v.OK || v.Walked == nil || v.Walked.New+v.Walked.InTurn < backups || v.Walked.New > backups {
			t.Fatalf("round %d, after %d backups: %+v, %+v", round, backups, v.Walked, v)
		}
	}
}

func TestDamageToWhatIsNewIsFoundThatNight(t *testing.T) {
	for name, part := range map[string]func(*estate, backup.Backup) store.ObjectID{
		"details":             func(e *estate, b backup.Backup) store.ObjectID { return e.NodeAt(b, "docs/deep").Dir.Entries },
		"a listing":           func(e *estate, b backup.Backup) store.ObjectID { return e.NodeAt(b, "docs/deep").Object },
		"links":               func(e *estate, b backup.Backup) store.ObjectID { return e.NodeAt(b, "docs").Dir.Links },
		"a table of pages":    func(e *estate, b backup.Backup) store.ObjectID { return e.NodeAt(b, "wide").Dir.Entries },
		"a large file's list": func(e *estate, b backup.Backup) store.ObjectID { return e.NodeAt(b, "docs/deep/new").Object },
		"the index of ids": func(e *estate, b backup.Backup) store.ObjectID {
			opened, _ := e.Open(e.t.Context(), e.Saved(b))
			state, _ := opened.State(e.t.Context())
			return state.Items.Object
		},
	} {
		t.Run(name, func(t *testing.T) {
			e, m, _ := newRotatingEstate(t)
			m.Write("docs/deep/new", testenv.NoiseText(3, 2<<20))
			m.Write("wide/f007", "edited")
			damaged, later := e.Backup(m), e.Backup(m)
			e.flip(part(e, damaged))
			// The second check has nothing new, and must not forget the damage.
			for range 2 {
				if v := e.checkChanges(); v.OK || len(v.Affected) != 2 || v.Affected[0].ID != damaged.ID || v.Affected[1].ID != later.ID {
					t.Fatalf("got %+v", v)
				}
			}
		})
	}
}

func TestACheckOfChangesFindsAnIndexOfIDsThatLagsBehind(t *testing.T) {
	e, m, first := newRotatingEstate(t)
	ctx, repo := t.Context(), e.Repo()
	m.Move("top", "docs/top")
	second := e.Backup(m)
	forged := e.Saved(second)
	old, _ := tree.ReadLinks(ctx, repo, e.Saved(first).Record.Root)
	top, _ := tree.ReadLinks(ctx, repo, forged.Record.Root)
	root, err := repo.NewWriter().Dir(ctx, []store.DirEntry{top[tree.DataDir], top[tree.DetailsDir], old[tree.StateDir]}, backup.Totals{})
	testenv.Check(t, err)
	forged.Record.ID, forged.Record.Snapshot, forged.Record.Root = store.NewRecordID(), store.NewSnapshotID(), root
	forged.Record.Data, _ = json.Marshal(forged.Backup)
	testenv.Check(t, repo.Commit(ctx, []store.Addition{{Record: forged.Record}}, nil))
	if v := e.checkChanges(); len(v.Affected) != 1 || !strings.Contains(v.Affected[0].Problems[0].Message, "index of ids disagrees") {
		t.Fatalf("got %+v", v)
	}
}

func TestTheLossOfAnOldFileIsFoundThatNight(t *testing.T) {
	for name, harm := range map[string]func(path string) error{
		"gone":      os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 100) },
	} {
		for _, kind := range []string{"p", "q", "x"} {
			t.Run(kind+" "+name, func(t *testing.T) {
				e, _, _ := newRotatingEstate(t)
				paths, _ := e.files(kind)
				size := func(path string) int64 { info, _ := os.Stat(path); return info.Size() }
				testenv.Check(t, harm(slices.MaxFunc(paths, func(a, b string) int { return int(size(a) - size(b)) })))
				e.open()
				if v := e.checkChanges(); v.OK || v.Walked != nil {
					t.Fatalf("got %+v", v)
				}
			})
		}
	}
}

// No roster names a commit without a backup, and no stray pack is left to give it away.
func TestACommitThatIsLostWithAllItsFilesIsFoundThatNight(t *testing.T) {
	e, m := newEstate(t), largeModel()
	writer := e.Repo().NewWriter()
	_, err := writer.Stream(t.Context(), strings.NewReader("stored early"), 0)
	testenv.Check(t, err)
	testenv.Check(t, e.Repo().Commit(t.Context(), []store.Addition{{Record: store.Record{Kind: "tidemark-test", Data: []byte("{}")}}}, nil))
	var early []string
	for _, kind := range []string{"p", "q", "x"} {
		paths, _ := e.files(kind)
		early = append(early, paths...)
	}
	m.Write("reused", "stored early")
	e.Backup(m)
	e.checkAfter(time.Minute, 0)
	for _, path := range early {
		testenv.Check(t, os.Remove(path))
	}
	e.open()
	if v := e.checkChanges(); len(v.Affected) != 1 || v.Affected[0].Problems[0].Path != "reused" {
		t.Fatalf("got %+v", v)
	}
}

func TestEveryResourceHasItsTurnWithin30Days(t *testing.T) {
	nightly := func(n int) []time.Duration { return slices.Repeat([]time.Duration{oneDay}, n) }
	for name, gaps := range map[string][]time.Duration{
		"nightly":                    nightly(58),
		"weekly":                     slices.Repeat([]time.Duration{7 * oneDay}, 9),
		"every 13 days":              slices.Repeat([]time.Duration{13 * oneDay}, 5),
		"a pause as a round ends":    slices.Concat(nightly(27), []time.Duration{12 * oneDay}, nightly(20)),
		"on weekdays, an hour later": slices.Repeat(append(slices.Repeat([]time.Duration{25 * time.Hour}, 4), 68*time.Hour), 9),
	} {
		t.Run(name, func(t *testing.T) {
			if len(gaps) > 40 && !strings.Contains(name, "pause") {
				testenv.Long(t)
			}
			e, _, _ := newRotatingEstate(t)
			// The number of its backups gives each resource a bit of its own in InTurn.
			const resources = 5
			for bit := 1; bit < resources; bit++ {
				series := e.Harness.Series(t)
				for range 1 << bit {
					series.Backup(newModel(1))
				}
			}
			e.wantSound()
			var (
				waited [resources]time.Duration
				turns  int
			)
			for i, gap := range gaps {
				v := e.checkAfter(gap, 0)
				if !v.OK || v.Walked == nil || v.Walked.New > 0 {
					t.Fatalf("check %d: %+v, %+v", i, v.Walked, v)
				}
				for bit := range waited {
					waited[bit] += gap
					// Only a pause longer than the last may make a resource late, and only until the next check.
					if hadTurn := v.Walked.InTurn&(1<<bit) != 0; waited[bit] > 30*oneDay && (!hadTurn || gap <= gaps[max(0, i-1)]) {
						t.Fatalf("check %d: a resource has waited for %v", i, waited[bit])
					} else if hadTurn {
						waited[bit], turns = 0, turns+1
					}
				}
			}
			if turns > 4*resources {
				t.Errorf("%d resources had %d turns in two months", resources, turns)
			}
		})
	}
}

func TestRotInOldStructureIsFoundWithin30Days(t *testing.T) {
	for name, harm := range map[string]func(*estate, backup.Backup){
		"a folder": func(e *estate, b backup.Backup) { e.flip(e.NodeAt(b, "docs/deep").Dir.Entries) },
		// The cache has a sound copy of it.
		"a file of the index": func(e *estate, _ backup.Backup) {
			paths, _ := e.files("x")
			for _, path := range paths {
				if data, _ := os.ReadFile(path); len(data) > 100_000 {
					data[100] ^= 1
					testenv.Check(e.t, os.WriteFile(path, data, 0o600))
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			e, _, first := newRotatingEstate(t)
			harm(e, first)
			for night := 1; e.checkAfter(oneDay, 0).OK; night++ {
				if night == 30 {
					t.Fatal("30 nights have passed it")
				}
			}
		})
	}
}

func TestEveryPackIsReadOnceInARoundAndANewOneAtOnce(t *testing.T) {
	e, m := newEstate(t), newModel(1)
	for i := range 20 {
		m.Write(fmt.Sprint("file ", i), testenv.NoiseText(byte(i), 10<<10))
		e.Backup(m)
	}
	e.wait(time.Minute)
	e.wantSound()
	newest := e.Backup(m)
	for i := range 20 {
		e.flip(e.NodeAt(newest, fmt.Sprint("file ", i)).Object)
	}
	var v engine.Verification
	for night := 1; night <= 7; night++ {
		v = e.checkAfter(oneDay, 15)
		if want := min(100, 15*float64(night)); v.Data.Percent != want || v.Data.Ends.Sub(v.Started).Round(oneDay) != time.Duration(7-night)*oneDay {
			t.Fatalf("night %d: %+v", night, v.Data)
		}
	}
	if len(v.Files) != 20 || v.Started.Sub(v.Data.AllSince).Round(oneDay) != 6*oneDay {
		t.Fatalf("a round found %d of 20 damaged packs: %+v", len(v.Files), v.Data)
	}

	m.Write("new", testenv.NoiseText(99, 10<<10))
	e.flip(e.NodeAt(e.Backup(m), "new").Object)
	if v := e.checkAfter(oneDay, 0.001); len(v.Files) != 21 || v.Data.Percent != 0.001 {
		t.Errorf("%d damaged packs, want the new one too: %+v", len(v.Files), v.Data)
	}
}

func TestAnOlderBackupThatAnErasureHasRewrittenIsCheckedAgain(t *testing.T) {
	e, m, _ := newRotatingEstate(t)
	m.Write("docs/deep/secret", "to be erased")
	m.Write("docs/deep/other", "only in this backup")
	older := e.Backup(m)
	m.Delete("docs/deep/secret")
	m.Delete("docs/deep/other")
	e.Backup(m)
	e.checkAfter(time.Minute, 0)
	e.wait(time.Minute)
	erase(t, e.Series, "secret")
	e.flip(e.NodeAt(older, "docs/deep").Dir.Entries)
	if v := e.checkChanges(); len(v.Affected) != 1 || v.Affected[0].ID != older.ID {
		t.Fatalf("got %+v", v)
	}
}

func TestBackupsThatTheCollectorHasMovedAreNotWalkedWhole(t *testing.T) {
	e, m, first := newRotatingEstate(t)
	for i := range 20 {
		m.Write("top", fmt.Sprint(i))
		e.Backup(m)
	}
	e.delete(first)
	e.wait(10 * 24 * time.Hour)
	e.checkChanges()
	// It joins the small packs, which have the roots of all backups.
	if report := e.nights(1); report.RepackedBytes == 0 {
		t.Fatalf("nothing was moved: %+v", report)
	}
	if v := e.checkChanges(); !v.OK || v.Walked == nil || v.Walked.New != 19 && v.Walked.InTurn == 0 {
		t.Errorf("got %+v, %+v", v.Walked, v)
	}
}

func TestACheckOfChangesDoesNotHideDamageThatAnotherMachineHasJustFound(t *testing.T) {
	e, _, first := newRotatingEstate(t)
	e.flip(e.NodeAt(first, "docs/deep").Dir.Entries)
	if v, err := e.machine().Verify(t.Context(), engine.VerifyOptions{}); err != nil || v.OK {
		t.Fatalf("the other machine gave %+v, %v", v, err)
	}
	// This one has not read the repository since its own check.
	e.wait(time.Second)
	rotation := &engine.Rotation{StructureWithin: engine.DefaultStructureWithin, Interval: oneDay}
	if v, err := e.Verify(t.Context(), engine.VerifyOptions{Rotation: rotation}); err != nil || v.OK {
		t.Errorf("got %+v, %v", v, err)
	}
}
