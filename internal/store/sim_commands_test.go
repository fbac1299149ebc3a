package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// simContents are few, so that a backup often stores what a deleted one had.
// The first is several blocks long.
var simContents = sync.OnceValue(func() (contents [][]byte) {
	noise := rand.NewChaCha8([32]byte{})
	for i := range 36 {
		size := 3000 + 400*i
		if i == 0 {
			size += store.MinBlockSize
		}
		contents = append(contents, make([]byte, size))
		_, _ = noise.Read(contents[i]) // It never fails.
	}
	return contents
})

var simPaths = []string{"a", "b", "folder/c", "folder/d"}

// simFiles is a resource: for each path, the number of one of simContents.
type simFiles map[string]int

// simSource lists all its files, and the engine takes the unchanged from the base.
type simSource struct {
	files simFiles
	// breaksAt is a path that ends the run, which then leaves a checkpoint.
	breaksAt string
	// begins is called when the run has read the catalog.
	begins func()
}

func (s simSource) Changes(_ context.Context, _ source.Base, emit func(source.Collection) error) (source.Summary, error) {
	if s.begins != nil {
		s.begins()
	}
	folders := []source.Collection{{ID: source.RootID, Complete: true}, {ID: "folder", Current: &source.Place{Name: "folder"}, Complete: true}}
	for _, name := range slices.Sorted(maps.Keys(s.files)) {
		item := source.Item{
			Entry:     backup.Entry{ID: name, Name: path.Base(name), Kind: backup.File, Version: fmt.Sprint(s.files[name])},
			BlockSize: store.MinBlockSize,
			Open: func(context.Context, *backup.Entry) (io.ReadCloser, error) {
				if name == s.breaksAt {
					return nil, source.Fatal(errors.New("the source broke down"))
				}
				return io.NopCloser(bytes.NewReader(simContents()[s.files[name]])), nil
			},
		}
		folder := &folders[0]
		if path.Dir(name) != "." {
			folder = &folders[1]
		}
		folder.Items = append(folder.Items, item)
	}
	return source.Summary{Full: true}, errors.Join(emit(folders[0]), emit(folders[1]))
}

// edit changes a resource, or puts it back as it once was.
func (w *world) edit(resource int) simFiles {
	past := w.resources[resource]
	files := simFiles{}
	switch {
	case len(past) == 0:
		for _, name := range simPaths {
			files[name] = w.random.IntN(len(simContents()))
		}
	case w.random.IntN(5) == 0:
		files = past[max(0, len(past)-1-w.random.IntN(8))]
	default:
		maps.Copy(files, past[len(past)-1])
		for range w.random.IntN(4) {
			files[simPaths[w.random.IntN(len(simPaths))]] = w.random.IntN(len(simContents()))
		}
	}
	w.resources[resource] = append(past, files)
	return files
}

// backUp takes one or two resources. Any machine may back up any of them.
func (w *world) backUp() command {
	var jobs []engine.Job
	// Each backup carries this name, so one that was never reported can be checked too.
	name := fmt.Sprint(len(w.processes) + 1)
	for _, resource := range w.random.Perm(len(w.resources))[:1+w.random.IntN(6)/5] {
		from := simSource{files: w.edit(resource)}
		if w.random.IntN(8) == 0 {
			from.breaksAt = simPaths[len(simPaths)-1]
			from.files = maps.Clone(from.files)
			from.files[from.breaksAt] = w.random.IntN(len(simContents()))
		}
		id := simResource(resource)
		w.given[name+id] = from.files
		jobs = append(jobs, engine.Job{Source: backup.Files, ResourceID: id, Resource: id, From: from})
	}
	return func(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
		for i, job := range jobs {
			from := job.From.(simSource)
			from.begins = func() {
				p.calling.Lock()
				defer p.calling.Unlock()
				w.begun[name+job.ResourceID] = true
			}
			jobs[i].From = from
		}
		results, err := e.Backup(ctx, jobs, engine.BackupOptions{Name: name, Resources: 1, Parallel: 1, CheckpointEvery: time.Hour})
		for _, b := range results {
			if b.Status != backup.Complete {
				err = errors.Join(err, fmt.Errorf("%s is %s: %v", b.Resource, b.Status, b.Errors))
			}
		}
		return func() {
			for _, b := range results {
				if b.Status == backup.Complete {
					w.reportedComplete(p, b.ID)
					w.heldFromNowOn(b.ID, b.ResourceID)
				}
			}
		}, err
	}
}

// removing runs a command that may delete some backups from now on.
func (p *simProcess) removing(backups []engine.Saved, remove func() error) (func(), error) {
	p.calling.Lock()
	fates := p.world.aboutToDelete(p, backups)
	p.calling.Unlock()
	began := p.now()
	if err := remove(); err != nil {
		return nil, err
	}
	return func() { p.world.reportedDeleted(fates, began) }, nil
}

func (w *world) prune(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	plan, err := e.PlanPruneIn(ctx, engine.Policy{Last: w.keepLast}, engine.Scope{})
	if err != nil {
		return nil, err
	}
	var doomed []engine.Saved
	for _, verdict := range plan.Remove {
		doomed = append(doomed, verdict.Saved)
	}
	return p.removing(doomed, func() error { return e.ApplyPrune(ctx, plan) })
}

// deleteResource also takes the newest backup, on which a running one may build.
func deleteResource(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	list, err := e.List(ctx, engine.Query{Resources: []string{simResource(p.random.IntN(simResources))}})
	if err != nil {
		return nil, err
	}
	return p.removing(list, func() error { return e.Delete(ctx, list...) })
}

func undelete(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	list, err := e.ListDeleted(ctx, engine.Query{})
	if err != nil || len(list) == 0 {
		return nil, errors.Join(err, engine.ErrNoBackup)
	}
	id := list[p.random.IntN(len(list))].ID
	p.calling.Lock()
	confirm := p.world.aboutToUndelete(id)
	p.calling.Unlock()
	if _, err := e.Undelete(ctx, engine.Query{ID: id}); err != nil {
		return nil, err
	}
	return confirm, nil
}

var errNotSound = errors.New("it found damage")

func verify(repair bool) command {
	return func(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
		began := p.now()
		v, err := e.Verify(ctx, engine.VerifyOptions{ReadPercent: float64(100 * p.random.IntN(2)), Repair: repair})
		if err != nil || v.OK {
			return nil, err
		}
		if p.world.indexOutdated && len(v.Affected)+len(v.Vanished)+len(v.Index)+len(v.Records) == 0 {
			return nil, nil
		}
		err = fmt.Errorf("%w: %+v", errNotSound, v)
		return func() { p.world.reportedDamage(p, began, err) }, err
	}
}

func maintain(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
	_, err := e.Maintain(ctx)
	return nil, err
}

func maintainWithoutWalk(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	report, err := e.Repo().SimMaintainWithoutWalk(ctx)
	if err != nil || report.Collected {
		return nil, err
	}
	return func() { p.world.counts["garbage left"]++ }, nil
}

func maintainNow(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	p.calling.Lock()
	p.world.hasty = append(p.world.hasty, p)
	p.world.endPromises()
	p.calling.Unlock()
	_, err := e.MaintainNow(ctx)
	return nil, err
}

// planDay gives each machine its commands. Most start within one minute of the
// night, as they do from cron, so their calls interleave.
func (w *world) planDay(midnight time.Duration) {
	when := func() time.Duration {
		if w.random.IntN(2) == 0 {
			return midnight + 2*time.Hour + between(w.random, 0, 10*time.Second)
		}
		return midnight + between(w.random, 0, day)
	}
	for _, m := range w.machines {
		for _, c := range []struct {
			name   string
			chance float64
			make   func() command
		}{
			{"backup", 0.55, w.backUp},
			{"prune", 0.25, func() command { return w.prune }},
			{"delete", 0.06, func() command { return deleteResource }},
			{"undelete", min(0.12, float64(w.undeleteFor)), func() command { return undelete }},
			{"verify", 0.02, func() command { return verify(false) }},
			{"repair", 0.04, func() command { return verify(true) }},
			{"maintenance", 0.35, func() command { return maintain }},
			{"maintenance --now", w.hastyChance, func() command { return maintainNow }},
		} {
			if w.random.Float64() < c.chance {
				w.at(when(), func() { w.start(m, c.name, w.climate.draw(w.random), c.make()) })
			}
		}
		if w.delaysGarbage && w.random.IntN(2) == 0 {
			w.at(when(), func() { w.start(m, "maintenance as needed", w.climate.draw(w.random), maintainWithoutWalk) })
		}
		if w.random.IntN(12) == 0 {
			w.at(when(), func() { w.damageCache(m) })
		}
	}
	w.planLegalDay(when)
	if w.losesIndexFiles && w.random.IntN(20) == 0 {
		w.at(when(), w.loseIndexFile)
	}
	if slices.Contains(w.climate.faults, falseNotFound) && w.random.IntN(12) == 0 {
		w.at(when(), w.hidePack)
	}
	w.at(midnight+day, w.audit)
}
