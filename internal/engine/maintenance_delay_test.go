package engine_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// nightAsNeeded is the maintenance that follows the next day's run.
func (e *estate) nightAsNeeded() store.Maintenance {
	e.t.Helper()
	e.wait(oneDay)
	report, err := e.MaintainIfDue(e.t.Context(), engine.DefaultCollectEvery)
	if report == nil || err != nil {
		e.t.Fatalf("maintenance did not run: %v", err)
	}
	return *report
}

// newCollectedEstate has a large backup with 20 MiB, and maintenance has once looked for garbage.
func newCollectedEstate(t *testing.T) (*estate, *model) {
	e, m := newEstate(t), largeModel()
	m.Write("ballast", testenv.NoiseText(7, 20<<20))
	e.Backup(m)
	if !e.nightAsNeeded().Collected {
		t.Fatal("the first maintenance did not look for garbage")
	}
	return e, m
}

func TestALittleGarbageWaitsFor30DaysAndTheRestIsDoneEachNight(t *testing.T) {
	e, m := newCollectedEstate(t)
	m.Write("small", testenv.NoiseText(8, 200<<10))
	old := e.Backup(m)
	m.Delete("small")
	e.Backup(m)
	e.delete(old)
	var merged int
	for night := 1; night < 30; night++ {
		e.Backup(m)
		report := e.nightAsNeeded()
		if report.Collected || report.ExpectedBytes < 200<<10 || report.ExpectedBytes > 250<<10 || report.UsedBytes < 20<<20 {
			t.Fatalf("night %d: %+v", night, report)
		}
		merged += report.BatchesMerged
	}
	if files, _ := e.files("x"); merged < 29 || len(files) > 70 {
		t.Errorf("%d batches were merged, and the index has %d files", merged, len(files))
	}
	if report := e.nightAsNeeded(); !report.Collected || report.WaitingBytes < 200<<10 {
		t.Fatalf("the 30th night: %+v", report)
	}
	e.wantSound()
}

func TestMuchGarbageIsFreedAsSoonAsItCanBe(t *testing.T) {
	for name, makeGarbage := range map[string]func(e *estate, m *model){
		"a file was deleted":  func(_ *estate, m *model) { m.Delete("large") },
		"a file was replaced": func(_ *estate, m *model) { m.Write("large", testenv.NoiseText(9, 3<<20)) },
	} {
		t.Run(name, func(t *testing.T) {
			e, m := newCollectedEstate(t)
			m.Write("large", testenv.NoiseText(8, 3<<20))
			old := e.Backup(m)
			makeGarbage(e, m)
			e.Backup(m)
			testenv.Check(t, e.Delete(t.Context(), e.Saved(old)))
			for range engine.DefaultUndeleteFor/oneDay - 1 {
				if report := e.nightAsNeeded(); report.Collected {
					t.Fatalf("it looked for garbage while the backup could be undeleted: %+v", report)
				}
			}
			if condemning, deleting := e.nightAsNeeded(), e.nightAsNeeded(); !condemning.Collected || deleting.FreedBytes < 3<<20 {
				t.Fatalf("got %+v, and then %+v", condemning, deleting)
			}
			if e.nightAsNeeded().Collected {
				t.Error("it goes on looking")
			}
			e.wantSound()
		})
	}
}

func TestTheLastBackupOfAResourceCountsAsGarbageWhole(t *testing.T) {
	e, _ := newCollectedEstate(t)
	leaver := newModel(2)
	leaver.Write("large", testenv.NoiseText(8, 3<<20))
	e.delete(e.Harness.Series(t).Backup(leaver))
	e.nightAsNeeded()
	if report := e.nightAsNeeded(); report.FreedBytes < 3<<20 {
		t.Errorf("got %+v", report)
	}
}

func TestTheCacheIsNoReasonToDeleteAnIndexFile(t *testing.T) {
	e, m := newCollectedEstate(t)
	var merged []string
	for night := 0; len(merged) == 0; night++ {
		if night == 25 {
			t.Fatal("no index files were merged")
		}
		for range 5 {
			e.Backup(m)
		}
		e.nightAsNeeded()
		paths, _ := e.files("x")
		merged = slices.DeleteFunc(paths, func(path string) bool { return !strings.Contains(path, filepath.Join("x", "s0_")) })
	}
	// The process has read the merged file, which then rots in the storage.
	data, err := os.ReadFile(merged[0])
	testenv.Check(t, err)
	data[100] ^= 1
	testenv.Check(t, os.WriteFile(merged[0], data, 0o600))
	before, _ := e.files("x")
	e.wait(oneDay)
	_, err = e.MaintainIfDue(t.Context(), engine.DefaultCollectEvery)
	if after, _ := e.files("x"); !errors.Is(err, store.ErrDamaged) || !slices.Equal(after, before) {
		t.Errorf("%d of %d index files are left: %v", len(after), len(before), err)
	}
}

func TestGarbageThatWasTooYoungIsNotForgotten(t *testing.T) {
	e, m := newCollectedEstate(t)
	e.wait(oneDay)
	m.Write("mistake", testenv.NoiseText(8, 3<<20))
	mistake := e.Backup(m)
	m.Delete("mistake")
	e.Backup(m)
	e.delete(mistake)
	if report, err := e.MaintainIfDue(t.Context(), engine.DefaultCollectEvery); err != nil || !report.Collected || report.RepackedBytes > 0 {
		t.Fatalf("got %+v, %v", report, err)
	}
	e.nightAsNeeded()
	if report := e.nightAsNeeded(); report.FreedBytes < 3<<20 {
		t.Errorf("got %+v", report)
	}
}
