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
)

// cycles adds backups like the newest, five minutes apart, as a continuous run makes them.
func (p *pair) cycles(count int) (ids []string) {
	e := p.start(nil).engine
	newest, err := e.Pick(p.t.Context(), engine.Query{})
	testenv.Check(p.t, err)
	var add []store.Addition
	for range count {
		b, record := newest.Backup, newest.Record
		b.ID, b.BaseCurrent = store.NewRecordID(), simStart.Add(p.now)
		p.now += 5 * time.Minute
		b.Started = simStart.Add(p.now)
		record.ID, record.Snapshot, record.Time = b.ID, store.NewRecordID(), b.Started
		record.Data, err = json.Marshal(b)
		testenv.Check(p.t, err)
		add, ids = append(add, store.Addition{Record: record, Totals: b.Stats.Totals}), append(ids, b.ID)
	}
	testenv.Check(p.t, e.Repo().Commit(p.t.Context(), add, nil))
	return ids
}

func TestThinningOutABusyDayRaisesNoAlarmInACopy(t *testing.T) {
	p := newPair(t)
	first := p.backUpDays(1, 1)
	var lastOfDays, others []string
	for _, count := range []int{30, 30, 30, 1, 1} {
		p.now += day
		ids := p.cycles(count)
		lastOfDays, others = append(lastOfDays, ids[count-1]), append(others, ids[:count-1]...)
	}
	p.copyWith(store.CopyOptions{})
	p.deleteBackups(others...)
	if report := p.copyWith(store.CopyOptions{}); report.Alarm != nil || len(report.Kept) != len(others) {
		t.Fatalf("after retention, the copy keeps %d backups, with the alarm %+v", len(report.Kept), report.Alarm)
	}
	p.deleteBackups(slices.Concat(first, lastOfDays[:4])...)
	if p.copyWith(store.CopyOptions{}).Alarm == nil {
		t.Error("the deletion of all days but one raised no alarm")
	}
}

// confirm has a writer find some backups current an hour from now, and returns that time.
func (p *pair) confirm(writer string, ids ...string) time.Time {
	p.now += time.Hour
	note, at := store.CurrentNote{Confirmed: map[string]int64{}}, simStart.Add(p.now).Truncate(time.Second)
	for _, id := range ids {
		note.Confirmed[id] = at.Unix()
	}
	testenv.Check(p.t, p.start(nil).WriteCurrent(p.t.Context(), writer, note))
	return at
}

func (p *pair) wantConfirmed(repo *store.Repo, want map[string]time.Time) {
	p.t.Helper()
	if got, err := repo.Confirmed(p.t.Context()); err != nil || !maps.EqualFunc(got, want, time.Time.Equal) {
		p.t.Errorf("confirmed are %v, want %v: %v", got, want, err)
	}
}

func TestACopyKnowsUntilWhenItsBackupsWereCurrent(t *testing.T) {
	p := newPair(t)
	quiet := p.backUpDays(1, 1)[0]
	// The other backup stands for one that is made and confirmed while the copy is under way.
	first := p.confirm("one shard", quiet, store.NewRecordID())
	p.copy()
	then := p.moment()
	second := p.confirm("another", quiet)
	p.wantConfirmed(p.atCopy().start(nil).Repo, map[string]time.Time{quiet: first})

	p.copy()
	p.wantConfirmed(p.atCopy().start(nil).Repo, map[string]time.Time{quiet: second})
	past, err := p.atCopy().start(nil).AsOf(t.Context(), then)
	testenv.Check(t, err)
	p.wantConfirmed(past, map[string]time.Time{quiet: first})

	_, err = p.atCopy().start(nil).TakeOverOpen(t.Context(), "")
	testenv.Check(t, err)
	p.wantConfirmed(p.atCopy().start(nil).Repo, map[string]time.Time{quiet: second})
}

func TestACopyTakesNoConfirmationFromDamage(t *testing.T) {
	p := newPair(t)
	whole := p.backUpDays(1, 1)[0]
	p.confirm("damaged", whole)
	p.bucket.flip(p.bucket.list("tidemark.current.")[0].BlobID, 20)
	p.copy()
	p.wantConfirmed(p.atCopy().start(nil).Repo, nil)

	before := p.bucket.packs()
	lacking := p.backUpDays(2, 2)[1]
	for _, pack := range p.bucket.list("p") {
		if !slices.Contains(before, pack.BlobID) {
			delete(p.bucket.files, pack.BlobID)
		}
	}
	at := p.confirm("sound", whole, lacking)
	if report := p.copyWith(store.CopyOptions{}); !slices.Equal(briefIDs(report.Withheld), []string{lacking}) {
		t.Fatalf("the copy withholds %v", report.Withheld)
	}
	p.wantConfirmed(p.atCopy().start(nil).Repo, map[string]time.Time{whole: at})
}
