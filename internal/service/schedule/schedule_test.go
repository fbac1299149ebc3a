package schedule

import (
	"slices"
	"testing"
	"time"
)

var (
	start       = time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC)
	fiveMinutes = Policy{Every: 5 * time.Minute, DailyUnits: 1_200_000}
)

// asked is how often an entry was asked in a day, and its longest wait.
type asked struct {
	times   int
	longest time.Duration
}

// liveADay asks whatever is due. Those that were busy at the start keep changing.
func liveADay(p Policy, entries []*Entry) (all []asked, units, widest int) {
	all = make([]asked, len(entries))
	for cycle, now := 1, start; now.Sub(start) < day; cycle, now = cycle+1, now.Add(p.Cycle()) {
		due := p.Plan(entries, cycle, now).Due
		for _, i := range due {
			e := entries[i]
			if e.Cycle > 0 {
				all[i].longest = max(all[i].longest, now.Sub(e.Asked))
			}
			if !e.Changed[0].IsZero() {
				e.NoteChange(now)
			}
			all[i].times, units, e.Cycle, e.Asked = all[i].times+1, units+e.Units, cycle, now
		}
		if cycle > 1 {
			widest = max(widest, len(due))
		}
	}
	return all, units, widest
}

func busy(e Entry) Entry {
	e.NoteChange(start)
	return e
}

func TestHowLongAResourceWaits(t *testing.T) {
	for _, test := range []struct {
		name  string
		every time.Duration
		entry Entry
		want  time.Duration
	}{
		{"a busy one leaves a minute for the commit", 5 * time.Minute, busy(Entry{}), 4 * time.Minute},
		{"a quiet one waits three cycles", 5 * time.Minute, Entry{}, 12 * time.Minute},
		{"or two if it is cheap", 5 * time.Minute, Entry{Rules: Rules{Cheap: true}}, 8 * time.Minute},
		{"but not for hours", time.Hour, Entry{}, 59 * time.Minute},
		{"a rule holds for a busy one too", 5 * time.Minute, busy(Entry{Rules: Rules{Least: time.Hour}}), time.Hour},
		{"a slow disk rests", 5 * time.Minute, busy(Entry{Rules: Rules{Scans: true}, Took: 6 * time.Minute}), time.Hour},
		{"a slow answer does not", 5 * time.Minute, busy(Entry{Took: 6 * time.Minute}), 4 * time.Minute},
		{"one failure is tried again at once", 5 * time.Minute, Entry{Failures: 1}, 4 * time.Minute},
		{"many back off", 5 * time.Minute, busy(Entry{Failures: 50}), 12 * time.Minute},
		{"a daily one that fails is not tried in each cycle", 5 * time.Minute, Entry{Rules: Rules{Least: day}, Failures: 1}, 3 * time.Hour},
		{"a user without a mailbox waits for the next look-up", 5 * time.Minute, Entry{Absent: true}, time.Hour},
	} {
		t.Run(test.name, func(t *testing.T) {
			if got, _, _ := liveADay(Policy{Every: test.every}, []*Entry{&test.entry}); got[0].longest != test.want {
				t.Errorf("it waits up to %v, want %v", got[0].longest, test.want)
			}
		})
	}
}

func tenant(size, busyOnes, units int) (entries []*Entry) {
	for i := range size {
		e := Entry{Hash: uint64(i) * 0x9e3779b97f4a7c15, Units: units}
		if i < busyOnes {
			e = busy(e)
		}
		entries = append(entries, &e)
	}
	return entries
}

func TestPollsStayWithinTheirShareAndTheQuietGiveWayFirst(t *testing.T) {
	for _, test := range []struct {
		size, busy, units int
		busyWait          time.Duration
	}{{1000, 100, 1, 4 * time.Minute}, {1000, 100, 6, 4 * time.Minute}, {1000, 500, 6, 20 * time.Minute}} {
		entries := tenant(test.size, test.busy, test.units)
		all, units, _ := liveADay(fiveMinutes, entries)
		// The first cycle asks them all, whatever that costs.
		if limit := 480_000 + 2*test.size*test.units; units > limit || all[0].longest != test.busyWait || all[test.size-1].longest < all[0].longest {
			t.Errorf("%+v: %d units, a busy one %+v, a quiet one %+v", test, units, all[0], all[test.size-1])
		}
		if slowed := fiveMinutes.Plan(entries, 1000, start.Add(day)).Slowed; (slowed > 0) != (test.units > 1) {
			t.Errorf("%+v: slowed to %v", test, slowed)
		}
	}
}

func TestQuietResourcesAreSpreadOverTheCycles(t *testing.T) {
	if _, _, widest := liveADay(fiveMinutes, tenant(900, 0, 1)); widest > 330 {
		t.Errorf("one cycle asks %d of 900", widest)
	}
}

func TestTheOverdueGoFirstAndThenTheBusy(t *testing.T) {
	ofBusy := busy(Entry{Cycle: 9, Hash: 2})
	entries := []*Entry{{Cycle: 7, Hash: 1}, &ofBusy, {Cycle: 5, Hash: 3}, {Cycle: 1, Running: true}}
	if plan := fiveMinutes.Plan(entries, 10, start); !slices.Equal(plan.Due, []int{2, 1, 0}) || plan.Late != 1 || plan.Busy != 1 {
		t.Errorf("the plan is %+v", plan)
	}
}

func TestWhoIsBusy(t *testing.T) {
	var e Entry
	e.NoteChange(start)
	if !fiveMinutes.IsBusy(&e, start.Add(time.Hour)) || fiveMinutes.IsBusy(&e, start.Add(2*time.Hour)) {
		t.Error("one change does not count for an hour")
	}
	e.NoteChange(start.Add(time.Hour))
	if !fiveMinutes.IsBusy(&e, start.Add(day)) || fiveMinutes.IsBusy(&e, start.Add(day+time.Hour)) {
		t.Error("two changes do not count for a day")
	}
}
