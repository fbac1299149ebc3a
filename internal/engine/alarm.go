package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// limit is passed by a count that reaches both a number and a share.
type limit struct{ least, percent int64 }

// People seldom change extensions in bulk, so few are enough. They do edit and
// delete, and the smaller the resource, the larger the share of a normal day.
var (
	retypedLimits   = []limit{{20, 1}, {500, 0}}
	disturbedLimits = []limit{{20, 90}, {50, 25}, {500, 5}}
)

func passes(limits []limit, count, of int64) bool {
	return slices.ContainsFunc(limits, func(l limit) bool { return count >= l.least && count*100 >= of*l.percent })
}

// harm counts what became of the items of a base. An item may be both rewritten
// and retyped, and is then disturbed once.
type harm struct{ rewritten, retyped, deleted, disturbed int64 }

// reason says why the harm to a base of so many items is unusual, or "".
func (h harm) reason(items int64) string {
	switch {
	case passes(retypedLimits, h.retyped, items):
		return fmt.Sprintf("%d of %d items got another extension", h.retyped, items)
	case !passes(disturbedLimits, h.disturbed, items):
		return ""
	case h.deleted == h.disturbed:
		return fmt.Sprintf("%d of %d items were deleted", h.deleted, items)
	case h.rewritten == h.disturbed:
		return fmt.Sprintf("%d of %d items were rewritten", h.rewritten, items)
	}
	return fmt.Sprintf("%d of %d items were rewritten, deleted or given another extension", h.disturbed, items)
}

// counted is the harm that a backup's counts show.
func counted(s backup.Stats) harm { return harm{s.Changed, s.Retyped, s.Deleted, s.Disturbed} }

// worstCase is the most harm that they allow. What was deleted may have been
// copied under another extension, and a move may have been into the bin.
func worstCase(s backup.Stats) harm {
	h := counted(s)
	h.retyped += min(s.Deleted, s.Added) + s.Moved
	h.disturbed += s.Moved
	return h
}

// judgement is the alarm's look at one run.
type judgement struct {
	*run
	written   *tree.Tree
	leavesOut func([]string) bool
	// repaired says that changes which would have raised an alarm undo an earlier harm.
	repaired bool
	// loaded is nil until earlier has been called, which an ordinary backup does not.
	loaded *earlierBackups
}

// raiseAlarm flags the run's backup if it differs from its base, or from the start of a
// window, as after an attack or an accident. Only unusual counts are looked into.
func (r *run) raiseAlarm(ctx context.Context, written *tree.Tree, summary source.Summary) {
	b, j := r.result, &judgement{run: r, written: written, leavesOut: summary.LeavesOut}
	r.watch = r.carryWatch(ctx)
	err := j.judgeChange(ctx)
	if b.Alarm == "" && !j.repaired {
		err = errors.Join(err, j.judgeWindows(ctx))
	}
	if err != nil {
		// The backup is worth more than the verdict.
		r.engine.log.Warn("the alarm could not make all its comparisons", "resource", b.Resource, "error", err)
	}
	if j.repaired {
		// A window that began amid the damage would not see its return.
		r.watch = watch{}
	}
	b.Alarm = joinReasons(b.Alarm, summary.Alarms)
	if b.Alarm != "" {
		r.watch = watch{}
		j.flag(ctx)
	}
}

// judgeChange judges the backup against its base.
func (j *judgement) judgeChange(ctx context.Context) error {
	stats, items := j.changes.stats, j.previous.Stats.Items
	if worstCase(stats).reason(items) == "" {
		return nil
	}
	changes, err := compareItems(ctx, j.base, j.written, j.engine.Traits(j.job.Source), j.leavesOut)
	if err == nil && harmOf(changes).reason(items) == "" {
		return nil
	}
	if err == nil {
		changes, err = j.withoutRepairs(ctx, changes, j.previous.Started)
	}
	if err != nil {
		// The counts err towards alarm.
		j.result.Alarm = counted(stats).reason(items)
		return err
	}
	reason := harmOf(changes).reason(items)
	if reason == "" {
		j.repaired = true
		return nil
	}
	j.result.Alarm = reason + blame(changes)
	return j.traceBurst(ctx, changes)
}

// flag marks the backup as suspicious, and names the last good one.
func (j *judgement) flag(ctx context.Context) {
	b := j.result
	b.Suspicious = true
	if b.GoodUntil.IsZero() || b.GoodUntil.Equal(j.previous.Started) {
		b.GoodUntil, b.LastGood = time.Time{}, b.Base
	}
	earlier, err := j.earlier(ctx)
	if err != nil {
		return // Whoever lists the backup works the last good one out again.
	}
	if good := startedBy(earlier.backups, b.GoodUntil); !b.GoodUntil.IsZero() && (good < 0 || !earlier.backups[good].Started.Equal(b.GoodUntil)) {
		b.Alarm += "; the last backup before that had been deleted, and may still be undeleted"
	}
	series := append(slices.Clone(earlier.backups), Saved{Backup: *b})
	settleAlarms(series, earlier.cleared)
	b.LastGood = cmp.Or(series[len(series)-1].LastGood, b.LastGood)
}

func (j *judgement) earlier(ctx context.Context) (earlierBackups, error) {
	if j.loaded != nil {
		return *j.loaded, nil
	}
	catalog, err := j.engine.repo.Catalog(ctx)
	if err != nil {
		return earlierBackups{}, err
	}
	resource := Resource{j.job.Source, j.job.ResourceID}
	j.loaded = &earlierBackups{
		engine: j.engine, backups: seriesOf(catalog, map[Resource]bool{resource: true})[resource],
		cleared: clearedIn(catalog), recoveries: readRecoveries(catalog)[resource], traits: j.engine.Traits(j.job.Source),
	}
	return *j.loaded, nil
}

// withoutRepairs takes the changes since the backup that started at a time.
func (j *judgement) withoutRepairs(ctx context.Context, changes []itemChange, since time.Time) ([]itemChange, error) {
	earlier, err := j.earlier(ctx)
	if err != nil {
		return nil, err
	}
	return earlier.withoutRepairs(ctx, changes, since)
}

func (j *judgement) compareWith(ctx context.Context, root store.ObjectID, later *tree.Tree) ([]itemChange, error) {
	start, err := tree.Open(ctx, j.engine.repo, root)
	if err != nil {
		return nil, err
	}
	return compareItems(ctx, start, later, j.engine.Traits(j.job.Source), j.leavesOut)
}

// joinReasons makes one line of the counts' reason, if there is one, and the first few of the source's.
func joinReasons(ofCounts string, ofSource []string) string {
	const most = 10
	reasons := slices.Clone(ofSource[:min(len(ofSource), most)])
	if len(ofSource) > most {
		reasons = append(reasons, fmt.Sprintf("and %d more", len(ofSource)-most))
	}
	if ofCounts != "" {
		reasons = slices.Insert(reasons, 0, ofCounts)
	}
	return names.Printable(strings.Join(reasons, "; "))
}
