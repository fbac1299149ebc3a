package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// voice is what a Daemon has to tell the channels.
type voice struct {
	faults  notify.Faults
	outbox  notify.Outbox
	figures notify.Continuous
	// news has what is told once and does not last: alarms, and that protection has shrunk. It is nil without any.
	news *notify.Report
	// routine says that upkeep has ended, after which some channels want a report whatever it says.
	routine bool
	// lasting is the start of the last cycle that has ended. A fault from before it has had a second try.
	lasting time.Time
	// flagged is the message for which the present cycle has sent a failure ping, or nil, and
	// shrunk when protection last shrank.
	flagged *notify.Report
	shrunk  time.Time
}

// groupOf is the Group of a fault that the provider may have caused, and otherwise none.
func groupOf(remote bool) string {
	if remote {
		return "provider"
	}
	return ""
}

func warningsOf(texts []string) (faults []notify.Fault) {
	for _, text := range texts {
		if text != "" {
			faults = append(faults, notify.Fault{Key: "warning " + gist(text), Text: text, Warning: true})
		}
	}
	return faults
}

// setFaults replaces the faults of one step. It prints the new ones, and reports whether there are any.
func (d *Daemon) setFaults(step string, faults ...notify.Fault) (anyNew bool) {
	added := d.voice.faults.Replace(step, faults, time.Now())
	for _, fault := range added {
		if fault.Warning {
			d.events.Warned(fault.Text)
		} else {
			d.events.Failed(errors.New(fault.Text))
		}
	}
	return len(added) > 0
}

// noteRepository takes the error of a cycle.
func (d *Daemon) noteRepository(err error) {
	d.voice.lasting = d.began
	if err == nil {
		d.outage = 0
		d.setFaults("repository ")
		return
	}
	d.outage++
	d.setFaults("repository ", notify.Fault{Text: d.events.Explain(err), Fatal: true})
}

// noteStandstill keeps the ping from saying that all is well while cycles turn and protect nothing.
func (d *Daemon) noteStandstill() {
	var (
		faults          []notify.Fault
		stalled         []engine.Job
		selected, empty int
	)
	limit := time.Duration(d.opts.Settings.Status.MaxAge)
	for _, w := range d.roster.all {
		if w.dropped {
			continue
		}
		selected++
		if w.last == backup.Skipped && !w.backedUp && !w.job.Required {
			empty++
		}
		if !w.due.IsZero() && limit > 0 && time.Since(w.due) > limit {
			stalled = append(stalled, w.job)
		}
	}
	if len(stalled) > 0 {
		text := fmt.Sprintf("a backup has not ended within %s: %s\ncheck that its disk or the network does not hang", human.Age(limit), status.NameSome(stalled))
		faults = append(faults, notify.Fault{Key: "stalled", Text: text, Certain: true})
	}
	if empty > 0 && empty == selected && !d.opts.Shard.isPart() {
		faults = append(faults, notify.Fault{Key: "skipped", Text: "nothing is backed up: every resource was skipped"})
	}
	d.setFaults("standstill ", faults...)
}

func (d *Daemon) notePassphrase(changed bool) {
	var faults []notify.Fault
	if changed {
		faults = append(faults, notify.Fault{Certain: true, Text: "the repository's passphrase has been changed, so upkeep waits, and backups go on only until this process ends\n" +
			"put the new passphrase into its file or, if it comes from a variable, start the process again with it"})
	}
	d.setFaults("passphrase ", faults...)
}

// The faults of a resource. One that is partial stays so while its polls fail.
const (
	failedFault  = "failed"
	partialFault = "partial"
	emptyFault   = "empty"
)

func faultKey(w *watched, kind string) string {
	key := keyOfJob(w.job)
	return "resource " + kind + " " + key.Source + " " + key.ID
}

func (d *Daemon) clearFaultsOf(w *watched) {
	for _, kind := range []string{failedFault, partialFault, emptyFault} {
		d.voice.faults.Clear(faultKey(w, kind))
	}
}

// noteOutcome turns a poll's outcome into faults and news, as a single run judges it.
func (d *Daemon) noteOutcome(w *watched, b backup.Backup) {
	faults, group := &d.voice.faults, groupOf(w.remote)
	set := func(kind string, is bool, fault notify.Fault) (isNew bool) {
		fault.Key = faultKey(w, kind)
		if !is || w.dropped {
			faults.Clear(fault.Key)
			return false
		}
		return faults.Raise(fault, b.Started)
	}
	missed := b.Status == backup.Skipped && w.job.Required
	if set(failedFault, b.Status == backup.Failed || missed, notify.Fault{Backup: &b, Group: group}) && missed {
		d.events.Missed(b)
	}
	if b.Status == backup.Failed {
		return
	}
	if w.job.Err == nil {
		faults.Worked(group, b.Started)
	}
	set(partialFault, b.Status == backup.Partial, notify.Fault{Backup: &b})
	if !w.poll.Unchanged {
		set(emptyFault, status.AllExcluded(b), notify.Fault{Warning: true, Text: status.AllExcludedWarning([]engine.Job{w.job})})
	}
	if b.Suspicious {
		news := d.news()
		news.Backups = append(news.Backups, b)
		news.Warnings = append(news.Warnings, suspiciousWarning(b))
	}
}

func suspiciousWarning(b backup.Backup) string {
	return fmt.Sprintf("%s %s: this backup is suspicious: %s", b.Source, b.Resource, b.Alarm)
}

func (d *Daemon) news() *notify.Report {
	if d.voice.news == nil {
		d.voice.news = d.newReport()
	}
	return d.voice.news
}

func (d *Daemon) warnOnce(text string) {
	d.events.Warned(text)
	d.news().Warnings = append(d.news().Warnings, text)
}

// tellOfShrinking adds a single run's warnings to the news.
func (d *Daemon) tellOfShrinking(r *run, dropped []status.Dropped, done backedUp) {
	if len(r.droppedWarnings(dropped, len(done.jobs))) > 0 || r.narrowedWarning(done.results) != "" {
		(&run{Service: r.Service, report: d.news()}).warnOfShrinking(dropped, done)
	}
}

// newReport has what all of a Daemon's reports say.
func (d *Daemon) newReport() *notify.Report {
	report := d.newRun().report
	report.Tenant = d.roster.tenant
	if usage := d.roster.usage; usage != nil {
		report.CertificateExpires = usage.CertificateExpires
	}
	if last := d.upkeep.last; last != nil {
		report.Verification, report.Drill, report.Maintenance = last.Verification, last.Drill, last.Maintenance
		report.Pruned, report.UndeleteUntil, report.Locks, report.Copies = last.Pruned, last.UndeleteUntil, last.Locks, last.Copies
	}
	return report
}

// end adds the figures to a report, and sums it up.
func (d *Daemon) end(report *notify.Report, code outcome.Code) *notify.Report {
	figures := d.voice.figures
	figures.EverySeconds, figures.Upkeep = d.req.Every.Seconds(), d.books.note.Upkeep
	for _, w := range d.roster.all {
		if w.last != "" && !w.dropped {
			report.Counts[w.last]++
		}
		if w.Running {
			figures.Running++
		}
	}
	figures.Faults = len(slices.DeleteFunc(d.lastingFaults(), func(fault notify.Fault) bool { return fault.Warning }))
	report.Continuous = &figures
	return endReport(report, code)
}

func (d *Daemon) lastingFaults() []notify.Fault {
	faults, _ := d.voice.faults.Open("")
	return faults
}

// codeOf is the exit code that a single run with these faults would have.
func (d *Daemon) codeOf(faults []notify.Fault) outcome.Code {
	switch {
	case !slices.ContainsFunc(faults, func(fault notify.Fault) bool { return !fault.Warning }):
		return outcome.OK
	case slices.ContainsFunc(faults, func(fault notify.Fault) bool { return fault.Fatal }):
		return outcome.Failed
	case d.req.MaintenanceOnly, slices.ContainsFunc(d.roster.all, func(w *watched) bool { return w.last == backup.Complete || w.last == backup.Partial }):
		return outcome.Partial
	}
	return outcome.Failed
}

// standingReport has all the faults that last.
func (d *Daemon) standingReport() *notify.Report {
	report, faults := d.newReport(), d.lastingFaults()
	if !d.began.IsZero() {
		report.Started = d.began.UTC()
	}
	report.AddFaults(faults)
	return d.end(report, d.codeOf(faults))
}

// tell sends one message with what is new, if anything is, and those that could not be sent before.
func (d *Daemon) tell(ctx context.Context) {
	v, channels := &d.voice, d.newService().channels()
	begun, over := v.faults.News(v.lasting, time.Now())
	if len(begun)+len(over) > 0 || v.news != nil {
		message, code := d.news(), d.codeOf(begun)
		alarm := len(message.Backups) > 0
		if alarm && code == outcome.OK {
			code = outcome.Partial
		}
		message.AddFaults(begun)
		message.AddResolved(over)
		v.news = nil
		v.outbox.Add(d.end(message, code))
		if d.req.Told != nil {
			inTurn(d.events, d.req.Told, message)
		}
		// Neither lasts, so the ping of the cycle would not show them.
		if alarm || message.Shrunk {
			v.flagged = message
			d.noteChannel(ctx, "ping", channels.Ping(ctx, message))
		}
	} else if v.routine {
		v.outbox.AddRoutine(channels, d.standingReport())
	}
	v.routine = false
	mail, webhook := v.outbox.Send(ctx, channels)
	d.noteChannel(ctx, "mail", mail)
	d.noteChannel(ctx, "webhook", webhook)
}

func channelFault(name string) string { return "channel " + name + " " }

// noteChannel makes a channel that fails a fault, which the others hear of.
func (d *Daemon) noteChannel(ctx context.Context, name string, err error) {
	if err == nil {
		d.setFaults(channelFault(name))
	} else if ctx.Err() == nil {
		d.setFaults(channelFault(name), notify.Fault{Text: d.events.Explain(err)})
	}
}

// show ends a cycle with the metrics and the ping.
func (d *Daemon) show(ctx context.Context) {
	v, channels := &d.voice, d.newService().channels()
	v.figures.Cycles++
	report, flagged := d.standingReport(), v.flagged
	v.flagged = nil
	d.books.noteCode(outcome.Code(report.ExitCode))
	// The metric stays set for a day, as after a nightly run, so that no scrape misses it.
	if flagged != nil && flagged.Shrunk {
		v.shrunk = time.Now()
	}
	metrics := *report
	metrics.Shrunk = time.Since(v.shrunk) < upkeepEvery
	d.shown.Store(&Standing{Report: &metrics, State: d.books.state})
	d.noteChannel(ctx, "textfile", notify.Textfile(ctx, channels.Textfile, &metrics, d.books.state))
	// A ping says that all is well or that a fault has lasted. In between there is none.
	faults, doubtful := v.faults.Open(channelFault("ping"))
	if code := d.codeOf(faults); flagged == nil && (!doubtful || code != outcome.OK) {
		d.noteChannel(ctx, "ping", channels.Ping(ctx, &notify.Report{Part: report.Part, ExitCode: int(code)}))
	}
	d.opts.Log.Info("cycle ended", "cycle", d.cycle, "outcome", report.Outcome, "took", time.Since(d.began), "figures", *report.Continuous)
}
