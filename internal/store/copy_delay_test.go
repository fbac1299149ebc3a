package store_test

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestACopyOutlastsTheDeletionOfEveryBackup(t *testing.T) {
	p := newPair(t)
	all := p.backUpDays(1, 4)
	p.copy()
	before := p.moment()
	p.wipe()

	report := p.copyWith(store.CopyOptions{})
	if a := report.Alarm; a == nil || a.Deleted != 4 || a.Of != 4 || !slices.Equal(keptIDs(report.Kept), all) || report.Backups != 0 {
		t.Fatalf("the copy gave %+v", report)
	}
	p.atCopy(all...).wantWhole()
	p.wantAsOf(before, all)
	p.wantAsOf(p.moment(), nil)

	// The delay does not run out while nobody has answered the alarm.
	p.now += 2 * testDelay
	if report := p.copyWith(store.CopyOptions{}); report.Alarm == nil || report.Remove.Files > 0 {
		t.Fatalf("after the delay, the copy gave %+v", report)
	}
	p.atCopy(all...).wantWhole()

	if report := p.copyWith(store.CopyOptions{Accept: true}); report.Alarm != nil || !slices.Equal(keptIDs(report.Expire), all) {
		t.Fatalf("after accepting, the copy gave %+v", report)
	}
	p.copy()
	p.atCopy().wantWhole()
	if !slices.Equal(p.place.packs(), p.bucket.packs()) {
		t.Errorf("the copy has the packs %v, and the original %v", p.place.packs(), p.bucket.packs())
	}
	if _, err := p.atCopy().start(nil).AsOf(t.Context(), before); err == nil {
		t.Error("the copy opens as of a time whose files it has removed")
	}
}

func TestTheDelayCountsFromWhenTheCopySawTheDeletion(t *testing.T) {
	p := newPair(t)
	all := p.backUpDays(1, 3)
	p.copy()
	p.deleteBackups(all[0])
	p.freeNow()
	p.now += 3 * testDelay
	if kept := p.copy().Kept; len(kept) != 1 || !kept[0].Until.Equal(simStart.Add(p.now+testDelay)) {
		t.Fatalf("the copy keeps %+v", kept)
	}
	p.now += testDelay - time.Minute
	p.copy()
	p.atCopy(all...).wantWhole()
	p.now += time.Minute
	if report := p.copy(); report.Remove.Files == 0 || report.Waiting.Files > 0 {
		t.Errorf("at the end of the delay, the copy gave %+v", report)
	}
	p.atCopy(all[1:]...).wantWhole()
}

func TestRetentionRaisesNoAlarmAndTheCopyDoesNotGrow(t *testing.T) {
	p := newPair(t)
	var all []string
	var files []int
	for night := 1; night <= 40; night++ {
		all = append(all, p.backUpDays(night%20, night%20)[len(p.kept)-1])
		if len(p.kept) > 4 {
			p.deleteBackups(p.kept[0])
		}
		p.nights(1, 0)
		// A disk may stay unplugged until no backup that it has is left in the original.
		if night < 8 || night > 15 {
			p.copy()
		}
		files = append(files, len(p.place.packs()))
	}
	p.atCopy(all[len(all)-4-int(testDelay/day):]...).wantWhole()
	if files[39] > files[29]+8 {
		t.Errorf("the copy's packs grew by the night: %v", files)
	}
}

func TestWhichDeletionsRaiseAnAlarm(t *testing.T) {
	base := newPair(t)
	all := base.backUpDays(1, 8)
	base.copy()
	for name, c := range map[string]struct {
		do    func(*pair)
		alarm bool
	}{
		"half of the backups": {func(p *pair) { p.deleteBackups(all[:4]...) }, false},
		"the newest backup":   {func(p *pair) { p.deleteBackups(all[7]) }, false},
		"all but the newest":  {func(p *pair) { p.deleteBackups(all[:7]...) }, true},
		"all, before a backup": {func(p *pair) {
			p.wipe()
			p.backUpDays(9, 9)
		}, true},
		"all, with as many new ones in their place": {func(p *pair) {
			p.wipe()
			p.pad(8)
		}, true},
		"all but the newest, with as many new ones in their place": {func(p *pair) {
			p.deleteBackups(all[:7]...)
			p.pad(7)
		}, true},
		"all, by deleting their files": {func(p *pair) { p.bucket = emptySite.bucket.clone() }, true},
		"all, by deleting their files, which are put back": {func(p *pair) {
			p.bucket = emptySite.bucket.clone()
			p.copyWith(store.CopyOptions{})
			p.bucket = base.bucket.clone()
		}, false},
		"the rest, while those that raised it are undeleted": {func(p *pair) {
			p.deleteBackups(all[:4]...)
			p.copy()
			p.deleteBackups(all[4])
			p.copyWith(store.CopyOptions{})
			p.deleteBackups(all[5:]...)
			p.copyWith(store.CopyOptions{})
			p.undelete(all[4])
		}, true},
		"a few each night": {func(p *pair) {
			p.deleteBackups(all[:3]...)
			p.copy()
			p.deleteBackups(all[3:5]...)
		}, true},
		"all, and undeleted again": {func(p *pair) {
			p.deleteBackups(all...)
			p.copyWith(store.CopyOptions{})
			p.undelete(all...)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			p := base.fork(t)
			c.do(p)
			if report := p.copyWith(store.CopyOptions{}); (report.Alarm != nil) != c.alarm {
				t.Errorf("the alarm is %+v", report.Alarm)
			}
		})
	}
}

func TestOneNewBackupDoesNotHideTheDeletionOfThree(t *testing.T) {
	p := newPair(t)
	p.pad(3)
	p.copy()
	p.wipe()
	p.pad(1)
	if alarm := p.copyWith(store.CopyOptions{}).Alarm; alarm == nil || alarm.Deleted != 3 {
		t.Errorf("the alarm is %+v", alarm)
	}
}

func TestNowDropsWhatIsKeptOnlyForTheDelay(t *testing.T) {
	p := newPair(t)
	all := p.backUpDays(1, 3)
	p.copy()
	p.deleteBackups(all[:2]...)
	p.freeNow()

	untouched, original := p.place.clone(), p.bucket.clone()
	plan, err := p.start(nil).PlanCopyInto(t.Context(), &siteBackend{site: p.atCopy()}, store.CopyOptions{Delay: testDelay, Now: true})
	testenv.Check(t, err)
	if !p.place.sameAs(untouched) || !p.bucket.sameAs(original) {
		t.Error("the plan has written something")
	}
	report := p.copyWith(store.CopyOptions{Now: true})
	if !slices.Equal(keptIDs(plan.Expire), all[:2]) || !reflect.DeepEqual(plan.Expire, report.Expire) || plan.Remove != report.Remove || plan.Send.Files != report.Send.Files {
		t.Errorf("the plan was %+v, and the run gave %+v", plan, report)
	}
	p.atCopy(all[2]).wantWhole()
	if states := p.place.list("xz.copied."); !slices.Equal(p.place.packs(), p.bucket.packs()) || len(states) != 1 {
		t.Errorf("the copy has %v and %v, and the original %v", states, p.place.packs(), p.bucket.packs())
	}
}

func TestAnOriginalThatLosesFilesCostsTheCopyNothing(t *testing.T) {
	base := newPair(t)
	base.backUpDays(1, 2)
	earlier := base.bucket.clone()
	all := base.backUpDays(3, 4)
	base.copy()
	lose := func(kind string) func(*pair) {
		return func(p *pair) {
			for id := range base.bucket.files {
				if kindOfFile(id) == kind && earlier.files[id] == nil {
					p.bucket.remove(id, p.now)
				}
			}
		}
	}
	for name, harm := range map[string]func(*pair){
		"a rollback":        func(p *pair) { p.bucket = earlier.clone() },
		"packs of data":     lose("p"),
		"packs of metadata": lose("q"),
		"index files":       lose("xn"),
		"packs that a repair gives up": func(p *pair) {
			lose("p")(p)
			p.repair()
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := base.fork(t)
			harm(p)
			for _, opts := range []store.CopyOptions{{}, {Accept: true}, {Now: true}} {
				report := p.copyWith(opts)
				if told := len(report.Damage) > 0 || len(report.Kept) == 2 && report.Kept[0].Lost; !told && name != "packs that a repair gives up" {
					t.Errorf("the copy says nothing of it: %+v", report)
				}
				p.now += 2 * testDelay
			}
			p.atCopy(all...).wantWhole()
		})
	}

	t.Run("until a person drops them", func(t *testing.T) {
		p := base.fork(t)
		p.bucket = earlier.clone()
		p.copyWith(store.CopyOptions{DropLost: true})
		p.atCopy(all...).wantWhole()
		p.now += testDelay
		p.copy()
		p.atCopy(all[:2]...).wantWhole()
		if !slices.Equal(p.place.packs(), p.bucket.packs()) {
			t.Errorf("the copy has the packs %v, and the original %v", p.place.packs(), p.bucket.packs())
		}
	})
}

func TestPacksThatNoIndexNamesStayWhenTheOriginalLosesThem(t *testing.T) {
	p := newPair(t)
	p.backUpDays(1, 1)
	p.copy()
	earlier := p.bucket.clone()
	p.backUpDays(2, 2)
	p.killCopyAt("put xn")
	sent := p.place.packs()
	p.bucket = earlier
	for range 2 {
		p.copy()
		p.now += testDelay
	}
	if !slices.Equal(p.place.packs(), sent) || slices.Equal(sent, earlier.packs()) {
		t.Errorf("the copy had the packs %v, and has %v", sent, p.place.packs())
	}
}

func TestRunsThatOverlapLoseNothing(t *testing.T) {
	p := newPair(t)
	p.backUpDays(1, 3)
	p.copy()
	all := p.backUpDays(4, 4)
	// Neither run sees the other's files, and only the earlier one sees the last backup.
	earlier := p.fork(t)
	earlier.copy()
	p.now += time.Hour
	p.deleteBackups(all[3])
	p.freeNow()
	p.copy()
	maps.Copy(p.place.files, earlier.place.files)
	p.atCopy(all...).wantWhole()

	if kept := p.copy().Kept; !slices.Equal(keptIDs(kept), all[3:]) || kept[0].Lost {
		t.Fatalf("the next run keeps %+v", kept)
	}
	p.now += testDelay - time.Minute
	p.copy()
	p.atCopy(all...).wantWhole()
	p.now += time.Minute
	p.copy()
	p.atCopy(all[:3]...).wantWhole()
}

func TestACopyCannotBeChanged(t *testing.T) {
	p := newPair(t)
	p.backUpDays(1, 1)
	p.copy()
	ctx, c, before := t.Context(), p.atCopy().start(nil), p.place.clone()
	list, err := c.engine.List(ctx, engine.Query{})
	testenv.Check(t, err)
	for name, change := range map[string]func() error{
		"delete":      func() error { return c.engine.Delete(ctx, list...) },
		"passphrase":  func() error { return c.ChangePassphrase(ctx, "another") },
		"write":       func() error { _, err := c.NewWriter().Metadata(ctx, []byte("new")); return err },
		"maintenance": func() error { _, err := c.MaintainNow(ctx); return err },
		"copy":        func() error { _, err := c.Copy(ctx, store.CopyOptions{}); return err },
	} {
		if err := change(); !errors.Is(err, store.ErrIsCopy) || !errors.Is(err, store.ErrReadOnly) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	if !p.place.sameAs(before) {
		t.Error("the copy has changed")
	}
}

func TestADeletionThatReachesTheCopyLateStillWaitsForTheDelay(t *testing.T) {
	p := newPair(t)
	all := p.backUpDays(1, 4)
	p.copy()
	before := p.bucket.packs()
	p.deleteBackups(all[0])
	// The pack with the deletion cannot be read for one run. The next sends it, and dies before its state.
	pack := slices.DeleteFunc(p.bucket.packs(), func(id blob.ID) bool { return slices.Contains(before, id) })[0]
	hidden := p.bucket.files[pack]
	delete(p.bucket.files, pack)
	if report := p.copyWith(store.CopyOptions{}); len(report.Damage) == 0 || report.Backups != len(all) {
		t.Fatalf("the copy gave %+v", report)
	}
	p.bucket.files[pack], p.place.files[pack] = hidden, hidden
	if listed := p.restoresAll(p.atCopy().start(nil).Repo); !slices.Equal(listed, all) {
		t.Errorf("the copy lists %v, want %v", listed, all)
	}
	if kept := p.copy().Kept; !slices.Equal(keptIDs(kept), all[:1]) {
		t.Errorf("the next run keeps %+v", kept)
	}
	p.atCopy(all...).wantWhole()
}
