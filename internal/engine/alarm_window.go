package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// The limits of the alarm are meant for a day's changes, so a window lasts a day at most.
// One opens every half day, so that any twelve hours lie within one of them. Backups that
// are further apart than that have no window, and are judged each by itself.
const (
	windowLength = 24 * time.Hour
	windowEvery  = windowLength / 2
)

func (w window) left(now time.Time) time.Duration { return time.Unix(w.Ends, 0).Sub(now) }

func (w window) bound() harm { return harm{retyped: w.Retyped, disturbed: w.Disturbed} }

// add counts a backup in. An item's copy under another extension may come in one backup,
// and its deletion in another.
func (w *window) add(s backup.Stats) {
	w.Disturbed += s.Disturbed + s.Moved
	w.Retyped = min(w.Disturbed, w.Retyped+s.Moved+s.Deleted+s.Added)
}

// carryWatch returns the watch of the run's backup, before its changes are judged.
func (r *run) carryWatch(ctx context.Context) watch {
	b, base := r.result, r.previous
	next := watchOf(*base)
	if base.Suspicious {
		next = watch{Alarm: base.ID}
	}
	if next.Alarm != "" && !base.PrecedesRepair() && r.alarmStands(ctx, next.Alarm) {
		return watch{Alarm: next.Alarm}
	}
	if len(b.NewlyExcluded) > 0 {
		return watch{}
	}
	open := slices.DeleteFunc(next.Windows, func(w window) bool { return w.left(b.Started) < 0 || next.Erasures != r.history.erasures })
	if len(open) == 0 || open[len(open)-1].left(b.Started) < windowEvery {
		ends := cmp.Or(b.BaseCurrent, base.Started).Add(windowLength)
		w := window{Root: base.Record.Root, Started: base.Started, Items: base.Stats.Items, Ends: ends.Unix()}
		if w.left(b.Started) >= windowEvery {
			open = append(open, w)
		}
	}
	if len(open) == 0 {
		return watch{}
	}
	for i := range open {
		open[i].add(r.changes.stats)
	}
	return watch{Windows: open, Erasures: r.history.erasures}
}

// alarmStands reports whether a backup's alarm is open, and recent enough that more harm
// would belong to the same incident. In doubt it is not, which errs towards alarm.
func (r *run) alarmStands(ctx context.Context, id string) bool {
	catalog, err := r.engine.repo.Catalog(ctx)
	if err != nil {
		return false
	}
	flagged := catalog.Records(store.Backup, func(record *store.Record) bool { return record.ID == id })
	return len(flagged) > 0 && r.result.Started.Sub(flagged[0].Time) <= sameIncident && !clearedIn(catalog)[id]
}

// judgeWindows raises the alarm if the harm within a window is unusual.
func (j *judgement) judgeWindows(ctx context.Context) error {
	for i := range j.watch.Windows {
		w := &j.watch.Windows[i]
		if w.Started.Equal(j.previous.Started) || w.bound().reason(w.Items) == "" {
			continue
		}
		changes, err := j.changesIn(ctx, w, j.written)
		if err != nil {
			return err
		}
		found := harmOf(changes)
		w.Disturbed, w.Retyped = found.disturbed, found.retyped
		if found.reason(w.Items) == "" {
			continue
		}
		changes, err = j.withoutRepairs(ctx, changes, w.Started)
		if err != nil {
			return err
		}
		reason := harmOf(changes).reason(w.Items)
		if reason == "" {
			j.repaired = true
			return nil
		}
		j.result.Alarm, j.result.GoodUntil = reason+" over several backups"+blame(changes), w.Started
		return j.traceWindow(ctx, *w, changes)
	}
	return nil
}

// changesIn compares a window's start with a later tree. If the start's data is gone, the
// oldest backup that is left of the window takes its place.
func (j *judgement) changesIn(ctx context.Context, w *window, later *tree.Tree) ([]itemChange, error) {
	changes, err := j.compareWith(ctx, w.Root, later)
	if !errors.Is(err, store.ErrDamaged) {
		return changes, err
	}
	earlier, loadErr := j.earlier(ctx)
	if loadErr != nil {
		return nil, loadErr
	}
	left := earlier.between(w.Started, j.previous.Started)
	if len(left) == 0 {
		return nil, err
	}
	w.Root, w.Started, w.Items = left[0].Record.Root, left[0].Started, left[0].Stats.Items
	return j.compareWith(ctx, w.Root, later)
}

// notable reports whether harm is well on its way to an alarm. Changes of extension are
// rare enough for a quarter of the way to count.
func (h harm) notable(items int64) bool {
	return passes(retypedLimits, min(4*h.retyped, items), items) || passes(disturbedLimits, min(2*h.disturbed, items), items)
}

// keepWindowStart keeps the backup that an alarm would lead back to, if one is building up.
// It has to come after the rules of the policy, since it costs a comparison.
func (e *Engine) keepWindowStart(ctx context.Context, oldestFirst []Saved, now time.Time, kept reasons) error {
	newest := oldestFirst[len(oldestFirst)-1]
	for _, w := range watchOf(newest).Windows {
		i := slices.IndexFunc(oldestFirst, func(b Saved) bool { return b.Started.Equal(w.Started) })
		if i < 0 || w.left(now) < 0 || !w.bound().notable(w.Items) {
			continue
		}
		// The change of a single backup has had its verdict.
		start := oldestFirst[i]
		if kept[start.ID] != nil || newest.Base == start.ID {
			continue
		}
		changes, err := e.compareBackups(ctx, start, newest)
		if err != nil && !errors.Is(err, store.ErrDamaged) {
			return err
		}
		if err != nil || harmOf(changes).notable(w.Items) {
			kept.add(start.ID, "the last before changes that may yet raise an alarm")
		}
	}
	return nil
}

func (e *Engine) compareBackups(ctx context.Context, earlier, later Saved) ([]itemChange, error) {
	old, oldErr := e.Open(ctx, earlier)
	now, nowErr := e.Open(ctx, later)
	if err := errors.Join(oldErr, nowErr); err != nil {
		return nil, err
	}
	return compareItems(ctx, old, now, e.Traits(earlier.Source), nil)
}
