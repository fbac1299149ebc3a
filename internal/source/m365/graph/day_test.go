package graph

import (
	"testing"
	"time"
)

func TestBackgroundWorkLeavesThePollsTheirUnitsOnEveryDay(t *testing.T) {
	const daily, pollsInASecond = 120_000, 0.5
	var (
		bucket dayBucket
		spent  [3]int
	)
	start := time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC)
	for second := range len(spent) * 24 * 3600 {
		now, today := start.Add(time.Duration(second)*time.Second), &spent[second/(24*3600)]
		for range 20 {
			if bucket.take(now, 1, daily, true) == 0 {
				*today++
			}
		}
		if second%int(1/pollsInASecond) == 0 {
			if wait := bucket.take(now, 1, daily, false); wait > 0 {
				t.Fatalf("a poll has to wait %v", wait)
			}
			*today++
		}
	}
	for day, units := range spent {
		if units > daily*96/100 || units < daily*79/100 {
			t.Errorf("day %d took %d of %d units", day+1, units, daily)
		}
	}
}
