package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// cycles makes a backup after each of some steps, which are a while apart.
func (e *estate) cycles(o *office, count int, apart time.Duration, step func(i int)) (made []backup.Backup) {
	e.t.Helper()
	for i := range count {
		e.wait(apart)
		step(i)
		made = append(made, e.Backup(o))
	}
	return made
}

// creep harms so many further files in each step.
func (o *office) creep(from, each int, what mishap) func(int) {
	return func(i int) { o.suffer(from+i*each, from+(i+1)*each, what) }
}

func alarmsIn(made []backup.Backup) (alarms []string) {
	for i, b := range made {
		if b.Suspicious {
			alarms = append(alarms, fmt.Sprintf("%d: %s", i, b.Alarm))
		}
	}
	return alarms
}

const cycle = 5 * time.Minute

func TestWhatRaisesTheAlarmOverSeveralBackups(t *testing.T) {
	e := atDawn(t)
	for _, c := range []struct {
		name  string
		apart time.Duration
		step  func(o *office, i int)
		want  string
	}{
		{"a few are encrypted each time", cycle, func(o *office, i int) { o.creep(0, 7, encrypt)(i) }, "2: 21 of 100 items got another extension"},
		{"a few are deleted each time", cycle, func(o *office, i int) { o.creep(0, 13, discard)(i) }, "3: 52 of 100 items were deleted"},
		{"a few are rewritten each time", cycle, func(o *office, i int) { o.creep(0, 13, rewrite)(i) }, "3: 52 of 100 items were rewritten"},
		{"the copies come after the deletions", cycle, func(o *office, i int) {
			o.suffer(i/2*10, i/2*10+10, []mishap{discard, func(o *office, e *modelEntry) { o.add(e.parent, e.name+".x9q", "scrambled "+e.content, false) }}[i%2])
		}, "3: 20 of 100 items got another extension"},
		{"the same files are saved again and again", cycle, func(o *office, _ int) { o.suffer(0, 19, rewrite) }, ""},
		{"files are saved, and then deleted", cycle, func(o *office, i int) { o.suffer(i/2*15, i/2*15+15, []mishap{rewrite, discard}[i%2]) }, ""},
		{"temporary files come and go", cycle, func(o *office, _ int) {
			o.suffer(100, len(o.files), discard)
			o.files = o.files[:100]
			o.hire(19)
		}, ""},
		{"downloads get their names", cycle, func(o *office, _ int) {
			o.suffer(max(100, len(o.files)-15), len(o.files), suffix(".done"))
			o.hire(15)
		}, ""},
		{"each night is a day of its own", 23 * time.Hour, func(o *office, i int) { o.creep(0, 15, encrypt)(i) }, ""},
		{"a window ends after a day", 7 * time.Hour, func(o *office, i int) { o.creep(0, 6, encrypt)(i) }, ""},
	} {
		e.Series = e.Harness.Series(t)
		o := newOffice(100)
		first := e.Backup(o)
		made := e.cycles(o, 6, c.apart, func(i int) { c.step(o, i) })
		var want []string
		if c.want != "" {
			want = []string{c.want + " over several backups"}
		}
		if got := alarmsIn(made); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", c.name, got, want)
		}
		for _, b := range made {
			if b.Suspicious && (b.LastGood != first.ID || e.Saved(b).LastGood != first.ID) {
				t.Errorf("%s: the alarm leads to %q, want %s", c.name, b.LastGood, first.ID)
			}
		}
	}
}

func TestTheLastGoodBackupIsTheLastBeforeTheHarm(t *testing.T) {
	e := atDawn(t)
	for name, attack := range map[string]func(o *office) []backup.Backup{
		"a slow attack": func(o *office) []backup.Backup { return e.cycles(o, 3, cycle, o.creep(0, 7, encrypt)) },
		"a fast one whose first backup saw one file": func(o *office) []backup.Backup {
			return e.cycles(o, 2, cycle, func(i int) { o.suffer(i, 1+i*40, encrypt) })
		},
		"a wipe whose first backup stayed under the limit": func(o *office) []backup.Backup {
			return e.cycles(o, 2, cycle, func(i int) { o.suffer(i*20, 20+i*60, discard) })
		},
		"one that began before the window that catches it": func(o *office) []backup.Backup {
			return append(e.cycles(o, 4, 7*time.Hour, o.creep(0, 1, encrypt)), e.cycles(o, 2, cycle, o.creep(4, 10, encrypt))...)
		},
	} {
		e.Series = e.Harness.Series(t)
		o := newOffice(100)
		e.Backup(o)
		good := e.cycles(o, 2, cycle, o.creep(90, 1, rewrite))[1]
		made := attack(o)
		flagged := e.Saved(made[len(made)-1])
		if len(alarmsIn(made)) != 1 || flagged.LastGood != good.ID {
			t.Errorf("%s: the alarms %q lead to %q, want one that leads to %s", name, alarmsIn(made), flagged.LastGood, good.ID)
		}
		for _, b := range append(made, good) {
			alarm, err := e.OpenAlarmOn(t.Context(), e.Saved(b))
			if err != nil || (alarm == nil) != (b.ID == good.ID) || alarm != nil && alarm.RaisedLater == b.Suspicious {
				t.Errorf("%s: %s is affected by %+v: %v", name, b.ID, alarm, err)
			}
		}
	}
}

func TestASlowAttackFromItsAlarmToTheNext(t *testing.T) {
	e, o := atDawn(t), newOffice(100)
	original := make([]modelEntry, len(o.files))
	for i, f := range o.files {
		original[i] = *f
	}
	good := e.Backup(o)
	made := e.cycles(o, 6, cycle, o.creep(0, 10, encrypt))
	if got := alarmsIn(made); len(got) != 1 {
		t.Fatalf("got %q, want one alarm", got)
	}
	testenv.Check(t, e.ClearAlarms(t.Context(), e.Saved(made[1])))
	e.prune(engine.Policy{Hourly: 1})
	e.wantLeft(good, made[5])

	after := e.cycles(o, 2, cycle, func(int) { o.suffer(95, 100, rewrite) })
	after = append(after, e.cycles(o, 4, cycle, func(step int) {
		for i := step * 15; i < step*15+15; i++ {
			o.files[i].name = original[i].name
			o.edit(o.files[i], original[i].content)
		}
	})...)
	if got := alarmsIn(after); got != nil {
		t.Fatalf("the same changes, or their repair, raised %q", got)
	}
	again := e.cycles(o, 2, cycle, o.creep(0, 10, func(o *office, f *modelEntry) { rewrite(o, f); suffix(".again")(o, f) }))
	if !again[1].Suspicious || again[1].LastGood != after[5].ID {
		t.Errorf("the next attack raised %q, which leads to %q; want %s", alarmsIn(again), again[1].LastGood, after[5].ID)
	}
}

func TestAWindowOutlastsPruning(t *testing.T) {
	t.Parallel()
	t.Run("its start is kept once an alarm is building up", func(t *testing.T) {
		e, o := atDawn(t), newOffice(100)
		good := e.Backup(o)
		made := e.cycles(o, 5, cycle, func(i int) {
			if i >= 2 {
				e.prune(engine.Policy{Last: 1})
			}
			o.creep(0, 4, encrypt)(i)
		})
		if last := made[4]; !last.Suspicious || last.LastGood != good.ID {
			t.Errorf("got %q, which leads to %q; want %s", alarmsIn(made), last.LastGood, good.ID)
		}
	})
	t.Run("a start that was pruned still counts, and can be undeleted", func(t *testing.T) {
		e, o := atDawn(t), newOffice(100)
		good := e.Backup(o)
		last := e.cycles(o, 3, cycle, func(i int) {
			e.prune(engine.Policy{Last: 1})
			o.creep(0, 7, encrypt)(i)
		})[2]
		if !strings.HasPrefix(last.Alarm, "21 of 100") || !strings.Contains(last.Alarm, "undeleted") || e.Saved(last).LastGood != "" {
			t.Fatalf("got %q, which leads to %q", last.Alarm, e.Saved(last).LastGood)
		}
		_, err := e.Undelete(t.Context(), engine.Query{ID: good.ID})
		if err != nil || e.Saved(last).LastGood != good.ID {
			t.Errorf("the alarm leads to %q, want %s: %v", e.Saved(last).LastGood, good.ID, err)
		}
	})
	t.Run("if its data is gone, the oldest backup that is left takes its place", func(t *testing.T) {
		e, o := atDawn(t), newOffice(100)
		first := e.Backup(o)
		good := e.cycles(o, 1, cycle, o.creep(90, 1, rewrite))[0]
		// The collector may leave so little data in its pack, so the window gets a root that never was.
		start, old := string(e.Saved(first).Record.Root), e.Saved(good).Record
		gone := start[:len(start)-8] + "00000000"
		record := old
		record.ID, record.Snapshot, record.Time = store.NewRecordID(), store.NewRecordID(), old.Time.Add(time.Microsecond)
		record.Data = []byte(strings.NewReplacer(start, gone, old.ID, record.ID).Replace(string(old.Data)))
		if !strings.Contains(string(record.Data), gone) {
			t.Fatalf("the backup has no window: %s", record.Data)
		}
		testenv.Check(t, e.Repo().Commit(t.Context(), []store.Addition{{Record: record, Totals: good.Stats.Totals}}, nil))
		testenv.Check(t, e.Delete(t.Context(), e.Saved(first), e.Saved(good)))
		if made := e.cycles(o, 2, cycle, o.creep(0, 10, encrypt)); made[1].LastGood != record.ID {
			t.Errorf("got %q, which leads to %q; want %s", alarmsIn(made), made[1].LastGood, record.ID)
		}
	})
	t.Run("ordinary work keeps nothing more", func(t *testing.T) {
		e, o := atDawn(t), newOffice(100)
		e.Backup(o)
		made := e.cycles(o, 4, cycle, func(int) { o.suffer(0, 10, rewrite) })
		e.prune(engine.Policy{Last: 1})
		e.wantLeft(made[3])
	})
}
