package rollback_test

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// eachSeed churns a drive, backs it up as the goal, and churns it again.
func eachSeed(t *testing.T, seeds int, check func(w *world, seed uint64, before []graphtest.Entry)) {
	t.Parallel()
	var (
		h *sourcetest.Harness
		w *world
	)
	for seed := range uint64(testenv.Seeds(seeds)) {
		if seed%100 == 0 {
			h = sourcetest.New(t)
			w = newWorld(t, h)
		}
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w.t = t
			w.newUser(h)
			w.SetFeed(graphtest.Awkward(seed))
			w.Churn(seed, 40)
			w.mark()
			before := w.Tree()
			w.Churn(seed, 5+int(seed%40))
			check(w, seed, before)
		})
	}
}

// wantNothingLost requires every item to exist still, and every file that the
// goal lacks to have its content.
func wantNothingLost(w *world, goal, damaged []graphtest.Entry) {
	w.t.Helper()
	old := map[string]bool{}
	for _, e := range goal {
		old[e.ID] = true
	}
	for _, e := range damaged {
		if now, exists := w.Stat("id:" + e.ID); !exists || !old[e.ID] && now.Content.String() != e.Content.String() {
			w.t.Fatalf("%q was lost", e.Path)
		}
	}
}

func wantTheGoal(w *world, goal, damaged []graphtest.Entry) {
	w.t.Helper()
	rest, _ := split(w.Drive)
	rest.Want(w.t, w.then)
	wantNothingLost(w, goal, damaged)
	wantSameFiles(w, goal)
}

func TestAnyChangesAreRolledBackAndThatCanBeUndone(t *testing.T) {
	eachSeed(t, 20, func(w *world, _ uint64, before []graphtest.Entry) {
		damaged, damage, undo := w.Tree(), contents(w.Drive), w.backUp()
		needed := 0
		for _, was := range before {
			if now, exists := w.Stat("id:" + was.ID); !was.IsDir() && (!exists || now.Content.String() != was.Content.String()) {
				needed++
			}
		}
		if uploads := w.rollBack(); uploads > needed {
			w.t.Fatalf("%d uploads for %d files that were changed or deleted", uploads, needed)
		}
		wantTheGoal(w, before, damaged)

		w.goal, w.then = undo, damage
		rolledBack := w.Tree()
		w.rollBack()
		wantTheGoal(w, damaged, rolledBack)
	})
}

func TestARollbackThatKeepsBeingCutShortGetsThere(t *testing.T) {
	eachSeed(t, 12, func(w *world, seed uint64, before []graphtest.Entry) {
		damaged := w.Tree()
		for round := range 4 {
			plan := w.plan()
			ctx, cancel := context.WithCancel(w.t.Context())
			var writes atomic.Int64
			last := int64(seed*7+uint64(round))%9 + 1
			// The last write is carried out and never answered. Nothing later arrives.
			w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				switch {
				case writes.Load() >= last:
					cancel()
					return &graphtest.Fault{Reset: true}
				case r.Method != "GET" && writes.Add(1) == last:
					return &graphtest.Fault{Reset: true, Applied: true}
				}
				return nil
			})
			_, _ = w.try(ctx, plan) // It is meant to fail.
			cancel()
			w.tenant.ClearFaults()
		}
		w.rollBack()
		wantTheGoal(w, before, damaged)
	})
}

func TestARollbackOutlastsAFlakyService(t *testing.T) {
	eachSeed(t, 6, func(w *world, seed uint64, before []graphtest.Entry) {
		damaged, plan := w.Tree(), w.plan()
		flaky := w.tenant.Flaky(0.1, seed)
		wantProblems(w.t, w.apply(plan).Errors)
		flaky.Remove()
		wantTheGoal(w, before, damaged)
	})
}

func TestAnyFolderCanBeRolledBackAlone(t *testing.T) {
	eachSeed(t, 10, func(w *world, seed uint64, before []graphtest.Entry) {
		var tops []string
		for _, e := range before {
			if e.IsDir() && !strings.Contains(e.Path, "/") {
				tops = append(tops, e.Path)
			}
		}
		if len(tops) == 0 {
			w.t.Skip("the drive had no folder")
		}
		folder, damaged := tops[int(seed)%len(tops)], w.Tree()
		w.rollBack(folder)
		within := func(c testenv.Contents) testenv.Contents {
			maps.DeleteFunc(c, func(path, _ string) bool { return !strings.HasPrefix(path, folder+"/") })
			return c
		}
		within(contents(w.Drive)).Want(w.t, within(w.then))
		wantNothingLost(w, before, damaged)
	})
}
