package store_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

var (
	simFirst = flag.Uint64("sim.first", 1, "the first seed of the simulation")
	simSeeds = flag.Uint64("sim.seeds", testenv.Sample[uint64](3, 10), "how many seeds the simulation runs")
	simStory = flag.String("sim.story", "", "a folder for the story of each seed")
)

const simDays = 60

// TestSimulation has three machines share a repository for 60 days, under every
// fault that docs/internals/safety.md allows for.
func TestSimulation(t *testing.T) {
	// A seed fixes the commands and their faults. One thread and seeded names keep the
	// rest close, but Go's maps and scheduler still vary the order of a process's calls.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	cryptotest.SetGlobalRandom(t, 0)
	keys, keyFile, err := store.NewSimKeys(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	counts, seeds := map[string]int{}, *simSeeds
	for seed := *simFirst; seed < *simFirst+seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, seed)
			w := newWorld(seed, keys, keyFile, t.TempDir())
			w.addsHolds, w.erases, w.delaysGarbage, w.shrinks = seed%2 == 0, seed%4 >= 2, seed%3 == 1, seed%5 >= 3
			w.live()
			for what, n := range w.counts {
				counts[what] += n
			}
			if w.violation != nil {
				t.Errorf("seed %d: %v", seed, w.violation)
			}
			if *simStory != "" {
				testenv.Check(t, os.WriteFile(filepath.Join(*simStory, fmt.Sprint(seed, ".txt")), []byte(strings.Join(w.story, "\n")), 0o600))
			}
		})
	}
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%9d %s", counts[what], what)
	}
	// A simulation in which nothing is ever deleted would show nothing.
	for _, what := range slices.Concat(faultNames[:], []string{"backup", "undelete", "repair", "restore", "hold", "held backup", "release", "erase", "garbage left", "shrunk index", "delete p", "delete q", "delete xn", "put xs", "put xz.abandoned"}) {
		if counts[what] == 0 && seeds >= 10 && !t.Failed() {
			t.Errorf("no seed came to this: %s", what)
		}
	}
}

func newWorld(seed uint64, keys store.SimKeys, keyFile []byte, dir string) *world {
	random := rand.New(rand.NewPCG(seed, 1))
	w := &world{
		keys: keys, random: random, bucket: &bucket{files: map[blob.ID]*version{}},
		hidden: map[blob.ID]bool{}, yielded: make(chan struct{}), climate: newClimate(random), counts: map[string]int{},
		truth: truth{
			undeleteFor: pick(random, 0, 0, 0, day, 2*day, engine.DefaultUndeleteFor), keepLast: pick(random, 1, 1, 2),
			hastyChance: pick(random, 0, 0.03, 0.2), losesIndexFiles: random.IntN(4) == 0,
			epochFiles: pick(random, 3, 3, 8, 0), given: map[string]simFiles{}, fates: map[string]*fate{},
			holds: map[string]*simHold{}, begun: map[string]bool{}, erased: map[erased]bool{}, mayBeErased: map[erased]bool{},
		},
	}
	w.bucket.put(format.KopiaRepositoryBlobID, keyFile, 0)
	for _, name := range []string{"one", "two", "three"} {
		w.machines = append(w.machines, &simMachine{name, filepath.Join(dir, name), between(random, -5*time.Minute, 5*time.Minute)})
	}
	return w
}

func (w *world) live() {
	for d := range time.Duration(simDays) {
		w.planDay(d * day)
	}
	w.runOut()
	w.audit()
	for _, step := range []func() error{w.recover, w.purge, w.freeEverything} {
		if w.violation == nil {
			w.violate(step())
		}
	}
}

// nights runs maintenance without faults, at the longest of its waits.
func (w *world) nights(n int) error {
	for range n {
		w.now += 8 * day
		if err := w.calmly(maintain); err != nil {
			return fmt.Errorf("maintenance fails without any fault: %w", err)
		}
	}
	return nil
}

// recover shows that the faults have left nothing that needs a person, unless an
// index file was truly lost.
func (w *world) recover() error {
	w.now += day
	if w.indexHarmed {
		if err := w.calmly(repairLostIndex); err != nil {
			return fmt.Errorf("the repair: %w", err)
		}
		w.indexHarmed = false
	}
	for _, m := range w.machines {
		w.damageCache(m)
		if err := w.calmlyOn(m, w.checkBackups); err != nil {
			return fmt.Errorf("with the cache of %s, %w", m.name, err)
		}
	}
	if err := w.nights(2); err != nil {
		return err
	}
	if err := w.calmly(verify(false)); err != nil {
		return fmt.Errorf("the verification: %w", err)
	}
	if err := w.aside(w.checkBackups); err != nil {
		return err
	}
	return w.calmly(releaseHolds)
}

// repairLostIndex lets the repair miss batches of records, but no backup. The lost
// index file may have been the only one to say that those batches were merged.
func repairLostIndex(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
	v, err := e.Verify(ctx, engine.VerifyOptions{Repair: true})
	if err == nil && len(v.Affected)+len(v.Vanished)+len(v.Index) > 0 {
		err = fmt.Errorf("%w: %v, %v, %v", errNotSound, v.Affected, v.Vanished, v.Index)
	}
	return nil, err
}

// freeEverything deletes all backups, so that whatever stays is garbage.
func (w *world) freeEverything() error {
	w.now += 31 * day
	err := w.calmly(func(ctx context.Context, _ *simProcess, e *engine.Engine) (func(), error) {
		catalog, err := e.Repo().Catalog(ctx)
		if err != nil {
			return nil, err
		}
		if catalog.SimHasShrunk() {
			w.counts["shrunk index"]++
		}
		list, err := e.List(ctx, engine.Query{})
		if err == nil {
			err = e.Delete(ctx, list...)
		}
		if err != nil {
			return nil, err
		}
		// This drops the checkpoints that nobody has resumed.
		plan, err := e.PlanPruneIn(ctx, engine.Policy{Last: 1}, engine.Scope{})
		if err != nil {
			return nil, err
		}
		return nil, e.ApplyPrune(ctx, plan)
	})
	if err == nil {
		err = w.nights(5)
	}
	if err != nil {
		return err
	}
	// The records of the last verification and of erasures stay, with their spare and the
	// copies that they replaced.
	var packs int64
	for _, file := range w.bucket.list("") {
		switch kind := kindOfFile(file.BlobID); kind {
		case "p", "q":
			packs += file.Length
		case "s", "xz.probe.", "xz.mended.", "tidemark.lease.", "tidemark.running.", "tidemark.roster.":
			return fmt.Errorf("the file %s is never removed", file.BlobID)
		}
	}
	if packs > 24<<10+int64(len(w.mayBeErased))*256 {
		return fmt.Errorf("%d bytes of packs are left without any backup: %v", packs, slices.Concat(w.bucket.list("p"), w.bucket.list("q")))
	}
	return nil
}
