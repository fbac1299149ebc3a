package engine

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// The defaults of BackupOptions.
const (
	DefaultParallel        = 16
	DefaultResources       = 4
	DefaultCheckpointEvery = 45 * time.Second
	DefaultFullEvery       = 30 * 24 * time.Hour
)

// Damage is the kind of record that says a resource's newest backup has lost data. The
// next backup then checks each object before it reuses it, and removes the record.
const Damage store.Kind = "tidemark-damage"

// Job is one resource to back up.
type Job struct {
	// Source names the kind of resource, and ResourceID is its permanent ID.
	Source, ResourceID string
	// Resource is its name today.
	Resource string
	// Tenant or Host says whose it is, as in a Backup.
	Tenant, Host string
	// From reads the resource.
	From source.Source
	// ReadSince, if set, is when From began to look at the resource, ahead of the job. The backup
	// is dated then, since it may lack a later change.
	ReadSince time.Time
	// Required says that the user named the resource, and so has to hear if it is skipped.
	Required bool
	// Err, in place of From, says why the resource cannot be backed up.
	Err error
	// Poll, if set, has the job make no backup of a resource without changes.
	Poll *Poll
}

// Hash spreads resources evenly, the same way on every machine and release.
func (j Job) Hash() uint64 {
	sum := sha256.Sum256([]byte(j.Source + "\x00" + cmp.Or(j.ResourceID, j.Resource)))
	return binary.BigEndian.Uint64(sum[:])
}

// BackupOptions apply to all the jobs of a run. Zero values mean the defaults.
type BackupOptions struct {
	// Full lists every resource afresh. Apart from that, each is listed afresh
	// once per FullEvery, or never if that is negative.
	Full      bool
	FullEvery time.Duration

	Name, Description string

	// Resources are backed up side by side, with Parallel downloads each.
	Resources, Parallel int
	// CheckpointEvery is the most work that a crash loses.
	CheckpointEvery time.Duration

	Progress *Progress
	// Done is called for each job, one at a time, once its outcome is final.
	Done func(backup.Backup)
}

// Backup runs the jobs, starting them in order, and returns their outcomes in
// that order. One that fails does not stop the others. When ctx ends, what was
// finished is kept and the rest fails, with a checkpoint to carry on from.
func (e *Engine) Backup(ctx context.Context, jobs []Job, opts BackupOptions) ([]backup.Backup, error) {
	pass, err := e.BeginPass(ctx, jobs, opts)
	if err != nil {
		return nil, err
	}
	results := make([]backup.Backup, len(jobs))
	slots := make(chan struct{}, pass.opts.Resources)
	var running sync.WaitGroup
	for i, job := range jobs {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			pass.Run(pass.Context(), job, func(b backup.Backup) { results[i] = b })
		})
	}
	running.Wait()
	pass.End()
	return results, nil
}

// execute takes the run up to its commit.
func (r *run) execute(ctx context.Context) error {
	defer r.dropWorkingState()
	if err := cmp.Or(r.job.Err, context.Cause(ctx)); err != nil {
		return errors.Join(err, r.closeSource())
	}
	ctx, r.cancel = context.WithCancelCause(ctx)
	defer r.cancel(nil)

	summary, err := r.readChanges(ctx)
	closeErr := r.closeSource()
	if err != nil {
		return errors.Join(err, closeErr)
	}
	if closeErr != nil {
		summary.Errors = append(summary.Errors, backup.Problem{Message: r.engine.Explain(closeErr)})
	}
	if r.ruleWasLifted() {
		summary.Reported = nil // The items that return are none that the change feed has missed.
	}
	if err := r.applyRemovals(ctx, summary.Reported); err != nil {
		return err
	}
	r.unchanged, err = r.confirmBase(ctx, summary)
	if r.unchanged || err != nil {
		return err
	}
	r.root, err = r.merge.Write(ctx, summary.State)
	if err != nil {
		return err
	}
	return r.fillResult(ctx, summary)
}

// readChanges has the source report its changes, and stores their content.
func (r *run) readChanges(ctx context.Context) (source.Summary, error) {
	unlock, err := r.engine.lock(r.job)
	if err != nil {
		return source.Summary{}, err
	}
	r.unlock = unlock
	base, err := r.loadBase(ctx)
	if err != nil {
		return source.Summary{}, err
	}
	r.merge = tree.NewMerge(r.base, r.writer)

	wait := r.startWorkers(ctx)
	summary, err := r.job.From.Changes(ctx, base, func(c source.Collection) error {
		err := context.Cause(ctx)
		if err == nil {
			err = r.take(ctx, c)
		}
		if err != nil {
			// The run ends even if the source ignores the error: a lost Collection is lost data.
			r.cancel(err)
		}
		return err
	})
	if err == nil && r.erasures != nil && ctx.Err() == nil {
		err = r.erasures.finish(ctx)
	}
	if err != nil {
		r.cancel(err)
	}
	wait()
	r.downloadLateParts(ctx)
	if r.erasures != nil {
		r.erasures.clean(&summary)
		r.changes.stats.Erased = r.erasures.leftOut
	}
	return summary, context.Cause(ctx)
}

func (r *run) take(ctx context.Context, c source.Collection) error {
	if r.erasures != nil {
		return r.erasures.take(ctx, c)
	}
	return r.accept(ctx, c, "")
}
