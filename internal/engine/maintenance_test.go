package engine_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// estate is a repository in a directory, with a clock that a test can move.
type estate struct {
	*sourcetest.Series
	t     *testing.T
	at    store.Location
	ahead atomic.Int64
}

func newEstate(t *testing.T) *estate {
	t.Parallel()
	e := &estate{t: t, at: store.Location{Type: store.Filesystem, Path: filepath.Join(t.TempDir(), "repo")}}
	testenv.Init(t, e.at)
	e.open()
	return e
}

func (e *estate) open() { e.Series = (&sourcetest.Harness{Engine: e.machine()}).Series(e.t) }

// machine opens the repository with a cache of its own.
func (e *estate) machine() *engine.Engine { return e.skewed(0) }

// skewed is a machine whose clock is off.
func (e *estate) skewed(by time.Duration) *engine.Engine {
	repo, err := store.Open(e.t.Context(), e.at, store.Options{
		Passphrase: testenv.Passphrase, CacheDir: e.t.TempDir(),
		Now: func() time.Time { return time.Now().Add(time.Duration(e.ahead.Load()) + by) },
	})
	testenv.Check(e.t, err)
	e.t.Cleanup(func() { _ = repo.Close(context.Background()) })
	opened := engine.New(repo, nil)
	opened.Explain = testenv.Explain
	return opened
}

func (e *estate) wait(d time.Duration) { e.ahead.Add(int64(d)) }

// nights runs maintenance on each of the next n days.
func (e *estate) nights(n int) (last store.Maintenance) {
	e.t.Helper()
	for range n {
		e.wait(24 * time.Hour)
		var err error
		last, err = e.Maintain(e.t.Context())
		testenv.Check(e.t, err)
	}
	return last
}

// files returns the repository's files whose blobs begin with a letter.
func (e *estate) files(letter string) (paths []string, size int64) {
	_ = filepath.WalkDir(filepath.Join(e.at.Path, letter), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			info, err := entry.Info()
			testenv.Check(e.t, err)
			paths, size = append(paths, path), size+info.Size()
		}
		return nil
	})
	return paths, size
}

func (e *estate) verify(opts engine.VerifyOptions) engine.Verification {
	e.t.Helper()
	v, err := e.Verify(e.t.Context(), opts)
	testenv.Check(e.t, err)
	return v
}

func (e *estate) wantSound() {
	e.t.Helper()
	if v := e.verify(engine.VerifyOptions{ReadPercent: 100}); !v.OK {
		e.t.Fatalf("the repository is damaged: %+v", v)
	}
}

// delete leaves no time for undeleting, so what only the backup used is garbage at once.
func (e *estate) delete(b backup.Backup) {
	e.t.Helper()
	forGood := engine.New(e.Repo(), nil)
	forGood.UndeleteFor = 0
	testenv.Check(e.t, forGood.Delete(e.t.Context(), e.Saved(b)))
}

func TestMaintenanceFreesWhatOnlyADeletedBackupUsed(t *testing.T) {
	e, m := newEstate(t), newModel(1)
	m.Mkdir("d")
	m.Write("d/kept", testenv.NoiseText(1, 1<<20))
	m.Write("shares a pack", testenv.NoiseText(2, 1<<20))
	first := e.Backup(m)
	m.Write("alone in its pack", testenv.NoiseText(3, 1<<20))
	second := e.Backup(m)
	m.Delete("shares a pack")
	m.Delete("alone in its pack")
	third := e.Backup(m)
	e.delete(first)
	e.delete(second)

	today, err := e.Maintain(t.Context())
	if err != nil || today.FreedBytes != 0 || today.WaitingBytes < 2<<20 {
		t.Fatalf("on the first day: %+v, %v", today, err)
	}
	if marked := e.nights(1); marked.FreedBytes > 64<<10 || marked.WaitingBytes < 2<<20 {
		t.Fatalf("on the day of marking: %+v", marked)
	}
	last := e.nights(1)
	if _, size := e.files("p"); size > 1<<20+64<<10 || last.FreedBytes < 3<<20 {
		t.Errorf("the data takes %d bytes after %+v", size, last)
	}
	if idle := e.nights(3); idle.FreedBytes+idle.RepackedBytes+idle.WaitingBytes != 0 {
		t.Errorf("maintenance does not come to rest: %+v", idle)
	}
	e.Contents(third).Want(t, m.Want())
	e.wantSound()
}

func TestMaintenanceKeepsRecordsPacksAndIndexFew(t *testing.T) {
	e, m := newEstate(t), newModel(1)
	var made []backup.Backup
	for day := range 5 {
		for run := range 22 {
			m.Write("file", fmt.Sprint(day, run))
			made = append(made, e.Backup(m))
			// kopia dates its index by the files' times.
			if run == 0 {
				indexes, _ := e.files("x")
				for _, path := range indexes {
					info, err := os.Stat(path)
					testenv.Check(t, errors.Join(err, os.Chtimes(path, time.Time{}, info.ModTime().Add(-25*time.Hour))))
				}
			}
		}
		e.delete(made[day])
		if report := e.nights(1); report.BatchesMerged < 22 {
			t.Errorf("day %d merged %d batches of records", day, report.BatchesMerged)
		}
	}
	if report := e.nights(1); report.RepackedBytes > 0 {
		t.Errorf("%d bytes were copied out of packs that may soon be garbage", report.RepackedBytes)
	}
	e.wait(10 * 24 * time.Hour)
	e.nights(2)
	data, _ := e.files("p")
	metadata, _ := e.files("q")
	indexes, _ := e.files("x")
	if len(data) > 20 || len(metadata) > 20 || len(indexes) > 75 {
		t.Errorf("115 commits left %d and %d packs and %d index files", len(data), len(metadata), len(indexes))
	}

	e.Engine = e.machine()
	list, err := e.List(t.Context(), engine.Query{})
	testenv.Check(t, err)
	if !slices.EqualFunc(list, made[5:], func(s engine.Saved, b backup.Backup) bool { return s.ID == b.ID && s.Stats == b.Stats }) {
		t.Errorf("%d of %d records survived unchanged", len(list), len(made)-5)
	}
	if next := e.Backup(m); next.Base != made[len(made)-1].ID {
		t.Errorf("the next backup has the base %q", next.Base)
	}
	e.wantSound()
}

// during is an item whose download lets something else happen first.
func during(id string, event func()) source.Item {
	item := textItem(id, id)
	item.Open = func(context.Context, *backup.Entry) (io.ReadCloser, error) {
		event()
		return io.NopCloser(strings.NewReader(id)), nil
	}
	return item
}

func TestABackupThatReusesGarbageSurvivesMaintenance(t *testing.T) {
	for name, c := range map[string]struct {
		// The backup is held up for these runs of maintenance, a day apart.
		runs   int
		status backup.Status
	}{
		"marked while it runs":               {1, backup.Complete},
		"removed while it runs, so it fails": {2, backup.Failed},
	} {
		t.Run(name, func(t *testing.T) {
			e := newEstate(t)
			garbage := textItem("old", testenv.NoiseText(1, 1<<20))
			e.delete(e.Backup(script{{Items: []source.Item{garbage}}}))
			other := e.machine()
			e.Options.Parallel = 1
			// Without a version, no checkpoint holds on to the item.
			garbage.Version = ""
			b := e.Try(script{{Items: []source.Item{garbage, during("slow", func() {
				for range c.runs {
					e.wait(24 * time.Hour)
					if _, err := other.Maintain(t.Context()); err != nil {
						t.Error(err)
					}
				}
			})}}})
			if b.Status != c.status {
				t.Fatalf("got %s with %v", b.Status, b.Errors)
			}
			e.Engine = other
			if b.ID != "" {
				e.nights(3)
				e.Contents(b).Want(t, testenv.Contents{"old": testenv.NoiseText(1, 1<<20), "slow": "slow"})
			}
			e.wantSound()
		})
	}
}

func TestAMarkIsTakenOffContentThatIsNeededAgain(t *testing.T) {
	e := newEstate(t)
	garbage := textItem("old", testenv.NoiseText(1, 1<<20))
	e.delete(e.Backup(script{{Items: []source.Item{garbage}}}))
	e.wait(24 * time.Hour)
	other := e.machine()
	// A fresh process, which has read the index before the marks are written.
	e.Engine, e.Options.Parallel = e.machine(), 1
	b := e.Backup(script{{Items: []source.Item{garbage, during("slow", func() {
		if report, err := other.Maintain(t.Context()); err != nil || report.WaitingBytes < 1<<20 {
			t.Errorf("got %+v, %v", report, err)
		}
	})}}})
	e.nights(3)
	e.Contents(b).Want(t, testenv.Contents{"old": testenv.NoiseText(1, 1<<20), "slow": "slow"})
	e.wantSound()
}

func TestMaintenanceIsDueOnceADayButNotOnTheFirst(t *testing.T) {
	e := newEstate(t)
	e.Backup(script{})
	for _, step := range []struct {
		wait time.Duration
		due  bool
	}{{0, false}, {23 * time.Hour, false}, {2 * time.Hour, true}, {0, false}, {19 * time.Hour, false}, {2 * time.Hour, true}} {
		e.wait(step.wait)
		if report, err := e.MaintainIfDue(t.Context(), engine.DefaultCollectEvery); err != nil || (report != nil) != step.due {
			t.Fatalf("after %v: got %v, %v", time.Duration(e.ahead.Load()), report, err)
		}
	}
}

func TestMaintenanceRemovesWhatKilledRunsLeftAndNothingElse(t *testing.T) {
	e := newEstate(t)
	e.Backup(script{})
	// More than a pack, so that one is written and never committed.
	_, err := e.machine().Repo().NewWriter().Stream(t.Context(), strings.NewReader(testenv.NoiseText(1, 22<<20)), 0)
	testenv.Check(t, err)
	packs, _ := e.files("p")
	abandoned, beingWritten := packs[0]+".tmp.0123456789abcdef", packs[0]+".tmp.fedcba9876543210"
	strangers := filepath.Join(e.at.Path, "photos.f")
	for path, age := range map[string]time.Duration{abandoned: store.Grace + time.Hour, beingWritten: 0, strangers: 1000 * time.Hour} {
		testenv.Check(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, time.Time{}, time.Now().Add(-age))))
	}

	e.nights(3)
	if left, _ := e.files("p"); !slices.Contains(left, packs[0]) || slices.Contains(left, abandoned) || !slices.Contains(left, beingWritten) {
		t.Fatalf("while the session may be alive: %v", left)
	}
	e.nights(2)
	_, size := e.files("p")
	sessions, _ := e.files("s")
	if _, err := os.Stat(strangers); size > 1<<20 || len(sessions) > 0 || err != nil {
		t.Errorf("%d bytes and the sessions %v are left; the stranger's file: %v", size, sessions, err)
	}
}

func TestTwoMachinesBackUpOneResourceAtOnce(t *testing.T) {
	e, m := newEstate(t), newModel(1)
	m.Write("both", "one")
	e.Backup(m)
	other := *e.Series
	other.Harness = &sourcetest.Harness{Engine: e.machine()}

	m.Write("both", "two")
	m.Write("early", "early")
	early := m.Want()
	var inner backup.Backup
	outer := e.Backup(overtaken{m, func() {
		m.Write("late", "late")
		m.Delete("early")
		inner = other.Backup(m)
	}})
	e.Contents(outer).Want(t, early)
	e.Contents(inner).Want(t, m.Want())
	m.Write("both", "three")
	e.Contents(e.Backup(m)).Want(t, m.Want())
	e.wantSound()
}

// overtaken is a Source that has listed everything when something else happens.
type overtaken struct {
	source.Source
	event func()
}

func (o overtaken) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	defer o.event()
	return o.Source.Changes(ctx, base, emit)
}

func TestMaintainNowWaitsForARunningBackupAndThenFreesAtOnce(t *testing.T) {
	e := newEstate(t)
	garbage, kept := textItem("old", testenv.NoiseText(1, 1<<20)), textItem("kept", "kept")
	first := e.Backup(script{{Items: []source.Item{garbage, kept}}})
	second := e.Backup(script{{Removed: []string{"old"}}})
	testenv.Check(t, e.Delete(t.Context(), e.Saved(first)))
	other := e.machine()
	e.Options.Parallel = 1
	reusing := e.Backup(script{{Items: []source.Item{garbage, during("slow", func() {
		if report, err := other.MaintainNow(t.Context()); !errors.Is(err, store.ErrInUse) || report.FreedBytes > 0 {
			t.Errorf("got %+v, %v", report, err)
		}
	})}}})
	e.Contents(reusing).Want(t, testenv.Contents{"old": testenv.NoiseText(1, 1<<20), "kept": "kept", "slow": "slow"})

	testenv.Check(t, e.Delete(t.Context(), e.Saved(reusing)))
	report, err := other.MaintainNow(t.Context())
	if _, size := e.files("p"); err != nil || report.FreedBytes < 1<<20 || size > 64<<10 {
		t.Fatalf("%d bytes are stored after %+v, %v", size, report, err)
	}
	e.Contents(second).Want(t, testenv.Contents{"kept": "kept"})

	// This machine has not seen the marks yet, and its clock is from before them.
	e.wait(-time.Hour)
	again := e.Backup(script{{Items: []source.Item{garbage}}})
	e.Engine = e.machine()
	e.Contents(again).Want(t, testenv.Contents{"old": testenv.NoiseText(1, 1<<20), "kept": "kept"})
	e.wantSound()
}
