package engine

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const (
	// maxNamedProblems bounds what is kept for each affected backup.
	maxNamedProblems = 1000
	// rememberedParts bounds the cache of sound parts to twice this many, at some 60
	// bytes each. A part that is forgotten is checked again.
	rememberedParts  = 1 << 20
	treeCheckWorkers = 16
)

// treeChecker checks trees. A sound folder, page, shard or large item is checked once
// however many backups share it. A damaged one is visited for each, to name it.
type treeChecker struct {
	repo        *store.Repo
	checker     *store.Checker
	workerSlots chan struct{}
	sound       tree.Cache[tree.Key, checkResult]
}

func newTreeChecker(repo *store.Repo, checker *store.Checker) *treeChecker {
	return &treeChecker{repo: repo, checker: checker, workerSlots: make(chan struct{}, treeCheckWorkers), sound: tree.Cache[tree.Key, checkResult]{Limit: rememberedParts}}
}

// checkResult sums the hashes of the places in a part of a tree or of an index. If a tree
// and its index have equal sums, the index has every entry and no other.
type checkResult struct {
	items, folders uint64
	// damaged says that something in the part was reported.
	damaged bool
}

func (r *checkResult) add(other checkResult) {
	r.items, r.folders, r.damaged = r.items+other.items, r.folders+other.folders, r.damaged || other.damaged
}

func hashPlace(p tree.Place) uint64 {
	var short [128]byte
	sum := sha256.Sum256(append(append(append(short[:0], p.Key[:]...), p.Parent[:]...), p.Name...))
	return binary.LittleEndian.Uint64(sum[:])
}

// once returns check's result, from the cache if the part was found sound before.
func (t *treeChecker) once(part string, check func() checkResult) checkResult {
	found, _ := t.sound.Get(tree.KeyOf(part), func() (checkResult, error) {
		found := check()
		if found.damaged {
			return found, store.ErrDamaged // The error only keeps it out of the cache.
		}
		return found, nil
	})
	return found
}

// runAll adds up the results of checks, and runs them side by side while workers are free.
func (t *treeChecker) runAll(checks []func() checkResult) (total checkResult) {
	results := make([]checkResult, len(checks))
	var running sync.WaitGroup
	for i, check := range checks {
		select {
		case t.workerSlots <- struct{}{}:
			running.Go(func() {
				results[i] = check()
				<-t.workerSlots
			})
		default:
			results[i] = check()
		}
	}
	running.Wait()
	for _, result := range results {
		total.add(result)
	}
	return total
}

// backupCheck is the check of one backup.
type backupCheck struct {
	*treeChecker
	tree *tree.Tree
	// stop ends the check with an error that is not damage.
	stop context.CancelCauseFunc

	problemCount atomic.Int64
	mu           sync.Mutex
	problems     []backup.Problem
}

func (t *treeChecker) checkBackup(ctx context.Context, record store.Record, hasSnapshot bool) (AffectedBackup, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	c := &backupCheck{treeChecker: t, stop: stop}
	if !hasSnapshot {
		c.report("", "its snapshot was deleted with another program, so its data is no longer protected")
	}
	saved, err := Decode(record)
	if c.wasRead(ctx, "", "its record", err) && c.open(ctx, record.Root) {
		c.checkTree(ctx, saved.Stats.Totals)
	}
	slices.SortFunc(c.problems, func(a, b backup.Problem) int {
		return cmp.Or(strings.Compare(a.Path, b.Path), strings.Compare(a.Message, b.Message))
	})
	return AffectedBackup{
		ID: record.ID, Source: record.Source, Resource: record.Resource, Started: record.Time,
		Problems: slices.Compact(c.problems), ProblemCount: int(c.problemCount.Load()), record: record,
	}, context.Cause(ctx)
}

func (c *backupCheck) report(path, message string) checkResult {
	if c.problemCount.Add(1) <= maxNamedProblems {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.problems = append(c.problems, backup.Problem{Path: names.UTF8(path), Message: message})
	}
	return checkResult{damaged: true}
}

// wasRead reports whether err, from reading some objects, is nil. If err is damage, it
// reports the problem and has the checker find out which of their contents are lost.
func (c *backupCheck) wasRead(ctx context.Context, path, what string, err error, objects ...store.ObjectID) bool {
	switch {
	case err == nil:
		return true
	case !errors.Is(err, store.ErrDamaged):
		c.stop(err)
		return false
	}
	for _, id := range objects {
		if blameErr := c.checker.Blame(ctx, id); blameErr != nil {
			c.stop(blameErr)
		}
		// The checker names the file, where kopia's error names its own layers.
		if _, why := c.checker.Object(ctx, id); errors.Is(why, store.ErrDamaged) {
			err = why
		}
	}
	c.report(path, what+" cannot be read: "+store.Problem(err))
	return false
}

// expect reports a disagreement unless ok.
func (c *backupCheck) expect(ok bool, path, message string) checkResult {
	if ok {
		return checkResult{}
	}
	return c.report(path, message)
}

var unreadable = checkResult{damaged: true}

// open reads the directories at the top of a snapshot, and the tree's root.
func (c *backupCheck) open(ctx context.Context, root store.ObjectID) bool {
	const what = "the backup as a whole"
	top, err := tree.ReadLinks(ctx, c.repo, root)
	if !c.wasRead(ctx, "", what, err, root) {
		return false
	}
	detailsDir := top[tree.DetailsDir].Object
	details, err := tree.ReadLinks(ctx, c.repo, detailsDir)
	if !c.wasRead(ctx, "", what, err, detailsDir) {
		return false
	}
	c.tree, err = tree.Open(ctx, c.repo, root)
	if !c.wasRead(ctx, "", what, err, details["root.json"].Object) {
		return false
	}
	link, _ := c.tree.Root.Dir.Link("root")
	c.expect(top[tree.DataDir].Object == c.tree.Root.Object && details[link.Name].Object == link.Object,
		"", "the snapshot does not lead to the folders that its details name")

	_, err = c.tree.State(ctx)
	c.wasRead(ctx, "", "the state for the next backup", err, top[tree.StateDir].Object)
	return true
}

// checkTree checks the tree, and the record and the state against it.
func (c *backupCheck) checkTree(ctx context.Context, recorded backup.Totals) {
	held := c.checkFolder(ctx, "", c.tree.Root, 0)
	c.checkTotals(recorded)
	state, err := c.tree.State(ctx)
	if err != nil {
		return // open has reported it.
	}
	c.checkSourceState(ctx, state)
	items, folders := c.checkShard(ctx, state.Items, 0), c.checkShard(ctx, state.Folders, 0)
	if !held.damaged && !items.damaged && !folders.damaged {
		c.expect(items.items == held.items && folders.items == held.folders, "", indexDisagrees)
	}
}

const indexDisagrees = "its index of ids disagrees with its folders"

func (c *backupCheck) checkTotals(recorded backup.Totals) {
	totals := c.tree.Root.Dir.Totals
	// The record's count of failures includes the root's own.
	totals.Failed = recorded.Failed
	c.expect(totals == recorded, "", "the totals in its record differ from those of its folders")
}

func (c *backupCheck) checkSourceState(ctx context.Context, state tree.State) {
	if state.Source == "" {
		return
	}
	c.once("state "+string(state.Source), func() checkResult {
		_, err := c.repo.ReadAll(ctx, state.Source)
		return checkResult{damaged: !c.wasRead(ctx, "", "the state for the next backup", err, state.Source)}
	})
}

// checkShard reads a part of an index. It sums the places in items, even those of folders.
func (c *backupCheck) checkShard(ctx context.Context, shard tree.Shard, depth int) checkResult {
	if shard.Object == "" {
		return checkResult{}
	}
	return c.once("shard "+string(shard.Object), func() (sum checkResult) {
		content, err := c.tree.Shard(ctx, shard)
		if !c.wasRead(ctx, "", "its index of ids", err, shard.Object) {
			return unreadable
		}
		for _, place := range content.Places {
			sum.items += hashPlace(place)
		}
		if !shard.Branch {
			return sum
		} else if depth > 2*len(tree.Key{}) {
			return c.report("", "its index of ids is too deep")
		}
		var checks []func() checkResult
		for _, child := range content.Children {
			checks = append(checks, func() checkResult { return c.checkShard(ctx, child, depth+1) })
		}
		return c.runAll(checks)
	})
}
