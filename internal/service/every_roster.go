package service

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/schedule"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// watched is a resource that a Daemon polls. While it is Running, its poll belongs to that job.
type watched struct {
	schedule.Entry
	job  engine.Job
	poll engine.Poll
	// remote says that an outage of the provider would hit it.
	remote bool
	// last is how its last poll ended, and recorded what the standings were last told.
	last, recorded backup.Status
	// dropped says that it is no longer selected, and backedUp that it is known to have had a backup.
	dropped, backedUp bool
	// due is when the poll that it waits for fell due. It is zero between polls, and for a first backup.
	due time.Time
	// lastUnits and lastTook are those of the last poll, as in its Entry.
	lastUnits int
	lastTook  time.Duration
}

// roster is the selected resources of this shard.
type roster struct {
	all   []*watched
	byKey map[engine.Resource]*watched
	// tenant is as in a report, and usage is the sign-in's at the last look-up, or nil.
	tenant string
	usage  *driver.Usage
}

// lookUp is the state of asking the sources what the settings select.
type lookUp struct {
	// result is set while one is under way.
	result chan selected
	// The next is due in that cycle.
	due      int
	failures int
	// outage says that the last one failed, and got no answer from the provider.
	outage bool
	// newSettings says that the roster is not of the present settings.
	newSettings bool
}

// selected is what a look-up has found, with the drivers that its jobs belong to.
type selected struct {
	found   []sourceJobs
	drivers driver.Set
}

// updateSelection starts a look-up if one is due, and takes over one that has ended. It waits
// long for one only while there is nothing to poll.
func (d *Daemon) updateSelection(ctx context.Context, r *run) error {
	if d.req.MaintenanceOnly {
		d.warnOfSettings(r)
		return nil
	}
	l, usage := &d.lookUp, r.usage()
	gaveUp := usage != nil && usage.GaveUp
	if l.result == nil && (d.cycle >= l.due || gaveUp && !l.outage) {
		s, result := d.newService(), make(chan selected, 1)
		// A sign-in remembers that it has failed. A new one also reads the credential again.
		if usage == nil || gaveUp {
			s.Drivers = s.Drivers.Fresh()
		}
		l.result = result
		go func() { result <- selected{s.findConfigured(ctx), s.Drivers} }()
	}
	if l.result == nil {
		return nil
	}
	patience := d.policy.Cycle()
	if len(d.roster.all) > 0 && !l.newSettings {
		patience /= 20
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case found := <-l.result:
		l.result = nil
		if ctx.Err() != nil {
			return nil
		}
		d.opts.Drivers, r.Drivers = found.drivers, found.drivers
		// The cycle's time for polls begins now.
		d.began = time.Now()
		return d.adopt(ctx, r, found.found)
	case <-timer.C:
	case <-ctx.Done():
	}
	return nil
}

// adopt records a selection as a single run does, and makes it the roster.
func (d *Daemon) adopt(ctx context.Context, r *run, found []sourceJobs) error {
	repo := r.engine.Repo()
	ledger, err := status.OpenLedger(ctx, repo)
	if err != nil {
		return err
	}
	// A source that cannot be listed just now keeps the resources that it had.
	inDoubt, failed, providerAnswers := map[string]bool{}, false, false
	for _, source := range found {
		ledger.Identify(source.jobs)
		isNew := d.noteLookUp(source)
		failed = failed || source.err != nil
		providerAnswers = providerAnswers || source.err == nil && signsIn(r.Drivers.Of(source.source).Traits())
		inDoubt[source.source] = !d.lookUp.newSettings && (source.err != nil || slices.ContainsFunc(source.jobs, isUncertain))
		polled := inDoubt[source.source] && slices.ContainsFunc(d.roster.all, func(w *watched) bool { return w.job.Source == source.source })
		if source.err == nil || isNew && !polled {
			r.recordSelection(ctx, ledger, source)
		}
	}
	for _, source := range d.opts.Drivers.Names() {
		if _, configured := inDoubt[source]; !configured {
			d.setFaults(selectionFaults(source))
		}
	}
	jobs := r.Shard.ownJobs(found)
	newTenant, dropped := r.newTenantWarning(ledger, jobs), r.takeDropped(ctx, ledger)
	if err := ledger.Save(ctx); err != nil {
		return fmt.Errorf("record the selection for the status: %w", err)
	}
	d.tellOfShrinking(r, dropped, backedUp{jobs: jobs})
	if err := d.setRoster(ctx, r, jobs, inDoubt); err != nil {
		return err
	}
	d.roster.tenant, d.roster.usage, d.books.stale = r.tenantOf(found), r.usage(), true
	d.warnOfSettings(r, newTenant)

	d.planLookUp(failed, providerAnswers)
	return nil
}

// planLookUp follows a look-up. A fault of one source, such as a missing permission, is likely
// to stay, and must not have all the others listed again and again.
func (d *Daemon) planLookUp(failed, providerAnswers bool) {
	l, wait := &d.lookUp, int(d.policy.LookUpEvery()/d.policy.Cycle())
	l.failures++
	switch {
	case !failed:
		l.failures = 0
	case providerAnswers:
		wait = min(wait, l.failures*l.failures)
	default:
		wait = d.policy.Backoff(l.failures)
	}
	l.newSettings, l.due, l.outage = false, d.cycle+wait, failed && !providerAnswers
}

func selectionFaults(source string) string { return "selection of " + source + " " }

// noteLookUp reports whether a source's look-up has begun to fail.
func (d *Daemon) noteLookUp(source sourceJobs) (isNew bool) {
	var faults []notify.Fault
	if source.err != nil {
		faults = append(faults, notify.Fault{Text: d.events.Explain(source.err), Group: groupOf(signsIn(d.opts.Drivers.Of(source.source).Traits()))})
	}
	return d.setFaults(selectionFaults(source.source), faults...)
}

// setRoster keeps what is known of the resources that stay.
func (d *Daemon) setRoster(ctx context.Context, r *run, jobs []engine.Job, inDoubt map[string]bool) error {
	old, added := d.roster, map[engine.Resource]*watched{}
	next := roster{byKey: make(map[engine.Resource]*watched, len(jobs))}
	traits := map[string]driver.Traits{}
	for _, source := range r.Drivers {
		traits[source.Traits().Name] = source.Traits()
	}
	for _, job := range jobs {
		key := keyOfJob(job)
		w := old.byKey[key]
		if w == nil {
			t := traits[job.Source]
			w = &watched{remote: signsIn(t), Entry: schedule.Entry{Hash: job.Hash(), Rules: schedule.Rules{Least: t.PollEvery, Cheap: t.CheapPoll, Scans: t.Local()}}}
			added[key] = w
		}
		next.all, next.byKey[key] = append(next.all, w), w
	}
	if err := d.recallResources(ctx, r, added); err != nil {
		return err
	}
	for i, w := range next.all {
		w.job, w.recorded = jobs[i], ""
		if d.lookUp.newSettings {
			// The new settings may take in more of it, or mend its fault.
			w.Cycle = 0
		}
	}
	for _, w := range old.all {
		switch key := keyOfJob(w.job); {
		case next.byKey[key] != nil:
		// One that is still at work must not be started a second time, should it be selected again.
		case w.Running, inDoubt[w.job.Source] && w.job.Err == nil:
			w.dropped, w.recorded = !inDoubt[w.job.Source], ""
			next.all, next.byKey[key] = append(next.all, w), w
		default:
			d.clearFaultsOf(w)
		}
	}
	for _, w := range next.all[:len(jobs)] {
		w.dropped = false
	}
	d.roster = next
	return d.forgetOldConfirmations(ctx, r)
}

// recallResources takes from the repository when some resources last changed and were last
// asked. So a restart neither forgets who is busy, nor asks sooner than a source allows.
func (d *Daemon) recallResources(ctx context.Context, r *run, added map[engine.Resource]*watched) error {
	if len(added) == 0 {
		return nil
	}
	repo := r.engine.Repo()
	catalog, err := repo.Catalog(ctx)
	if err != nil {
		return err
	}
	confirmed, err := repo.Confirmed(ctx)
	if err != nil {
		return err
	}
	for _, record := range catalog.Records(store.Backup, func(record *store.Record) bool { return added[engine.ResourceOf(record)] != nil }) {
		w := added[engine.ResourceOf(&record)]
		// A first backup is no change.
		if !w.Asked.IsZero() {
			w.NoteChange(record.Time)
		}
		w.Asked, w.backedUp = record.Time, true
		if at, known := confirmed[record.ID]; known && at.After(w.Asked) {
			w.Asked, w.poll.Confirmed, w.poll.ConfirmedAt = at, record.ID, at
			d.books.note.Confirmed[record.ID] = at.Unix()
		}
	}
	return nil
}

// warnOfSettings replaces the warnings that last as long as the settings do.
func (d *Daemon) warnOfSettings(r *run, more ...string) {
	texts := append(r.Settings.Warnings(), more...)
	if usage := d.roster.usage; usage != nil {
		notice, _ := status.CertificateNotice(usage.CertificateExpires, time.Now())
		texts = append(texts, notice)
	}
	d.setFaults("warning of settings ", warningsOf(texts)...)
}
