package engine

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const (
	// maxWaiting bounds the finished backups, and so the locks, that wait for a commit.
	maxWaiting = 250
	// maxStoredProblems keeps the Backup model small.
	maxStoredProblems = 20
)

// committer saves the checkpoints and the finished backups of all resources together.
// Each commit adds an index file that every later run has to read, so their number must
// not grow with the number of resources.
type committer struct {
	engine *Engine
	done   func(backup.Backup)
	// abort ends all runs once the repository cannot be written.
	abort context.CancelCauseFunc

	wake, stop, stopped chan struct{}

	// committing lets one commit run at a time, and reporting one outcome be reported.
	committing chan struct{}
	reporting  sync.Mutex

	mu      sync.Mutex
	active  map[*run]bool
	waiting []*run
}

func (e *Engine) startCommitter(ctx context.Context, abort context.CancelCauseFunc, opts BackupOptions) *committer {
	c := &committer{
		engine: e, done: opts.Done, abort: abort, active: map[*run]bool{},
		committing: make(chan struct{}, 1), wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	// An interrupted run still commits what it has.
	ctx = context.WithoutCancel(ctx)
	go func() {
		defer close(c.stopped)
		ticker := time.NewTicker(opts.CheckpointEvery)
		defer ticker.Stop()
		for last := false; !last; {
			select {
			case <-ticker.C:
			case <-c.wake:
			case <-c.stop:
				last = true
			}
			c.commit(ctx)
		}
	}()
	return c
}

func (c *committer) commitSoon() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *committer) begin(r *run) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.active[r] = true
}

func (c *committer) end(r *run) {
	if r.unchanged {
		c.mu.Lock()
		delete(c.active, r)
		c.mu.Unlock()
		c.report(r)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.active, r)
	c.waiting = append(c.waiting, r)
	if len(c.waiting) == maxWaiting {
		c.commitSoon()
	}
}

// finish commits the rest, once all runs have ended.
func (c *committer) finish() {
	close(c.stop)
	<-c.stopped
}

func (c *committer) commit(ctx context.Context) {
	c.committing <- struct{}{}
	defer func() { <-c.committing }()
	c.mu.Lock()
	active, ended := slices.Collect(maps.Keys(c.active)), c.waiting
	c.waiting = nil
	c.mu.Unlock()

	err := c.save(ctx, active, ended)
	if err != nil {
		c.abort(err)
	}
	for _, r := range ended {
		if r.err != nil {
			r.fail(r.err)
		} else if err != nil {
			r.fail(err)
		}
		c.report(r)
	}
}

// report passes on an outcome that is final.
func (c *committer) report(r *run) {
	r.unlock()
	c.reporting.Lock()
	defer c.reporting.Unlock()
	r.done(*r.result)
	if c.done != nil {
		c.done(*r.result)
	}
}

func (c *committer) save(ctx context.Context, active, ended []*run) error {
	if err := c.declareParts(ctx, ended); err != nil {
		return err
	}
	var add []store.Addition
	for _, r := range ended {
		if r.err != nil {
			active = append(active, r)
			continue
		}
		model, err := r.backupRecord()
		if err != nil {
			return err
		}
		add = append(add, model)
		if r.erasures != nil {
			learnt, err := r.erasures.learntRecords()
			if err != nil {
				return err
			}
			add = append(add, learnt...)
		}
	}
	for _, r := range active {
		checkpoint, err := r.checkpoint(ctx)
		if err != nil {
			return err
		}
		add = append(add, checkpoint...)
	}
	// Without records there may still be chunks of a large item to make durable.
	err := c.engine.repo.Commit(ctx, add, nil)
	refused, onlySome := errors.AsType[store.Refused](err)
	if err != nil && !onlySome {
		return err
	}
	c.warnOfNewRules(ctx, ended)
	for _, r := range ended {
		if why := refused[r.result.ID]; why != nil {
			r.err = outcome.CommitRefused.Errorf("%w", why)
		}
	}
	return nil
}

// declareParts keeps out the programs that would lose an item's parts when they rewrite its
// folder. It comes before the first backup that has any.
func (c *committer) declareParts(ctx context.Context, ended []*run) error {
	first := slices.IndexFunc(ended, func(r *run) bool { return r.err == nil && r.storesParts })
	if first < 0 {
		return nil
	}
	newer, err := c.engine.repo.AddFeatures(ctx, store.PartsFeatures)
	b := ended[first].result
	if newer {
		b.Warnings = slices.Insert(b.Warnings, 0, backup.Problem{Message: "this is the first backup with earlier versions, exact forms or pictures of posts, " +
			"so the repository now has format 2, which older releases refuse: upgrade every machine that uses it"})
	}
	return err
}

// warnOfNewRules is for a first backup that was under way when a rule for everyone was
// made. That erasure could not know the resource, so the commit has not refused it.
func (c *committer) warnOfNewRules(ctx context.Context, ended []*run) {
	first := slices.DeleteFunc(slices.Clone(ended), func(r *run) bool { return r.err != nil || r.history.base != nil })
	if len(first) == 0 {
		return
	}
	repo := c.engine.repo
	catalog, err := repo.Catalog(ctx)
	var book ruleBook
	if err == nil {
		book, err = readRules(catalog)
	}
	if err != nil {
		c.engine.log.Warn("could not look for erasures that were made during the backup", "error", err)
		return
	}
	for _, r := range first {
		for _, rule := range book.covering(repo, Resource{r.job.Source, r.job.ResourceID}, r.job.Tenant) {
			if !slices.Contains(r.result.ErasureRules, rule.ID) {
				r.result.Status = backup.Partial
				r.result.Errors = append(r.result.Errors, backup.Problem{Message: "erasure " + rule.ID + " was made while this backup ran, so it may hold erased items: run that erasure again"})
			}
		}
	}
}

// backupRecord returns the record that makes the run a backup.
func (r *run) backupRecord() (store.Addition, error) {
	record := r.newRecord(store.Backup, r.root)
	record.Time = r.recordTime()
	r.result.ID, r.result.Snapshot = record.ID, record.Snapshot

	stored := *r.result
	stored.Errors = stored.Errors[:min(len(stored.Errors), maxStoredProblems)]
	stored.Warnings = stored.Warnings[:min(len(stored.Warnings), maxStoredProblems)]
	stored.Accepted = stored.Accepted[:min(len(stored.Accepted), maxStoredProblems)]
	var err error
	record.Data, err = json.Marshal(storedBackup{stored, r.watch})
	addition := store.Addition{
		Record: record, Totals: stored.Stats.Totals, Writer: r.writer, Erasures: r.history.erasures,
		Replaces: slices.Concat(r.history.checkpoints, r.journal.saved, r.history.damage),
	}
	if r.previous != nil {
		addition.Base = &r.previous.Record
	}
	return addition, err
}
