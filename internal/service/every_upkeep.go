package service

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/notify"
)

const (
	upkeepEvery = 24 * time.Hour
	// upkeepRetry is the wait after upkeep has failed. It doubles up to upkeepEvery.
	upkeepRetry = time.Hour
)

// upkeep is the state of a Daemon's daily checks, retention, maintenance and copies.
type upkeep struct {
	// result is set while it is under way.
	result chan *run
	// began is when the last try began, and failures counts those in a row that did not do everything.
	began    time.Time
	failures int
	// last is the report of that try, or nil.
	last *notify.Report
}

// upkeepIsDue goes by the note, so a restart does not bring it forward.
func (d *Daemon) upkeepIsDue() bool {
	u, done := &d.upkeep, d.books.note.Upkeep
	// Half a cycle early keeps it at about the same time of day.
	passed := func(since time.Time, wait time.Duration) bool {
		return time.Since(since).Abs() >= wait-d.policy.Cycle()/2
	}
	switch {
	case u.result != nil:
		return false
	case u.failures > 0:
		return passed(u.began, min(upkeepRetry<<min(u.failures-1, 5), upkeepEvery))
	case !done.IsZero():
		return passed(done, upkeepEvery)
	}
	// The first one waits up to a day for the first backups, so that it checks and copies them.
	waiting := !d.req.MaintenanceOnly && d.lookUp.newSettings || slices.ContainsFunc(d.roster.all, func(w *watched) bool { return w.last == "" && w.Asked.IsZero() })
	return !waiting || time.Duration(d.cycle)*d.policy.Cycle() >= upkeepEvery
}

// startUpkeepIfDue gives upkeep a Service of its own, as if it were another process.
func (d *Daemon) startUpkeepIfDue(ctx context.Context) {
	if ctx.Err() != nil || !d.upkeepIsDue() {
		return
	}
	s, result := d.newService(), make(chan *run, 1)
	s.Drivers = s.Drivers.Fresh()
	request := d.req.RunRequest
	request.MaintenanceOnly = true
	r := s.newRun(request)
	d.upkeep.result, d.upkeep.began = result, time.Now()
	d.work.Go(func() {
		r.work(ctx)
		if ctx.Err() == nil && !r.Shard.isPart() {
			r.log(ctx)
		}
		r.hangUp(context.WithoutCancel(ctx))
		if ctx.Err() == nil {
			result <- r
			nudge(d.wake)
		}
	})
}

var numbers = regexp.MustCompile(`[0-9a-f]*[0-9][0-9a-f]*`)

// gist is the same for texts that differ only in their counts, times and IDs.
func gist(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return numbers.ReplaceAllString(line, "#")
}

// takeInUpkeep makes the errors and warnings of an upkeep that has ended the faults until the next.
func (d *Daemon) takeInUpkeep() {
	u := &d.upkeep
	var r *run
	select {
	case r = <-u.result:
	default:
		return
	}
	u.result, u.last, d.books.stale = nil, r.sumUp(), true
	if u.last.ExitCode == 0 {
		u.failures, d.books.note.Upkeep, d.books.unsaved = 0, u.began.UTC(), true
	} else {
		u.failures++
	}
	faults := warningsOf(u.last.Warnings)
	for _, text := range u.last.Errors {
		faults = append(faults, notify.Fault{Key: gist(text), Text: text, Certain: true, Fatal: r.failed})
	}
	if u.failures > 0 && len(u.last.Errors) == 0 {
		faults = append(faults, notify.Fault{Text: "upkeep did not do everything: " + u.last.Cause, Certain: true, Fatal: r.failed})
	}
	// Upkeep has printed them itself.
	d.voice.faults.Replace("upkeep ", faults, time.Now())
	d.voice.routine = true
}
