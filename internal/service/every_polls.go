package service

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/schedule"
	"github.com/tidemark-backup/tidemark/internal/source/meter"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// task is one poll of a cycle.
type task struct {
	w     *watched
	job   engine.Job
	cycle int
	// first says that there is no backup yet.
	first bool
	meter meter.Meter
	// outcome is empty for a task that the cycle had no time to begin.
	outcome backup.Backup
}

// inbox has the tasks that have ended, until the loop takes them in.
type inbox struct {
	mu    sync.Mutex
	tasks []*task
}

func (in *inbox) add(t *task) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.tasks = append(in.tasks, t)
}

func (in *inbox) take() (tasks []*task) {
	in.mu.Lock()
	defer in.mu.Unlock()
	tasks, in.tasks = in.tasks, nil
	return tasks
}

// polls are the tasks of one cycle. A nil one has none.
type polls struct {
	pass *engine.Pass
	// begun is closed once all but the first backups have begun, and ended once all are committed.
	begun, ended chan struct{}
}

func (p *polls) wait() {
	if p != nil {
		<-p.ended
	}
}

// startPolls starts what the schedule says is due.
func (d *Daemon) startPolls(ctx context.Context, r *run) (*polls, error) {
	tasks := d.dueTasks(ctx, r)
	if len(tasks) == 0 || ctx.Err() != nil {
		return nil, nil
	}
	jobs := make([]engine.Job, len(tasks))
	for i, t := range tasks {
		jobs[i] = t.job
	}
	pass, err := r.engine.BeginPass(ctx, jobs, r.backupOptions(d.req.Backup))
	if err != nil {
		return nil, err
	}
	queues := map[*lane][]*task{}
	for _, t := range tasks {
		w, hasNone := t.w, pass.IsFirst(t.job)
		if hasNone && w.backedUp {
			d.setAside(w)
			continue
		}
		w.Running, t.first = true, hasNone && t.job.Err == nil
		t.meter.Background = t.first
		if w.due.IsZero() && !t.first {
			w.due = time.Now()
		}
		queues[d.lanes.of(t)] = append(queues[d.lanes.of(t)], t)
	}

	p := &polls{pass: pass, begun: make(chan struct{}), ended: make(chan struct{})}
	var running, beginning sync.WaitGroup
	starting, long := d.lanes.start(pass.Context()), d.lanes.long
	for l, queue := range queues {
		running.Add(1)
		if l != long {
			beginning.Add(1)
		}
		d.lanes.starters.Go(func() {
			defer running.Done()
			d.startInTurn(starting, p, l, long, queue, &running)
			if l != long {
				beginning.Done()
			}
		})
	}
	go func() {
		beginning.Wait()
		close(p.begun)
		running.Wait()
		pass.End()
		close(p.ended)
	}()
	return p, nil
}

// setAside is for a resource whose backups are all gone. If it has been erased, a poll would
// bring its name back, so it waits until a look-up has shown that it is still selected.
func (d *Daemon) setAside(w *watched) {
	w.backedUp, w.dropped, d.lookUp.due, d.books.stale = false, true, d.cycle, true
	d.clearFaultsOf(w)
}

// dueTasks asks the schedule, and gives each task a source that it may use.
func (d *Daemon) dueTasks(ctx context.Context, r *run) (tasks []*task) {
	var (
		selected []*watched
		entries  []*schedule.Entry
	)
	for _, w := range d.roster.all {
		if !w.dropped {
			selected, entries = append(selected, w), append(entries, &w.Entry)
		}
	}
	if usage := d.roster.usage; usage != nil {
		d.policy.DailyUnits = usage.DailyUnits
	}
	plan := d.policy.Plan(entries, d.cycle, time.Now())
	figures := &d.voice.figures
	figures.Busy, figures.Quiet, figures.Late = plan.Busy, len(entries)-plan.Busy, plan.Late
	d.warnIfSlowed(plan.Slowed)

	renewed, found := map[string]error{}, map[engine.Resource]engine.Job{}
	for _, i := range plan.Due {
		w := selected[i]
		job := w.job
		if _, runsOnce := job.From.(io.Closer); runsOnce {
			if _, asked := renewed[job.Source]; !asked {
				again := r.find(ctx, r.Drivers.Of(job.Source), nil)
				renewed[job.Source] = again.err
				for _, job := range again.jobs {
					found[keyOfJob(job)] = job
				}
			}
			job.From, job.Err = found[keyOfJob(job)].From, renewed[job.Source]
			if job.From == nil && job.Err == nil {
				continue // The look-up that is under way will drop it.
			}
		}
		job.Poll = &w.poll
		tasks = append(tasks, &task{w: w, job: job, cycle: d.cycle})
	}
	return tasks
}

// slowEnoughToTell is the longest wait for a poll that the admin need not hear of.
const slowEnoughToTell = 15 * time.Minute

func (d *Daemon) warnIfSlowed(wait time.Duration) {
	// The warning stays until the wait is well below the limit, or it would come and go.
	if limit := max(slowEnoughToTell, 3*d.req.Every); wait > limit {
		d.setFaults("slowed ", notify.Fault{Warning: true, Text: fmt.Sprintf("to stay within Microsoft's limit for a day, some resources are asked only every %s\n"+
			"choose a longer interval, or raise budget under [microsoft] if the tenant's licences allow more", human.Duration(wait))})
	} else if wait == 0 {
		d.setFaults("slowed ")
	}
}

// startInTurn starts a lane's tasks as it has room. Once starting ends, it hands the rest back.
func (d *Daemon) startInTurn(starting context.Context, p *polls, own, long *lane, queue []*task, running *sync.WaitGroup) {
	for _, t := range queue {
		if !own.enter(starting) {
			d.inbox.add(t)
			continue
		}
		// A full listing takes long, so it waits for a poll at which it would hold up no other.
		in := own
		t.job.Poll.PutOffFull = true
		if own != long && t.job.Err == nil && p.pass.FullIsDue(t.job) && long.tryEnter() {
			own.leave()
			in, t.job.Poll.PutOffFull = long, false
		}
		running.Go(func() {
			in.work(func() {
				p.pass.Run(meter.With(p.pass.Context(), &t.meter), t.job, func(b backup.Backup) { d.handIn(t, b) })
			})
		})
	}
}

// handIn is called once a task's outcome is final.
func (d *Daemon) handIn(t *task, b backup.Backup) {
	t.outcome = b
	if b.ID != "" && !t.job.Poll.Unchanged {
		d.events.BackupEnded(b)
	}
	d.inbox.add(t)
	if b.Suspicious {
		nudge(d.wake)
	}
}

// awaitPolls returns once a cycle's polls are committed, but for those that take long. Those
// are committed with their checkpoints, and a later cycle records them.
func (d *Daemon) awaitPolls(ctx context.Context, p *polls) {
	if p == nil {
		return
	}
	// wait reports whether the polls are still at work.
	wait := func(until time.Time, sooner <-chan struct{}) bool {
		timer := time.NewTimer(time.Until(until))
		defer timer.Stop()
		for {
			select {
			case <-p.ended:
				return false
			case <-ctx.Done():
				return false
			case <-d.wake:
				d.takeIn(ctx)
				d.tell(ctx)
				continue
			case <-timer.C:
			case <-sooner:
			}
			p.pass.Commit()
			return true
		}
	}
	// The busy resources went first, and have to be committed within the leeway.
	cycle := d.policy.Cycle()
	leeway := d.req.Every - cycle
	if !wait(d.began.Add(leeway*3/4), nil) {
		return
	}
	select {
	case <-p.begun:
	default:
		if !wait(d.began.Add(cycle), p.begun) {
			return
		}
	}
	if rest := d.began.Add(cycle); time.Until(rest) > leeway {
		wait(time.Now().Add(leeway), nil)
	}
	// Without this, a short interval would not hold for what ends before the next checkpoint.
	d.work.Go(func() {
		ticker := time.NewTicker(leeway)
		defer ticker.Stop()
		for {
			select {
			case <-p.ended:
				return
			case <-ticker.C:
				p.pass.Commit()
			}
		}
	})
}

// takeIn learns from the tasks that have ended, and from upkeep.
func (d *Daemon) takeIn(ctx context.Context) {
	for _, t := range d.inbox.take() {
		t.w.Running = false
		interrupted := t.outcome.ID == "" && (ctx.Err() != nil || d.books.stopping)
		if t.outcome.Status != "" && !interrupted {
			d.learn(t)
		}
	}
	d.takeInUpkeep()
}

// learn takes a task's outcome into the schedule, the books and the faults.
func (d *Daemon) learn(t *task) {
	w, b := t.w, t.outcome
	w.poll.Note(b)
	stored := b.ID != "" && !w.poll.Unchanged
	units := t.meter.Units.Load()

	w.Cycle, w.Asked, w.Absent = t.cycle, b.Started, b.Status == backup.Skipped
	if s := b.Stats; stored && !t.first && s.Added+s.Changed+s.Updated+s.Moved+s.Deleted > 0 {
		w.NoteChange(b.Started)
	}
	w.backedUp, w.due = w.backedUp || b.ID != "", time.Time{}
	// One poll may be costly by chance, as after an expired token or a large change.
	if w.poll.Unchanged {
		w.Units, w.lastUnits = min(int(units), w.lastUnits), int(units)
	}
	if b.ID != "" && !t.first {
		took := b.Finished.Sub(b.Started)
		w.Took, w.lastTook = min(took, w.lastTook), took
	}
	switch {
	case b.Status == backup.Failed:
		w.Failures++
	// What could not be read may be readable by the next cycle. If not, it is likely to stay so.
	case b.Status == backup.Partial && w.last != backup.Partial && w.Least == 0:
		w.Failures = 1
	default:
		w.Failures = 0
	}

	figures := &d.voice.figures
	figures.Polls, figures.Units = figures.Polls+1, figures.Units+units
	if stored {
		figures.Backups++
	} else if b.Status != w.last && b.Status != backup.Complete {
		d.events.BackupEnded(b)
	}
	d.noteOutcome(w, b)
	d.books.add(w, b, stored)
	w.last = b.Status
}
