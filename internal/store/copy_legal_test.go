package store_test

import (
	"encoding/json"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

func (s *site) holdShare() {
	_, err := s.start(nil).AddHold(s.t.Context(), "audit", "", []store.HoldTarget{{Owner: "path", Name: "share", ID: "share"}})
	testenv.Check(s.t, err)
}

func TestAHoldKeepsWhatOnlyTheCopyStillHas(t *testing.T) {
	p := newPair(t)
	all := p.backUpDays(1, 4)
	p.copy()
	before := p.moment()
	p.deleteBackups(all[:2]...)
	p.freeNow()
	p.now += time.Hour
	p.copy()
	p.holdShare()

	taken := p.fork(t)
	taken.copy()
	taken.takeOver(before)
	if catalog, err := taken.atCopy().start(nil).Catalog(t.Context()); err != nil || len(catalog.Holds()) != 1 {
		t.Errorf("a take-over as of an earlier time has dropped the hold: %v", err)
	}

	for _, opts := range []store.CopyOptions{{}, {Now: true}} {
		p.now += testDelay
		if report := p.copyWith(opts); len(report.Kept) != 2 || !report.Kept[0].Held || len(report.Expire) > 0 {
			t.Fatalf("the copy gave %+v", report)
		}
		p.atCopy(all...).wantWhole()
	}
}

func TestATakeOverKeepsAHoldThatTheOriginalHasLost(t *testing.T) {
	p := newPair(t)
	p.backUpDays(1, 1)
	earlier := p.bucket.clone()
	p.holdShare()
	p.copy()
	p.bucket = earlier
	for range 2 {
		p.now += testDelay
		p.copy()
	}
	p.takeOver("")
	if catalog, err := p.atCopy().start(nil).Catalog(t.Context()); err != nil || len(catalog.Holds()) != 1 {
		t.Errorf("the take-over has dropped the hold: %v", err)
	}
}

func TestLostBackupsStayBesideAnErasure(t *testing.T) {
	p := newPair(t)
	first := p.backUpDays(1, 1)[0]
	earlier := p.bucket.clone()
	all := p.backUpDays(5, 5)
	p.copy()
	p.bucket = earlier
	pack, _ := p.placeOf(p.given[first]["b"])
	p.given[first] = p.eraseFile(first, "b")
	p.freeNow()
	// The original drops its notes of the erasure before the delay is over.
	p.copy()
	p.nights(3, 20*day)
	p.copy()
	p.atCopy(all...).wantWhole()
	if p.place.files[pack] != nil {
		t.Error("the copy still has the erased file")
	}
}

// eraseFile takes a path out of one backup, and returns the files that are left.
func (s *site) eraseFile(id, path string) simFiles {
	ctx, p := s.t.Context(), s.start(nil)
	catalog, err := p.Catalog(ctx)
	testenv.Check(s.t, err)
	b, err := p.engine.Pick(ctx, engine.Query{ID: id})
	testenv.Check(s.t, err)
	old, err := p.engine.Open(ctx, b)
	testenv.Check(s.t, err)
	root, err := tree.NewPruner(p.NewWriter(), func(key tree.Key, folder bool) bool { return !folder && key == tree.KeyOf(path) }).Prune(ctx, old, nil)
	testenv.Check(s.t, err)
	record := catalog.Records(store.Backup, func(r *store.Record) bool { return r.ID == id })[0]
	b.Stats.Items--
	b.Stats.Bytes -= int64(len(simContents()[s.given[id][path]]))
	data, err := json.Marshal(b.Backup)
	testenv.Check(s.t, err)
	_, err = p.Erase(ctx, store.Erasure{Seen: catalog, Replace: []store.Replacement{{Old: record, Root: root, Data: data}}})
	testenv.Check(s.t, err)
	left := maps.Clone(s.given[id])
	delete(left, path)
	return left
}

func TestAnErasureReachesTheCopyAfterItsDelay(t *testing.T) {
	base := newPair(t)
	all := base.backUpDays(1, 1)
	base.copy()
	before, whole := base.moment(), base.given[all[0]]
	pack, _ := base.placeOf(whole["b"])
	base.now += time.Hour
	left := base.eraseFile(all[0], "b")
	base.freeNow()
	away := base.fork(t)
	if kept := base.copy().Kept; len(kept) != 1 {
		t.Fatalf("the copy keeps %+v", kept)
	}
	base.wantAsOf(before, all)

	t.Run("a take-over as of before it", func(t *testing.T) {
		p := base.fork(t)
		if plan := p.takeOver(before); len(plan.UndoneErasures) != 1 {
			t.Errorf("the take-over gave %+v", plan)
		}
		p.wantRepository(all, nil)
	})
	base.given[all[0]] = left
	base.atCopy(all...).wantWhole()

	t.Run("a take-over during the delay", func(t *testing.T) {
		p := base.fork(t)
		plan := p.takeOver("")
		if len(plan.UndoneErasures) != 1 || len(plan.Undeletable) != 1 || slices.Contains(all, plan.Undeletable[0].ID) {
			t.Fatalf("the take-over gave %+v", plan)
		}
		p.given[plan.Undeletable[0].ID] = whole
		p.wantRepository(all, briefIDs(plan.Undeletable))
	})
	t.Run("an erasure of most items", func(t *testing.T) {
		p := base.fork(t)
		for _, path := range []string{"a", "folder/c", "folder/d"} {
			p.eraseFile(all[0], path)
		}
		if report := p.copyWith(store.CopyOptions{}); report.Alarm == nil {
			t.Errorf("the copy gave %+v", report)
		}
	})
	t.Run("a disk that is away until the original has no note of it", func(t *testing.T) {
		p := away.fork(t)
		p.nights(3, 20*day)
		if notes := p.bucket.list("xz.condemned."); len(notes) > 0 {
			t.Fatalf("the original still has %v", notes)
		}
		p.copy()
		p.now += testDelay
		p.copy()
		if !slices.Equal(p.place.packs(), p.bucket.packs()) {
			t.Errorf("the copy has the packs %v, and the original %v", p.place.packs(), p.bucket.packs())
		}
	})
	t.Run("a take-over after it", func(t *testing.T) {
		p := base.fork(t)
		p.now += testDelay
		p.copy()
		if plan := p.takeOver(""); len(plan.UndoneErasures)+len(plan.Undeletable) > 0 || p.place.files[pack] != nil {
			t.Errorf("the take-over gave %+v, and the copy has %v", plan, p.place.files[pack])
		}
	})
}

func TestALateRunRenewsNoDelayThatAnotherHasEnded(t *testing.T) {
	p := newPair(t)
	p.backUp(p.start(nil).engine, simFiles{"b": 20})
	all := p.backUpDays(1, 3)
	p.copy()
	p.deleteBackups(all[0])
	p.freeNow()
	p.now += time.Hour
	p.copy()
	p.now += testDelay

	// Neither run sees the other's state. Only the late one finds a hold.
	late, known := p.fork(t), p.place.clone()
	late.holdShare()
	if kept := late.copy().Kept; len(kept) != 1 || !kept[0].Held {
		t.Fatalf("the late run keeps %+v", kept)
	}
	if report := p.copy(); len(report.Expire) != 1 || report.Remove.Files == 0 {
		t.Fatalf("the other run gave %+v", report)
	}
	for id, file := range late.place.files {
		if known.files[id] == nil {
			p.place.files[id] = file
		}
	}
	if listed := p.restoresAll(p.atCopy().start(nil).Repo); !slices.Equal(listed, all[1:]) {
		t.Errorf("the copy lists %v, want %v", listed, all[1:])
	}
}
