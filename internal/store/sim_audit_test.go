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
	"strings"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const simResources = 2

// truth is what the users of a world know, without asking the repository.
type truth struct {
	// These are the seed's settings.
	undeleteFor                time.Duration
	keepLast                   int
	epochFiles                 int
	hastyChance                float64
	losesIndexFiles            bool
	addsHolds, erases, shrinks bool
	// delaysGarbage has some runs of maintenance leave the garbage for later.
	delaysGarbage bool

	// resources has every state of each resource, and given what each run was given.
	resources [simResources][]simFiles
	given     map[string]simFiles
	fates     map[string]*fate
	holds     map[string]*simHold
	// begun has the runs that have begun to read their resource. erased has what erasures
	// have reported, and mayBeErased what they have tried.
	begun               map[string]bool
	erased, mayBeErased map[erased]bool
	// hasty are the runs of maintenance --now, which may free any deleted backup.
	hasty []*simProcess
	// indexHarmed says that a backup may need a repair before it restores.
	indexHarmed bool
	// indexOutdated says that a file of the index has landed after a purge has stopped looking
	// out for it. A verification may then miss packs that no backup needs, until a repair.
	indexOutdated bool
	// unaudited says that something has changed since the last audit.
	unaudited bool
	violation error
}

// fate is what has been promised of one backup.
type fate struct {
	// kept says that it has to be listed, and has to restore.
	kept bool
	// reported says that its run has called it complete.
	reported bool
	// replacers are the erasures that have tried to change it. awaitsUndeletion says that
	// it was undeleted during one, and so may be among the deleted until the next maintenance.
	replacers        []*simProcess
	awaitsUndeletion bool
	// calm says that the process that made it met no fault, and that none has undeleted it.
	calm bool
	// undeletable is how long it has to stay whole although it is deleted.
	undeletable time.Time
	deleters    []*simProcess
	// deleted says that a deletion was reported, and wanted that someone has tried to undo one.
	deleted, wanted bool
}

func (w *world) fateOf(id string) *fate {
	if w.fates[id] == nil {
		w.fates[id] = &fate{}
	}
	return w.fates[id]
}

func unsettled(p *simProcess) bool { return !p.settled() }

func (w *world) reportedComplete(p *simProcess, id string) {
	w.tell("  backup %s is complete", id)
	// Another process may have seen it and deleted it before this one could say so.
	f := w.fateOf(id)
	f.kept, f.calm, w.unaudited = len(f.deleters) == 0, !p.metFault && len(f.replacers) == 0, true
	f.reported = true
}

// aboutToDelete returns the backups that this process is the first to delete.
func (w *world) aboutToDelete(p *simProcess, backups []engine.Saved) (first []*fate) {
	for _, b := range backups {
		w.tell("  %s is to delete %s", p, b.ID)
		f := w.fateOf(b.ID)
		if f.kept && !slices.ContainsFunc(w.hasty, unsettled) {
			first = append(first, f)
		}
		// A deletion that meets a hold undeletes its backups, whoever else has deleted them.
		f.wanted = f.wanted || w.addsHolds && len(f.deleters) > 0
		f.kept, f.calm, f.deleters = false, false, append(f.deleters, p)
	}
	return first
}

func (w *world) reportedDeleted(fates []*fate, began time.Time) {
	for _, f := range fates {
		// A replacement that lands after a deletion outlasts it.
		f.deleted, f.wanted = true, f.wanted || slices.ContainsFunc(f.replacers, unsettled)
		if len(f.deleters) == 1 && (len(w.hasty) == 0 || w.hasty[len(w.hasty)-1].now().Before(began.Add(-time.Hour))) && !slices.ContainsFunc(w.hasty, unsettled) {
			// The hour is for the machines' clocks.
			f.undeletable = began.Add(w.undeleteFor - time.Hour)
		}
	}
}

func (w *world) endPromises() {
	for _, f := range w.fates {
		f.undeletable = time.Time{}
	}
}

// aboutToUndelete returns what to call if the undeletion is reported as done.
func (w *world) aboutToUndelete(id string) func() {
	f := w.fateOf(id)
	f.wanted = true
	deleters, contested := len(f.deleters), slices.ContainsFunc(f.deleters, unsettled)
	return func() {
		w.tell("  backup %s is undeleted", id)
		f.kept, w.unaudited = !contested && len(f.deleters) == deleters, true
		f.awaitsUndeletion = slices.ContainsFunc(f.replacers, unsettled)
	}
}

// reportedDamage allows a false alarm only from a process that was told one thing
// wrongly three times, or that was held up while backups came and went.
func (w *world) reportedDamage(p *simProcess, began time.Time, report error) {
	misled := slices.ContainsFunc(slices.Collect(maps.Values(p.wrongAnswers)), func(n int) bool { return n >= 3 })
	if !w.indexHarmed && !misled && p.now().Sub(began) < time.Hour {
		w.violate(fmt.Errorf("nothing is lost, and yet %w", report))
	}
}

// changed is told of each write and deletion that lands.
func (w *world) changed(p *simProcess, verb string, id blob.ID) {
	kind := kindOfFile(id)
	if strings.Contains(kind, ".") && !strings.HasSuffix(kind, "ed.") {
		return
	}
	w.tell("    %s: %s %s", p, verb, id)
	if (w.erases || w.shrinks) && verb == "put" && kind[0] == 'x' && w.now-p.began > store.ForgottenMemory {
		w.indexOutdated = true
	}
	w.counts[verb+" "+strings.TrimSuffix(kind, ".")]++
	w.unaudited = true
}

// aside runs a command on a copy of the repository, from a calm machine without
// a cache, so that looking changes nothing.
func (w *world) aside(work command) (err error) {
	copied := &world{
		keys: w.keys, random: rand.New(rand.NewPCG(0, 0)), bucket: w.bucket.clone(), now: w.now,
		yielded: make(chan struct{}), counts: map[string]int{},
	}
	return copied.calmly(work)
}

// calmly runs a command to its end, without a fault and without a cache.
func (w *world) calmly(work command) error { return w.calmlyOn(&simMachine{name: "calm"}, work) }

func (w *world) calmlyOn(m *simMachine, work command) error {
	var opened bool
	var failure error
	w.start(m, "a calm command", weather{}, func(ctx context.Context, p *simProcess, e *engine.Engine) (report func(), _ error) {
		report, failure = work(ctx, p, e)
		opened = true
		return report, failure
	})
	w.runOut()
	if !opened {
		return errors.New("the repository does not open")
	}
	return failure
}

// audit checks the invariant.
func (w *world) audit() {
	if !w.unaudited || w.violation != nil {
		return
	}
	w.unaudited = false
	err := w.aside(w.checkBackups)
	if lost, isGone := errors.AsType[goneError](err); isGone && w.indexHarmed {
		w.violate(w.aside(lost.isNamed))
	}
	if err != nil && w.indexHarmed {
		err = w.aside(func(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
			if _, err := e.Verify(ctx, engine.VerifyOptions{Repair: true}); err != nil {
				return nil, fmt.Errorf("the repair failed: %w", err)
			}
			return w.checkBackups(ctx, p, e)
		})
	}
	w.violate(err)
}

func (w *world) violate(err error) {
	if err != nil && w.violation == nil {
		w.violation = fmt.Errorf("on day %.1f, %w", w.now.Hours()/24, err)
		w.tell("VIOLATION: %v", err)
	}
}

// goneError says that a backup which has to be listed is not.
type goneError struct {
	id   string
	calm bool
}

func (g goneError) Error() string { return "backup " + g.id + " is gone" }

// isNamed checks that the loss does not go unnoticed. A status only reads the rosters,
// so it may miss a backup whose process met a fault, or that a repair has named.
func (g goneError) isNamed(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
	named := func(b store.Brief) bool { return b.ID == g.id }
	catalog, err := e.Repo().Catalog(ctx)
	if err != nil {
		return nil, err
	}
	givenUp := len(catalog.Records(store.GivenUpRecord, nil)) > 0
	if vanished, err := e.Repo().Vanished(ctx); g.calm && !givenUp && !slices.ContainsFunc(vanished, named) {
		return nil, errors.Join(err, fmt.Errorf("%w, and a status does not say so", g))
	}
	if v, err := e.Verify(ctx, engine.VerifyOptions{}); !slices.ContainsFunc(v.Vanished, named) {
		return nil, errors.Join(err, fmt.Errorf("%w, and a verification does not say so", g))
	}
	return nil, nil
}

// checkBackups restores each backup that was promised, and each that is listed.
func (w *world) checkBackups(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
	list, err := e.List(ctx, engine.Query{})
	if err != nil {
		return nil, err
	}
	found := map[string]bool{}
	for _, b := range list {
		found[b.ID] = true
	}
	listed := maps.Clone(found)
	deleted, err := e.ListDeleted(ctx, engine.Query{})
	if err != nil {
		return nil, err
	}
	held, err := w.checkHolds(ctx, e, list, deleted)
	if err != nil {
		return nil, err
	}
	for _, d := range deleted {
		f := w.fateOf(d.ID)
		if p.now().Before(f.undeletable) || f.kept && f.awaitsUndeletion {
			found[d.ID], list = true, append(list, d.Saved)
		} else if _, err := w.expected(ctx, e, d.Saved); err != nil && !errors.Is(err, store.ErrDamaged) {
			return nil, fmt.Errorf("backup %s can be undeleted: %w", d.ID, err)
		}
	}
	list = append(list, held...)
	for _, id := range slices.Sorted(maps.Keys(w.fates)) {
		switch f := w.fates[id]; {
		case f.kept && !listed[id] && (!f.awaitsUndeletion || !found[id]):
			return nil, goneError{id, f.calm}
		case f.deleted && !f.wanted && listed[id] && !w.losesIndexFiles:
			return nil, fmt.Errorf("backup %s was deleted and is back", id)
		case p.now().Before(f.undeletable) && !found[id]:
			return nil, fmt.Errorf("backup %s cannot be undeleted", id)
		}
	}
	for _, b := range list {
		want, err := w.expected(ctx, e, b)
		if err == nil {
			err = restoresAs(ctx, e, b, want)
		}
		if err != nil {
			return nil, fmt.Errorf("backup %s does not restore: %w", b.ID, err)
		}
		w.counts["restore"]++
	}
	return nil, nil
}

func restoresAs(ctx context.Context, e *engine.Engine, b engine.Saved, want simFiles) error {
	target := simTarget{want: want, seen: new(sync.Map)}
	report, err := e.Restore(ctx, b, target, engine.RestoreOptions{Parallel: 1})
	if err != nil || len(report.Errors) > 0 {
		return errors.Join(err, fmt.Errorf("%v", report.Errors))
	}
	for name := range want {
		if _, seen := target.seen.Load(name); !seen {
			return fmt.Errorf("it lacks %s", name)
		}
	}
	return nil
}

// simTarget is a folder that compares what it is given.
type simTarget struct {
	path string
	want simFiles
	seen *sync.Map
}

func (t simTarget) Root(context.Context, source.Stored) (source.Folder, error) { return t, nil }
func (simTarget) Close(context.Context) (source.Result, error)                 { return source.Result{}, nil }

func (t simTarget) Subfolder(_ context.Context, folder source.Stored) (source.Folder, error) {
	t.path = path.Join(t.path, folder.Name)
	return t, nil
}

func (t simTarget) Put(ctx context.Context, item source.Stored) (source.Result, error) {
	body, err := item.Open(ctx)
	if err != nil {
		return source.Result{}, err
	}
	defer body.Close()
	var content bytes.Buffer
	if _, err := io.Copy(&content, body); err != nil {
		return source.Result{}, err
	}
	name := path.Join(t.path, item.Name)
	if number, wanted := t.want[name]; !wanted || !bytes.Equal(content.Bytes(), simContents()[number]) {
		return source.Result{}, fmt.Errorf("%s has the wrong content", name)
	}
	t.seen.Store(name, true)
	return source.Result{}, nil
}
