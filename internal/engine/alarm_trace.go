package engine

import (
	"context"
	"slices"
	"sort"
	"strings"
	"time"
)

// This file finds the backup before an alarm's harm began. Where backups are minutes
// apart, the base of the one that raises the alarm already holds some of it.

const (
	// leastBurst is the fewest items that any limit takes. A backup that disturbed as many,
	// just before an alarm, is taken for the beginning of the attack.
	leastBurst = 20
	// traceDays is how far back the same change of extension is followed.
	traceDays = 7
)

// traceWindow sets GoodUntil, given the changes that made a window's alarm.
func (j *judgement) traceWindow(ctx context.Context, w window, changes []itemChange) error {
	retyped := slices.DeleteFunc(slices.Clone(changes), func(c itemChange) bool { return !c.retyped() })
	others := harm{disturbed: int64(len(changes) - len(retyped))}
	if passes(retypedLimits, int64(len(retyped)), w.Items) && !others.notable(w.Items) {
		// The day's ordinary edits need not be given up with the attack.
		changes = retyped
	}
	if err := j.goBackBefore(ctx, changes, w.Started, j.previous.Started); err != nil {
		return err
	}
	return j.traceExtensions(ctx, retyped)
}

// traceBurst sets GoodUntil, given the changes that made a single backup's alarm.
func (j *judgement) traceBurst(ctx context.Context, changes []itemChange) error {
	windows := j.watch.Windows
	if len(windows) == 0 || windows[0].Started.Equal(j.previous.Started) {
		return nil
	}
	w := &windows[0]
	j.result.GoodUntil = j.previous.Started
	before, err := j.changesIn(ctx, w, j.base)
	if err == nil && harmOf(before).notable(w.Items) {
		before, err = j.withoutRepairs(ctx, before, w.Started)
	}
	if err == nil && harmOf(before).notable(w.Items) {
		err = j.goBackBefore(ctx, before, w.Started, j.previous.Started)
	}
	if err != nil {
		return err
	}
	earlier, err := j.earlier(ctx)
	if err != nil {
		return err
	}
	for i, b := range slices.Backward(earlier.backups) {
		if i > 0 && b.Started.Equal(j.result.GoodUntil) && b.Started.After(w.Started) && b.Stats.Disturbed >= leastBurst {
			j.result.GoodUntil = earlier.backups[i-1].Started
		}
	}
	return j.traceExtensions(ctx, slices.DeleteFunc(slices.Clone(changes), func(c itemChange) bool { return !c.retyped() }))
}

// traceExtensions goes back further, a day at a time, while items were given another
// extension in the same way. An attack may have begun before the window that caught it.
func (j *judgement) traceExtensions(ctx context.Context, retyped []itemChange) error {
	earlier, err := j.earlier(ctx)
	if err != nil || len(retyped) == 0 {
		return err
	}
	extensions := map[string]bool{}
	for _, c := range retyped {
		extensions[extension(c.now.name)] = true
	}
	unrelated := func(c itemChange) bool {
		return !c.retyped() || !extensions[extension(c.now.name)] && (!c.rewritten() || !strings.HasPrefix(c.now.name, c.was.name))
	}
	series := earlier.sinceLastIncident()
	for range traceDays {
		good := startedBy(series, j.result.GoodUntil)
		if good <= 0 {
			break
		}
		first := series[max(0, startedBy(series, series[good].Started.Add(-windowLength)))]
		changes, err := j.engine.compareBackups(ctx, first, series[good])
		changes = slices.DeleteFunc(changes, unrelated)
		if err != nil || len(changes) == 0 {
			return err
		}
		if err := j.goBackBefore(ctx, changes, first.Started, series[good].Started); err != nil {
			return err
		}
	}
	return nil
}

// goBackBefore sets GoodUntil to the last backup that has none of some changes. They were
// made after the backup that started at from, and up to the one at until.
func (j *judgement) goBackBefore(ctx context.Context, changes []itemChange, from, until time.Time) error {
	j.result.GoodUntil = from
	earlier, err := j.earlier(ctx)
	if err != nil {
		return err
	}
	candidates := earlier.between(from, until)
	first := sort.Search(len(candidates), func(i int) bool {
		whole := false
		if err == nil {
			whole, err = earlier.lacksAll(ctx, candidates[i], changes)
		}
		return !whole
	})
	if first > 0 {
		j.result.GoodUntil = candidates[first-1].Started
	}
	return err
}

// lacksAll reports whether a backup has each item as it was before its change.
func (p earlierBackups) lacksAll(ctx context.Context, b Saved, changes []itemChange) (bool, error) {
	t, err := p.engine.Open(ctx, b)
	if err != nil {
		return false, err
	}
	for _, c := range changes {
		at, err := t.Item(ctx, c.was.id)
		if err != nil || !raisesAlarm(at, p.traits) {
			return false, err
		}
		if then := (itemChange{c.was, stateOf(at, p.traits)}); then.rewritten() || then.retyped() {
			return false, nil
		}
	}
	return true, nil
}

// between returns the backups that started after from, up to until.
func (p earlierBackups) between(from, until time.Time) []Saved {
	first := startedBy(p.backups, from) + 1
	return p.backups[first:max(first, startedBy(p.backups, until)+1)]
}

// sinceLastIncident returns the backups after the last that raised an alarm or that a repair took.
func (p earlierBackups) sinceLastIncident() []Saved {
	for i, b := range slices.Backward(p.backups) {
		if b.Suspicious || b.PrecedesRepair() {
			return p.backups[i+1:]
		}
	}
	return p.backups
}

// startedBy returns the index of the last backup that had started by a time, or -1.
func startedBy(oldestFirst []Saved, t time.Time) int {
	for i := range slices.Backward(oldestFirst) {
		if !oldestFirst[i].Started.After(t) {
			return i
		}
	}
	return -1
}
