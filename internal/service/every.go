package service

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/schedule"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
)

const (
	// stuckAfter is longer than the storage's and the channels' timeouts add up to in one cycle.
	stuckAfter = time.Hour
	// lastWords is how long the channels get for what is unsent when the process is told to end.
	lastWords = 5 * time.Second
)

// DaemonRequest says how a run stays up.
type DaemonRequest struct {
	RunRequest
	// Every is the time within which a change of a busy resource should be in a backup.
	Every time.Duration
	// Metrics says that somebody reads Standing.State, which costs reading the status.
	Metrics bool
	// Reload, if set, returns the options with the settings as they are now, which have passed CheckRun.
	Reload func() (Options, error)
	// Told, if set, gets each message for the channels.
	Told func(*notify.Report)
}

// Daemon is a run that stays up. Each of its cycles has a Service of its own.
//
// One goroutine, the loop, owns its fields. Polls, the look-up of the selection and upkeep run
// beside it and hand in their results, so none of them holds up a cycle.
type Daemon struct {
	opts    Options
	req     DaemonRequest
	policy  schedule.Policy
	keys    store.KeyCache
	batches store.BatchMemory
	events  *serialEvents

	// cycle is the number of the current one, and began when that began.
	cycle int
	began time.Time
	// outage counts the cycles in a row that could not use the repository. opened says that one could.
	outage int
	opened bool

	roster roster
	lookUp lookUp
	lanes  lanes
	upkeep upkeep
	locks  lockWatch
	books  books
	voice  voice

	// work counts the goroutines that may still use the repository.
	work sync.WaitGroup
	// wake has the loop look at what they have handed in, and reload has it read the settings.
	wake, reload chan struct{}
	inbox        inbox

	// These are read from other goroutines.
	turned atomic.Pointer[time.Time]
	shown  atomic.Pointer[Standing]
}

// Standing is how a Daemon stood after its last cycle. It does not change.
type Standing struct {
	// Report has the faults that last as its errors, and counts each resource's last outcome.
	Report *notify.Report
	// State is nil until the repository has been read.
	State *status.Report
}

// NewDaemon reads and opens nothing yet.
func NewDaemon(opts Options, req DaemonRequest) *Daemon {
	d := &Daemon{
		req: req, policy: schedule.Policy{Every: req.Every}, events: &serialEvents{Events: opts.Events},
		wake: make(chan struct{}, 1), reload: make(chan struct{}, 1),
	}
	d.use(opts)
	d.turned.Store(new(time.Now()))
	d.shown.Store(&Standing{Report: d.standingReport()})
	return d
}

// use starts over with some settings. Work that is under way ends by the old ones.
func (d *Daemon) use(opts Options) {
	opts.Events, opts.Keys, opts.Batches, opts.Drivers = d.events, &d.keys, &d.batches, opts.Drivers.Fresh()
	d.opts, d.lookUp = opts, lookUp{newSettings: true}
	d.lanes.stop()
	d.lanes = newLanes(d.newService().backupOptions(d.req.Backup).Resources, d.req.Every)
	d.books.recalled = false
}

func (d *Daemon) newService() *Service {
	s := New(d.opts)
	s.env.Span = d.policy.LookUpEvery()
	return s
}

func (d *Daemon) newRun() *run { return d.newService().newRun(d.req.RunRequest) }

// Reload has the settings read again, and a cycle follow. It may be called from any goroutine.
func (d *Daemon) Reload() { nudge(d.reload) }

func nudge(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// Standing may be called from any goroutine.
func (d *Daemon) Standing() *Standing { return d.shown.Load() }

// Stuck returns for how long the loop has not turned, if no outage explains that, or else zero.
// It may be called from any goroutine.
func (d *Daemon) Stuck() time.Duration {
	if still := time.Since(*d.turned.Load()); still > stuckAfter+3*d.req.Every {
		return still
	}
	return 0
}

// Run works until ctx ends, saves what is under way, and returns the last report. It returns
// sooner, with the exit code of a single run, only if the settings that it starts with cannot work.
func (d *Daemon) Run(ctx context.Context) (*notify.Report, outcome.Code) {
	if r := d.newRun(); !r.step(r.SettingsError) || !r.step(r.checkSettings()) {
		return d.refuse(ctx, r)
	}
	for ctx.Err() == nil {
		err := d.runCycle(ctx)
		if !d.opened && cannotWork(err) {
			r := d.newRun()
			r.step(err)
			return d.refuse(ctx, r)
		}
		if ctx.Err() != nil {
			break
		}
		d.noteRepository(err)
		d.noteStandstill()
		d.tell(ctx)
		d.show(ctx)
		pause := d.policy.Backoff(d.outage)
		d.cycle += pause - 1
		d.idle(ctx, d.began.Add(time.Duration(pause)*d.policy.Cycle()))
	}
	return d.stop(context.WithoutCancel(ctx)), outcome.OK
}

// cannotWork tells a mistake from an outage. A repository that is not found may be on a disk
// that is not mounted yet.
func cannotWork(err error) bool {
	return err != nil && (outcome.Of(err).Code == outcome.Invalid || errors.Is(err, store.ErrPassphrase) || errors.Is(err, store.ErrIsCopy))
}

func (d *Daemon) refuse(ctx context.Context, r *run) (*notify.Report, outcome.Code) {
	r.tellChannels(context.WithoutCancel(ctx))
	return r.sumUp(), r.code()
}

// idle waits for the next cycle. An alarm or the end of upkeep is told meanwhile.
func (d *Daemon) idle(ctx context.Context, until time.Time) {
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	for {
		d.turned.Store(new(time.Now()))
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			return
		case <-d.wake:
			d.takeIn(ctx)
			d.tell(ctx)
		case <-d.reload:
			if d.readSettings() {
				return
			}
			d.tell(ctx)
		}
	}
}

// readSettings reports whether there are new settings. Wrong ones are a fault until others are read.
func (d *Daemon) readSettings() bool {
	if d.req.Reload == nil {
		return false
	}
	opts, err := d.req.Reload()
	if err != nil {
		text := "the settings were not taken over, and the old ones still apply: " + d.events.Explain(err)
		d.setFaults("settings ", notify.Fault{Key: text, Text: text, Certain: true})
		return false
	}
	d.setFaults("settings ")
	d.use(opts)
	return true
}

// runCycle returns an error if the repository cannot be used. Polls that take long outlast it,
// and keep its Service open.
func (d *Daemon) runCycle(ctx context.Context) error {
	d.cycle, d.began = d.cycle+1, time.Now()
	d.turned.Store(new(d.began))
	d.lanes.stop()
	d.takeIn(ctx)

	r := d.newRun()
	r.outlivePassphrase = true
	if err := d.open(ctx, r); err != nil {
		r.hangUp(ctx)
		return err
	}
	polls, err := d.startPolls(ctx, r)
	if err == nil {
		d.awaitPolls(ctx, polls)
		d.takeIn(ctx)
		err = d.record(ctx, r)
	}
	d.extendLateLocks(ctx, r)
	if err == nil && !r.engine.Repo().PassphraseChanged() {
		d.startUpkeepIfDue(ctx)
	}
	d.work.Go(func() {
		polls.wait()
		r.hangUp(context.WithoutCancel(ctx))
	})
	return err
}

// open opens the cycle's repository, and brings the selection up to date.
func (d *Daemon) open(ctx context.Context, r *run) error {
	if err := r.openToWrite(ctx); err != nil {
		return err
	}
	d.opened = true
	d.notePassphrase(r.engine.Repo().PassphraseChanged())
	if err := d.recall(ctx, r); err != nil {
		return err
	}
	return d.updateSelection(ctx, r)
}

// stop waits for the checkpoints, and records what has ended since the last cycle.
func (d *Daemon) stop(ctx context.Context) *notify.Report {
	d.work.Wait()
	d.books.stopping = true
	d.takeIn(ctx)
	if d.opened && d.books.recalled && d.outage == 0 {
		r := d.newRun()
		r.outlivePassphrase = true
		err := r.openToWrite(ctx)
		if err == nil {
			err = d.record(ctx, r)
		}
		if err != nil {
			d.events.Warned("the last cycle was not recorded for the status: " + d.events.Explain(err))
		}
		r.hangUp(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, lastWords)
	defer cancel()
	d.tell(ctx)
	return d.standingReport()
}

// CheckRun says why a run with these settings could not begin. It needs no Open.
func (s *Service) CheckRun(req RunRequest) error { return s.newRun(req).checkSettings() }

// hangUp is Close for a process that goes on.
func (s *Service) hangUp(ctx context.Context) {
	if s.engine != nil {
		repo := s.engine.Repo()
		s.Close(ctx)
		repo.Disconnect(ctx)
	}
}

// keyOfJob uses the name for a resource that could not be found.
func keyOfJob(job engine.Job) engine.Resource {
	if job.ResourceID == "" {
		return engine.Resource{Source: job.Source, ID: "\x00" + job.Resource}
	}
	return engine.Resource{Source: job.Source, ID: job.ResourceID}
}
