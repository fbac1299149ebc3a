package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// DefaultItems is the size of a sample.
	DefaultItems = 20
	// MaxItemBytes is the size of the largest item in a sample.
	MaxItemBytes = 1 << 30

	// Each resource has to be listed in full, so a sample comes from a few.
	spread       = 4
	maxResources = 12
)

// Options say what to compare.
type Options struct {
	Items int
	// Backups are those to choose from. Of several of one resource, the last counts.
	Backups []engine.Saved
	// Drivers, with Env, reach what the backups were made from.
	Drivers driver.Set
	Env     *driver.Env
	// Record has the repository keep the result, also if it is good.
	Record bool
}

// Run makes a drill. Give it an engine with no cache. What differed in the last
// drill is compared again, so that a luckier sample does not hide it.
func Run(ctx context.Context, e *engine.Engine, opts Options) (Result, error) {
	repo := e.Repo()
	result := Result{Started: repo.Now(), Differences: []Finding{}, Errors: []Finding{}}
	last, err := Last(ctx, repo)
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return result, err
	}
	differed := map[engine.Resource][]string{}
	if last != nil {
		for _, f := range last.Differences {
			key := engine.Resource{Source: f.Source, ID: f.ResourceID}
			differed[key] = append(differed[key], f.ItemID)
		}
	}

	queue, listed := order(opts.Backups, differed), 0
	for i, saved := range queue {
		again, left := differed[engine.ResourceOf(&saved.Record)], opts.Items-result.Compared
		if again == nil && (left <= 0 || listed >= maxResources) {
			break
		}
		c := comparison{engine: e, saved: saved, driver: opts.Drivers.Of(saved.Source), env: opts.Env}
		turns := max(1, min(spread-result.Resources, len(queue)-i))
		err := c.run(ctx, max(0, (left+turns-1)/turns), again, &result)
		switch {
		case ctx.Err() != nil:
			return result, context.Cause(ctx)
		case errors.Is(err, driver.ErrOutOfReach), errors.Is(err, source.ErrAbsent), errors.Is(err, source.ErrUnavailable):
			continue
		case errors.Is(err, store.ErrDamaged):
			result.Differences = append(result.Differences, c.finding(err))
		case source.IsFatal(err):
			return result, err
		case err != nil:
			result.Errors = append(result.Errors, c.finding(err))
		}
		listed++
	}

	result.Finished = repo.Now()
	faults := len(result.Differences) + len(result.Errors)
	result.OK = result.Compared > 0 && faults == 0
	if !repo.ReadOnly() && (len(result.Differences) > 0 || opts.Record && result.Compared+faults > 0) {
		if err := save(ctx, repo, result); err != nil {
			return result, fmt.Errorf("store the result of the restore drill: %w", err)
		}
	}
	return result, nil
}

// order shuffles one backup of each resource, with those first in which items differed.
func order(backups []engine.Saved, differed map[engine.Resource][]string) []engine.Saved {
	newest := map[engine.Resource]engine.Saved{}
	for _, saved := range backups {
		newest[engine.ResourceOf(&saved.Record)] = saved
	}
	queue := slices.DeleteFunc(slices.Collect(maps.Values(newest)), func(s engine.Saved) bool { return s.Stats.Items == 0 })
	rand.Shuffle(len(queue), func(i, j int) { queue[i], queue[j] = queue[j], queue[i] })
	slices.SortStableFunc(queue, func(a, b engine.Saved) int {
		return cmp.Compare(len(differed[engine.ResourceOf(&b.Record)]), len(differed[engine.ResourceOf(&a.Record)]))
	})
	return queue
}
