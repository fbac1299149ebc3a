package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

const copySimDays = 30

// TestSimulationWithACopy adds to TestSimulation's world a second storage and two machines
// that copy to it. They meet every fault that the others do, on both storages.
func TestSimulationWithACopy(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	cryptotest.SetGlobalRandom(t, 0)
	keys, keyFile, err := store.NewSimKeys(t.Context())
	testenv.Check(t, err)
	// A seed takes longer here, so there are half as many.
	counts, seeds := map[string]int{}, (*simSeeds+1)/2
	var all []uint64
	for seed := *simFirst; seed < *simFirst+seeds; seed++ {
		all = append(all, seed)
	}
	if *simFirst == 1 && seeds < 120 && testenv.Sample(false, true) {
		// In 120 only a cache completes a backup. In 123 a take-over meets a pack of which the
		// index has forgotten all but the mark of a batch.
		all = append(all, 120, 123)
	}
	for _, seed := range all {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, seed)
			dir := t.TempDir()
			w := newCopyWorld(newWorld(seed, keys, keyFile, dir), dir)
			w.live()
			for what, n := range w.counts {
				counts[what] += n
			}
			if w.violation != nil {
				t.Errorf("seed %d: %v", seed, w.violation)
			}
			if *simStory != "" {
				testenv.Check(t, os.WriteFile(filepath.Join(*simStory, fmt.Sprint("copy-", seed, ".txt")), []byte(strings.Join(w.story, "\n")), 0o600))
			}
		})
	}
	for _, what := range []string{"copy", "copy with a fault", "restore from the copy", "restore of a kept backup", "pack removed from the copy", "file removed to make room", "take-over"} {
		t.Logf("%9d %s", counts[what], what)
		if counts[what] == 0 && seeds >= 5 && !t.Failed() {
			t.Errorf("no seed came to this: %s", what)
		}
	}
}

// copyWorld is a world with a copy.
type copyWorld struct {
	*world
	place   *bucket
	delay   time.Duration
	copiers []*simMachine
	// promised has the backups that the copy has listed or has reported as copied. undeletedAt
	// says when each was last known to have met no deletion.
	promised    map[string]bool
	undeletedAt map[string]time.Duration
	// hurried are the runs that may drop any deleted backup.
	hurried []*simProcess
	changed bool
	// sawLoss says that a run was misled into taking a backup for lost.
	sawLoss bool
}

func newCopyWorld(w *world, dir string) *copyWorld {
	c := &copyWorld{
		world: w, place: &bucket{files: map[blob.ID]*version{}}, delay: pick(w.random, 0, day, 3*day, 6*day),
		promised: map[string]bool{}, undeletedAt: map[string]time.Duration{},
	}
	w.addsHolds, w.erases = w.random.IntN(3) == 0, w.random.IntN(3) == 0
	w.shrinks = w.random.IntN(3) == 0
	c.copiers = []*simMachine{w.machines[0], {"four", filepath.Join(dir, "four"), between(w.random, -5*time.Minute, 5*time.Minute)}}
	return c
}

func (w *copyWorld) live() {
	for d := range time.Duration(copySimDays) {
		w.planDay(d * day)
		w.planCopies(d * day)
	}
	w.runOut()
	w.auditCopy()
	for _, step := range []func() error{w.recover, w.catchUp, w.freeEverything, w.emptyCopy} {
		if w.violation == nil {
			w.violate(step())
		}
	}
}

func (w *copyWorld) planCopies(midnight time.Duration) {
	for _, m := range w.copiers {
		if w.random.IntN(2) == 0 {
			continue
		}
		when := midnight + pick(w.random, 2*time.Hour+between(w.random, 0, 20*time.Second), between(w.random, 0, day))
		opts := store.CopyOptions{Accept: w.random.IntN(2) == 0, Now: w.random.IntN(25) == 0}
		full := w.random.IntN(6) == 0
		w.at(when, func() { w.start(m, "copy", w.copyWeather(), w.copy(opts, full)) })
	}
	if w.random.IntN(12) == 0 {
		w.at(midnight, func() { w.damageCache(w.copiers[1]) })
	}
	w.at(midnight+day, w.auditCopy)
}

// copyWeather also aims at the calls that matter most to a copy.
func (w *copyWorld) copyWeather() weather {
	if w.random.IntN(4) > 0 {
		return w.climate.draw(w.random)
	}
	kind := pick(w.random, []callKind{{"put", "xz.copied."}, {"put", "xz.copied."}, {"put", "p"}, {"put", "xn"}, {"delete", "p"}, {"delete", "q"}, {"delete", "xn"}}...)
	return weather{aimed: []aimedFault{{pick(w.random, pausesBefore, pausesAfter, landsLate, landsTwice, killed), kind, 1}}}
}

// copy with full finds no room for a pack of data.
func (w *copyWorld) copy(opts store.CopyOptions, full bool) command {
	opts.Delay, opts.Parallel = w.delay, 1
	// The process has not read anything yet.
	var due []string
	for id, f := range w.fates {
		if f.kept && !f.awaitsUndeletion && !w.indexHarmed {
			due = append(due, id)
		}
	}
	return func(ctx context.Context, p *simProcess, e *engine.Engine) (func(), error) {
		if opts.Now {
			p.calling.Lock()
			w.hurried = append(w.hurried, p)
			p.calling.Unlock()
		}
		report, err := e.Repo().CopyInto(ctx, copyBackend{p, w, full}, opts)
		if errors.Is(err, syscall.ENOSPC) {
			return func() { w.counts["file removed to make room"] += report.Remove.Files }, err
		} else if err != nil {
			return func() {
				if !p.metFault && p.now().Sub(report.Started) < time.Hour && !w.indexHarmed && !strings.Contains(err.Error(), "keep changing") {
					w.violate(fmt.Errorf("a copy fails without any fault: %w", err))
				}
			}, err
		}
		return func() {
			w.tell("  %s reports %d backups, %d kept, damage %v, withheld %v", p, report.Backups, len(report.Kept), report.Damage, report.Withheld)
			w.sawLoss = w.sawLoss || slices.ContainsFunc(report.Kept, func(b store.KeptBackup) bool { return b.Lost })
			if p.metFault {
				w.counts["copy with a fault"]++
				return
			}
			if len(report.Damage)+len(report.Withheld) > 0 {
				w.reportedDamage(p, report.Started, fmt.Errorf("a copy reports %v and withholds %v", report.Damage, report.Withheld))
				return
			}
			for _, id := range due {
				w.promised[id] = w.promised[id] || len(w.fates[id].deleters) == 0 && !w.indexHarmed
			}
		}, nil
	}
}

// atCopy runs a command on a clone of the copy.
func (w *copyWorld) atCopy(work ...command) error {
	clone := &world{keys: w.keys, random: rand.New(rand.NewPCG(0, 0)), bucket: w.place.clone(), now: w.now, yielded: make(chan struct{}), counts: map[string]int{}}
	for _, step := range work {
		if err := clone.calmly(step); err != nil {
			return err
		}
		clone.now += day
	}
	return nil
}

// auditCopy checks the invariant of the copy, and now and then what a take-over would leave.
func (w *copyWorld) auditCopy() {
	for id, f := range w.fates {
		if len(f.deleters) == 0 {
			w.undeletedAt[id] = w.now
		}
	}
	if !w.changed || !w.place.opens() || w.violation != nil {
		return
	}
	w.changed = false
	if err := w.atCopy(w.checkCopy); err != nil {
		w.violate(fmt.Errorf("in the copy, %w", err))
	}
	if w.random.IntN(8) == 0 && w.violation == nil {
		if err := w.tryTakeOver(); err != nil {
			w.violate(fmt.Errorf("after a take-over, %w", err))
		}
	}
}

// mustHave reports whether the copy has to list a backup that it was known to have.
func (w *copyWorld) mustHave(id string) bool {
	if len(w.fateOf(id).deleters) == 0 {
		return true
	}
	since, known := w.undeletedAt[id]
	hurried := slices.ContainsFunc(w.hurried, func(p *simProcess) bool { return !p.settled() || p.now().After(simStart.Add(since-time.Hour)) })
	// The hour is for the machines' clocks.
	return known && !hurried && w.now < since+w.delay-time.Hour
}

func (w *copyWorld) checkCopy(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
	if !e.Repo().IsCopy() {
		return nil, errors.New("the place opens as a repository")
	}
	listed, err := w.restoreListed(ctx, e)
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(w.promised)) {
		if w.promised[id] && !listed[id] && w.mustHave(id) {
			return nil, goneError{id: id}
		}
	}
	for id := range listed {
		w.promised[id] = true
		w.counts["restore from the copy"]++
		if w.fateOf(id).deleted {
			w.counts["restore of a kept backup"]++
		}
	}
	return nil, nil
}

// restoreListed allows a backup to be as it was before an erasure, or after it.
func (w *copyWorld) restoreListed(ctx context.Context, e *engine.Engine) (map[string]bool, error) {
	list, err := e.List(ctx, engine.Query{})
	if err != nil {
		return nil, err
	}
	lenient := &world{truth: truth{given: w.given, mayBeErased: w.mayBeErased}}
	listed := map[string]bool{}
	for _, b := range list {
		want, err := lenient.expected(ctx, e, b)
		if err == nil {
			err = restoresAs(ctx, e, b, want)
		}
		if err != nil {
			return nil, fmt.Errorf("backup %s does not restore: %w", b.ID, err)
		}
		listed[b.ID] = true
	}
	return listed, nil
}

// tryTakeOver returns to any time that the copy offers.
func (w *copyWorld) tryTakeOver() error {
	var before map[string]bool
	share := w.random.Float64() * 2
	takeOver := func(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
		info, err := e.Repo().CopyInfo(ctx)
		if err != nil {
			return nil, err
		}
		asOf := ""
		if share < 1 && !info.Time.IsZero() {
			asOf = info.Earliest.Add(time.Duration(share * float64(max(0, info.Time.Sub(info.Earliest))))).Format(time.RFC3339Nano)
		}
		before, err = w.restoreListed(ctx, e)
		if err != nil {
			return nil, err
		}
		plan, err := e.Repo().TakeOverOpen(ctx, asOf)
		w.tell("a take-over as of %q gives %+v", asOf, plan)
		// An erased backup comes back under another ID.
		maps.DeleteFunc(before, func(id string, _ bool) bool { return len(w.fateOf(id).replacers) > 0 })
		for _, b := range plan.Incomplete {
			if before[b.ID] {
				return nil, fmt.Errorf("backup %s is called incomplete", b.ID)
			}
		}
		return nil, err
	}
	check := func(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
		listed, err := w.restoreListed(ctx, e)
		if err != nil {
			return nil, err
		}
		for _, id := range slices.Sorted(maps.Keys(before)) {
			if !listed[id] {
				if _, err := e.Undelete(ctx, engine.Query{ID: id}); err != nil {
					return nil, fmt.Errorf("backup %s is neither listed nor undeletable: %w", id, err)
				}
			}
		}
		_, err = w.restoreListed(ctx, e)
		return nil, err
	}
	w.counts["take-over"]++
	return w.atCopy(takeOver, verifyFully, maintain, maintain, check, verifyFully)
}

func verifyFully(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
	v, err := e.Verify(ctx, engine.VerifyOptions{ReadPercent: 100})
	if err == nil && !v.OK {
		err = fmt.Errorf("%w: %+v", errNotSound, v)
	}
	return nil, err
}

// catchUp shows that the faults have left nothing that the next run does not put right.
func (w *copyWorld) catchUp() error {
	// A copy reports the packs that an outdated index offers, as a verification does.
	if w.indexOutdated {
		if err := w.calmly(repairLostIndex); err != nil {
			return fmt.Errorf("the repair: %w", err)
		}
	}
	if err := w.calmlyOn(w.copiers[1], w.copy(store.CopyOptions{}, false)); err != nil {
		return fmt.Errorf("the copy fails once the faults have stopped: %w", err)
	}
	return errors.Join(w.atCopy(w.checkCopy, verifyFully), w.tryTakeOver())
}

// emptyCopy comes when the original has no backup left.
func (w *copyWorld) emptyCopy() error {
	for range 2 {
		// Only what the original has lost needs a person's word.
		if err := w.calmly(w.copy(store.CopyOptions{Accept: true, DropLost: w.losesIndexFiles || w.sawLoss}, false)); err != nil {
			return fmt.Errorf("the last copy: %w", err)
		}
		w.now += w.delay + time.Hour
	}
	if extra := slices.DeleteFunc(w.place.packs(), func(id blob.ID) bool { return w.bucket.files[id] != nil }); len(extra) > 0 {
		return fmt.Errorf("the copy never removes %v", extra)
	}
	return nil
}

// copyBackend is a process's way to the copy.
type copyBackend struct {
	*simProcess
	world *copyWorld
	full  bool
}

// callName gives all states one kind of call.
func callName(id blob.ID) blob.ID {
	if generation, found := strings.CutPrefix(string(id), "xz.copied."); found {
		return blob.ID("xz.copied." + strings.ReplaceAll(generation, ".", "-"))
	}
	return id
}

func (b copyBackend) PutBlob(_ context.Context, id blob.ID, data blob.Bytes, _ blob.PutOptions) error {
	if b.full && kindOfFile(id) == "p" {
		return syscall.ENOSPC
	}
	var content bytes.Buffer
	if _, err := data.WriteTo(&content); err != nil {
		return err
	}
	return b.change("put", callName(id), func() {
		b.world.place.put(id, content.Bytes(), b.world.now)
		b.world.changed = true
	})
}

func (b copyBackend) DeleteBlob(_ context.Context, id blob.ID) error {
	return b.change("delete", callName(id), func() {
		if kind := kindOfFile(id); kind == "p" || kind == "q" {
			b.world.counts["pack removed from the copy"]++
		}
		b.world.place.remove(id, b.world.now)
		b.world.changed = true
	})
}

func (b copyBackend) GetMetadata(_ context.Context, id blob.ID) (found blob.Metadata, err error) {
	err = b.call("stat", callName(id), func(c *call) error {
		file := b.world.place.files[id]
		if file == nil || c.isUnder(falseNotFound) {
			return blob.ErrBlobNotFound
		}
		found = file.Metadata
		return nil
	})
	return found, err
}

func (b copyBackend) GetBlob(_ context.Context, id blob.ID, offset, length int64, out blob.OutputBuffer) error {
	return b.call("get", callName(id), func(c *call) error {
		file := b.world.place.files[id]
		if file == nil || c.isUnder(falseNotFound) {
			return blob.ErrBlobNotFound
		}
		data := file.data
		if length >= 0 {
			if offset < 0 || offset+length > file.Length {
				return blob.ErrInvalidRange
			}
			data = data[offset : offset+length]
		}
		if len(data) > 0 && c.isUnder(wrongBytes) {
			data = garble(&c.random, data, length < 0)
		}
		out.Reset()
		_, err := out.Write(data)
		return err
	})
}

func (b copyBackend) ListBlobs(_ context.Context, prefix blob.ID, visit func(blob.Metadata) error) error {
	var files []blob.Metadata
	err := b.call("list", prefix, func(c *call) error {
		switch {
		case c.isUnder(emptyListing):
		case c.isUnder(staleListing):
			files = b.world.place.listAsOf(prefix, b.world.now-c.delay().longest)
		default:
			files = b.world.place.list(prefix)
		}
		return nil
	})
	for i := 0; err == nil && i < len(files); i++ {
		err = visit(files[i])
	}
	return err
}
