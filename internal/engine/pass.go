package engine

import (
	"cmp"
	"context"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Pass is some jobs that share packs and commits. Its caller decides when each of them runs,
// and has to End it.
type Pass struct {
	engine    *Engine
	opts      BackupOptions
	histories map[Resource]*history
	commits   *committer

	ctx      context.Context
	cancel   context.CancelCauseFunc
	withdraw func()
}

// BeginPass finds the base of each job. It starts none of them.
func (e *Engine) BeginPass(ctx context.Context, jobs []Job, opts BackupOptions) (*Pass, error) {
	opts.FullEvery = cmp.Or(opts.FullEvery, DefaultFullEvery)
	opts.Resources = cmp.Or(opts.Resources, DefaultResources)
	opts.Parallel = cmp.Or(opts.Parallel, DefaultParallel)
	opts.CheckpointEvery = cmp.Or(opts.CheckpointEvery, DefaultCheckpointEvery)
	opts.Progress = cmp.Or(opts.Progress, new(Progress))

	if err := e.repo.Require(ctx, store.Write); err != nil {
		return nil, err
	}
	histories, err := e.histories(ctx, jobs)
	if err != nil {
		return nil, err
	}
	if err := e.recallConfirmed(ctx, jobs, histories); err != nil {
		return nil, err
	}
	p := &Pass{engine: e, opts: opts, histories: histories, withdraw: e.repo.Announce(ctx)}
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.commits = e.startCommitter(p.ctx, p.cancel, opts)
	return p, nil
}

// Context ends with that of BeginPass, or when the repository cannot be written.
func (p *Pass) Context() context.Context { return p.ctx }

// Run takes one of the pass's jobs up to its commit. ctx has to come from Context. done is
// called once the outcome is final, which may be after Run has returned.
func (p *Pass) Run(ctx context.Context, job Job, done func(backup.Backup)) {
	r := p.engine.newRun(job, p.histories[Resource{job.Source, job.ResourceID}], new(backup.Backup), p.opts, p.commits)
	r.done = done
	p.commits.begin(r)
	ended := p.opts.Progress.Begin(job.Resource)
	r.err = r.execute(ctx)
	ended()
	p.opts.Progress.Resources.Add(1)
	p.commits.end(r)
}

// IsFirst reports whether a job has no backup to build on.
func (p *Pass) IsFirst(job Job) bool {
	return p.histories[Resource{job.Source, job.ResourceID}].base == nil
}

// FullIsDue reports whether it is the turn of a job's resource to be listed afresh.
func (p *Pass) FullIsDue(job Job) bool {
	base := p.histories[Resource{job.Source, job.ResourceID}].base
	if base == nil {
		return false
	}
	previous, err := Decode(*base)
	return err == nil && fullIsDue(job, previous.LastFull, p.engine.repo.Now(), p.opts.FullEvery)
}

// Commit saves the jobs that have finished, without waiting for the next checkpoint.
func (p *Pass) Commit() {
	if p.commits.hasWaiting() {
		p.commits.commit(context.WithoutCancel(p.ctx))
	}
}

// End commits the rest. Every call of Run has to have returned.
func (p *Pass) End() {
	p.commits.finish()
	p.cancel(nil)
	p.withdraw()
}

func (c *committer) hasWaiting() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) > 0
}
