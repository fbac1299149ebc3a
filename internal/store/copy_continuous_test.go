package store_test

import (
	"encoding/json"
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
