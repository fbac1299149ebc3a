package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// erasedPath has another content each day, which no other path has.
const erasedPath = "folder/c"

// forgettingNights is how many runs of maintenance a purge takes, with the index.
const forgettingNights = 5

// newErasedSite returns a site with merged index files and a deleted backup, from which
// erasedPath has just been erased, and the contents that this took out.
func newErasedSite(t *testing.T) (s *site, erased []int) {
	s = newSite(t)
	s.epochFiles = 1
	for night := 1; night <= 4; night++ {
		if night > 1 {
			s.nights(1, day)
		}
		p := s.start(nil)
		s.backUp(p.engine, filesOfDay(night))
		if night == 4 {
			oldest, err := p.engine.Pick(t.Context(), engine.Query{ID: s.kept[0]})
			testenv.Check(t, errors.Join(err, p.engine.Delete(t.Context(), oldest)))
			s.kept = s.kept[1:]
		}
	}
	ctx, p := t.Context(), s.start(nil)
	catalog, err := p.Catalog(ctx)
	testenv.Check(t, err)
	erasure := store.Erasure{Seen: catalog}
	pruner := tree.NewPruner(p.NewWriter(), func(key tree.Key, folder bool) bool { return !folder && key == tree.KeyOf(erasedPath) })
	for _, record := range (engine.Query{}).MatchWithDeleted(catalog) {
		b, err := engine.Decode(record)
		testenv.Check(t, err)
		replacement, err := pruned(ctx, p.engine, pruner, b)
		testenv.Check(t, err)
		erasure.Replace, erased = append(erasure.Replace, replacement), append(erased, s.given[b.ID][erasedPath])
		s.given[b.ID] = maps.Clone(s.given[b.ID])
		delete(s.given[b.ID], erasedPath)
	}
	_, err = p.Erase(ctx, erasure)
	testenv.Check(t, err)
	return s, erased
}

// traces counts the contents that some pack still has, and those that some index file names.
// It fails if the index offers a content whose pack is gone, as the first release would reuse it.
func (s *site) traces(contents []int) (stored, indexed int) {
	s.t.Helper()
	p := s.start(nil)
	isStored, err := p.SimStored(s.t.Context())
	testenv.Check(s.t, errors.Join(err, p.SimCheckOffers(s.t.Context())))
	for _, number := range contents {
		if isStored(simContents()[number]) {
			stored++
		}
		if p.SimIndexed(simContents()[number]) {
			indexed++
		}
	}
	return stored, indexed
}

func (s *site) pendingErasures() int {
	catalog, err := s.start(nil).Catalog(s.t.Context())
	testenv.Check(s.t, err)
	return len(catalog.PendingErasures())
}

// TestCrashSweepOfAPurge kills maintenance at each write that it makes after an erasure.
func TestCrashSweepOfAPurge(t *testing.T) {
	t.Parallel()
	erasedSite, erased := newErasedSite(t)
	if len(erasedSite.bucket.list("xs")) == 0 {
		t.Fatal("no file of the index is a merged one")
	}
	if stored, indexed := erasedSite.traces(erased); len(erased) < 3 || stored != len(erased) || indexed != len(erased) {
		t.Fatalf("of %d contents, %d are stored and %d indexed before the purge", len(erased), stored, indexed)
	}
	stride := testenv.Sample(20, 1)
	for _, mode := range []struct {
		name     string
		runs     int
		maintain func(*store.Repo, *testing.T) error
	}{
		{"now", 1, func(r *store.Repo, t *testing.T) error { _, err := r.MaintainNow(t.Context()); return err }},
		{"nightly", forgettingNights, func(r *store.Repo, t *testing.T) error { _, err := r.Maintain(t.Context()); return err }},
	} {
		s, points := erasedSite.clone(t), 0
		for run := 1; run <= mode.runs; run++ {
			s.now += day
			before, whole := s.clone(t), s.start(nil)
			testenv.Check(t, mode.maintain(whole.Repo, t))
			for n := 1; n <= len(whole.writes) && !t.Failed(); n += stride {
				points++
				t.Run(fmt.Sprintf("%s,run=%d,write=%d", mode.name, run, n), func(t *testing.T) {
					s := before.clone(t)
					dying := s.start(func(write int) breakage { return breakIf(write == n, diesAtWrite) })
					if err := mode.maintain(dying.Repo, t); err != nil && !errors.Is(err, errStorageFailed) {
						t.Fatalf("maintenance gave %v", err)
					}
					if stored, _ := s.traces(erased); stored > 0 && s.pendingErasures() == 0 {
						t.Errorf("the erasure counts as finished while %d contents are stored", stored)
					}
					s.wantWhole()
					_, err := s.start(nil).MaintainNow(t.Context())
					testenv.Check(t, err)
					s.wantPurged(erased)
				})
			}
		}
		s.wantPurged(erased)
		t.Logf("%s: %d points", mode.name, points)
	}
}

func (s *site) wantPurged(erased []int) {
	s.t.Helper()
	if stored, indexed := s.traces(erased); stored+indexed+s.pendingErasures() > 0 {
		s.t.Errorf("%d contents are stored and %d indexed, and %d erasures are pending", stored, indexed, s.pendingErasures())
	}
	s.wantWhole()
}

func TestErasedBytesAreGoneByTheDateThatWasPromised(t *testing.T) {
	t.Parallel()
	erasedSite, erased := newErasedSite(t)
	promised, err := erasedSite.start(nil).ErasedBytesGoneBy(t.Context())
	testenv.Check(t, err)
	// The latest case is a first night on which maintenance is not quite due.
	for _, firstRun := range []time.Duration{time.Minute, store.Grace - time.Minute, day} {
		s := erasedSite.clone(t)
		testenv.Check(t, s.start(nil).SimMaintained(t.Context()))
		for s.now += firstRun; !simStart.Add(s.now).After(promised); s.now += day {
			e := s.start(nil).engine
			s.backUp(e, simFiles{"a": 1})
			_, err := e.MaintainIfDue(t.Context(), engine.DefaultCollectEvery)
			testenv.Check(t, err)
		}
		if stored, _ := s.traces(erased); stored+s.pendingErasures() > 0 {
			t.Errorf("with a first run after %v, %d contents are still stored", firstRun, stored)
		}
	}
}

func TestAPurgeSaysThatItWaitsForAKilledWriter(t *testing.T) {
	t.Parallel()
	s, erased := newErasedSite(t)
	// Nothing shows whether the packs of this writer have something that was erased.
	dying := s.start(func(n int) breakage { return breakIf(n > 3, diesAtWrite) })
	if _, err := dying.NewWriter().Stream(t.Context(), bytes.NewReader(simContents()[0]), 0); err != nil || dying.commit() == nil {
		t.Fatalf("the writer did not die in its commit: %v", err)
	}
	s.nights(2, day)
	if report, err := s.start(nil).Maintain(t.Context()); err != nil || report.PendingErasures != 1 || report.ErasuresWait == "" {
		t.Errorf("got %+v: %v", report, err)
	}
	s.nights(3+forgettingNights, day)
	s.wantPurged(erased)
}
