// Package schedule decides which resources a process that stays up asks in each cycle.
//
// It is plain data and reads no clock. A busy resource is asked in every cycle and a quiet one
// in every second or third, so a change is in a backup within the named interval or, at worst,
// three of them. Both wait longer where the provider's rules or its limit for a day say so.
package schedule

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	day = 24 * time.Hour
	// A fifth of the interval, and at most maxLeeway, is left for a cycle to ask and to commit.
	maxLeeway = time.Minute
	// A quiet resource is asked once in quietCycles, or in cheapCycles if that takes one request.
	// It never waits longer than maxQuiet, unless the interval does.
	quietCycles, cheapCycles = 3, 2
	maxQuiet                 = time.Hour
	// A resource is busy if it has changed within recentIntervals, or twice within dayIntervals.
	// With five minutes, those are an hour and a day.
	recentIntervals, dayIntervals = 12, 288
	// pollShare is the part of a day's units for polls that find nothing. Changes need the rest.
	pollShare = 0.4
	// scanRest is how many times as long as a scan of a disk the next one waits from its start.
	scanRest = 10
	// retriesPerRule is how often a failing resource is tried in the time that its rule sets.
	retriesPerRule = 8
)

// Rules are what a resource's source says about polling.
type Rules struct {
	// Least is the least time between two polls.
	Least time.Duration
	// Cheap says that a poll takes one request, and Scans that it reads a disk.
	Cheap, Scans bool
}

// Entry is what the schedule knows of one resource.
type Entry struct {
	Rules
	// Hash spreads the quiet resources over the cycles.
	Hash uint64
	// Running says that its last poll has not ended.
	Running bool
	// Cycle is the number of the last cycle that asked it, counting from 1, and Asked when that poll began.
	Cycle int
	Asked time.Time
	// Changed has the times of the last two polls that found a change, the later first.
	Changed [2]time.Time
	// Units is the usual cost of a poll that finds none, and Took the usual length of any poll.
	Units int
	Took  time.Duration
	// Failures counts the polls in a row that should be tried again soon.
	Failures int
	// Absent says that there was nothing to back up.
	Absent bool
}

// NoteChange records a poll that found a change.
func (e *Entry) NoteChange(at time.Time) { e.Changed = [2]time.Time{at, e.Changed[0]} }

// Policy is the admin's interval and the provider's limit.
type Policy struct {
	Every time.Duration
	// DailyUnits is zero if there is no limit.
	DailyUnits int
}

// Cycle is the time from the start of one cycle to that of the next.
func (p Policy) Cycle() time.Duration { return p.Every - min(p.Every/5, maxLeeway) }

// LookUpEvery is how often the selection is looked up again.
func (p Policy) LookUpEvery() time.Duration {
	return min(recentIntervals*p.Every, max(p.Every, time.Hour))
}

// Backoff is the number of cycles until the next try, after some failures in a row.
func (p Policy) Backoff(failures int) int { return min(max(failures, 1), p.atMostAnHour(quietCycles)) }

func (p Policy) atMostAnHour(cycles int) int { return max(1, min(cycles, int(maxQuiet/p.Cycle()))) }

// IsBusy reports whether a resource is likely to change again soon.
func (p Policy) IsBusy(e *Entry, now time.Time) bool {
	within := func(at time.Time, intervals float64) bool {
		return !at.IsZero() && now.Sub(at).Seconds() <= intervals*p.Every.Seconds()
	}
	return within(e.Changed[0], recentIntervals) || within(e.Changed[1], dayIntervals)
}

// Plan is what one cycle does.
type Plan struct {
	// Due has the positions of the entries to ask, in order: those that are overdue, then the busy ones.
	Due []int
	// Busy counts the busy entries, due or not.
	Busy int
	// Late counts the due entries that an earlier cycle should have asked.
	Late int
	// Slowed is the longest time between two polls that the limit for a day has made longer, or zero.
	Slowed time.Duration
}

// Plan chooses the entries for the cycle with a number.
func (p Policy) Plan(entries []*Entry, cycle int, now time.Time) (plan Plan) {
	busy, late := make([]bool, len(entries)), make([]int, len(entries))
	for i, e := range entries {
		busy[i] = p.IsBusy(e, now)
	}
	stretch := p.stretches(entries, busy)
	for i, e := range entries {
		period := p.period(e, busy[i])
		if stretched := int(math.Ceil(float64(period) * stretch[busy[i]])); stretched > period && e.Units > 0 && e.Failures == 0 {
			period, plan.Slowed = stretched, max(plan.Slowed, time.Duration(stretched)*p.Cycle())
		}
		if busy[i] {
			plan.Busy++
		}
		if e.Running || p.mustRest(e, now) {
			continue
		}
		// Its own turn takes a resource out of step with those that were first asked together.
		ownTurn := e.Failures == 0 && (uint64(cycle)+e.Hash>>32)%uint64(period) == 0
		if e.Cycle == 0 || ownTurn || cycle-e.Cycle >= period {
			plan.Due = append(plan.Due, i)
			if e.Cycle > 0 && e.Least == 0 && !e.Scans && cycle-e.Cycle > period {
				late[i] = cycle - e.Cycle - period
				plan.Late++
			}
		}
	}
	slices.SortStableFunc(plan.Due, func(i, j int) int {
		a, b := entries[i], entries[j]
		return cmp.Or(trueFirst(a.Cycle == 0, b.Cycle == 0), cmp.Compare(late[j], late[i]), trueFirst(busy[i], busy[j]), cmp.Compare(a.Hash, b.Hash))
	})
	return plan
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// period is the number of cycles from one poll to the next, as long as the units last.
func (p Policy) period(e *Entry, busy bool) int {
	switch {
	case e.Failures > 0:
		return p.Backoff(e.Failures)
	case e.Absent:
		return int(p.LookUpEvery() / p.Cycle())
	case busy, e.Least >= quietCycles*p.Cycle():
		return 1
	case e.Cheap:
		return p.atMostAnHour(cheapCycles)
	}
	return p.atMostAnHour(quietCycles)
}

// mustRest reports whether it is too soon for a resource's source or disk.
func (p Policy) mustRest(e *Entry, now time.Time) bool {
	rest := e.Least
	if e.Failures > 0 {
		rest /= retriesPerRule
	}
	// No scan waits so long that a daily run would have come sooner.
	if e.Scans && e.Failures == 0 {
		rest = max(rest, min(scanRest*e.Took, day))
	}
	// A time in the future is from a wrong clock.
	return !e.Asked.IsZero() && now.Sub(e.Asked).Abs() < rest
}

// stretches says, for busy entries and for quiet ones, by what factor their periods have to grow
// for the polls to fit their share of the units. The quiet ones give way first, down to half.
func (p Policy) stretches(entries []*Entry, busy []bool) map[bool]float64 {
	if p.DailyUnits == 0 {
		return map[bool]float64{true: 1, false: 1}
	}
	var busyCost, quietCost float64
	for i, e := range entries {
		cost := float64(e.Units) * day.Seconds() / max(float64(p.period(e, busy[i]))*p.Cycle().Seconds(), e.Least.Seconds())
		if busy[i] {
			busyCost += cost
		} else {
			quietCost += cost
		}
	}
	share := pollShare * float64(p.DailyUnits)
	ofBusy := max(1, busyCost/max(share/2, share-quietCost))
	// A period is a whole number of cycles, and what that saves goes to the quiet ones.
	return map[bool]float64{true: ofBusy, false: max(1, quietCost/(share-busyCost/math.Ceil(ofBusy)))}
}
