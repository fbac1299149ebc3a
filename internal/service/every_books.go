package service

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const (
	// hoursPerEntry divides the local day into the spans that each get one entry in the log.
	hoursPerEntry = 6
	// supersededFor is how long the note keeps the last confirmation of a backup that has a successor.
	// A reader that has not seen the successor yet would otherwise take the resource for overdue.
	supersededFor = 2 * time.Hour
)

// books is what a Daemon writes to the repository besides backups, and has not written yet.
type books struct {
	// recalled says that the note has been read under the present settings, and unsaved that it has changed.
	note              store.CurrentNote
	recalled, unsaved bool
	// unrecorded are the outcomes that change a standing.
	unrecorded []backup.Backup

	// entry is the log's for the present span, and asked the last outcome of each resource in it.
	entry audit.Entry
	asked map[engine.Resource]audit.Subject
	// worst is the worst outcome that the faults which lasted have had in that span.
	worst outcome.Code

	// state is for the metrics. It lacks the outcomes in recent, and more than those if stale is
	// set. read is when it was last read from the repository.
	state  *status.Report
	read   time.Time
	recent []backup.Backup
	stale  bool

	// stopping says that no cycle follows.
	stopping bool
}

// add takes the outcome of a poll. stored says that it is a new backup.
func (k *books) add(w *watched, b backup.Backup, stored bool) {
	if b.Status == backup.Complete && !stored {
		k.note.Confirmed[b.ID], k.unsaved = b.Started.Unix(), true
	}
	if !w.dropped && (b.Status != w.recorded || len(b.NewlyExcluded) > 0) {
		k.unrecorded, w.recorded = append(k.unrecorded, b), b.Status
	}
	if b.Status == backup.Complete {
		k.recent = append(k.recent, b)
	} else if stored || b.Status != w.last {
		k.stale = true
	}

	if len(k.asked) == 0 {
		k.asked, k.entry = map[engine.Resource]audit.Subject{}, audit.Entry{Action: audit.Run, Started: b.Finished}
	}
	k.asked[keyOfJob(w.job)] = audit.Subject{Source: b.Source, Resource: b.Resource, ResourceID: b.ResourceID, Status: b.Status}
	if stored {
		k.entry.Add(b, b.Status)
		k.entry.Resources = nil
	}
}

// noteCode keeps a fault in the log that is over by the time that its entry is written.
func (k *books) noteCode(code outcome.Code) {
	if code != outcome.OK && k.worst != outcome.Failed {
		k.worst = code
	}
}

// noteWriter tells this process's note from those of other shards, settings and machines.
func (r *run) noteWriter() string {
	parts := []string{r.Settings.Name, r.settingsFile(), strings.ToLower(r.Settings.Microsoft.TenantID), r.report.Part}
	// A container's name may change at each start, and matters only for its own paths.
	if len(r.configured().Where(driver.Traits.Local)) > 0 {
		host, _ := r.env.Host("") // The driver reports that error.
		parts = append(parts, host)
	}
	return strings.Join(parts, "\x00")
}

// recall reads what an earlier process with these settings has noted.
func (d *Daemon) recall(ctx context.Context, r *run) error {
	k, repo := &d.books, r.engine.Repo()
	if k.recalled {
		return nil
	}
	stored, err := repo.ReadCurrent(ctx, r.noteWriter())
	if err != nil {
		return err
	}
	repo.DropOldCurrentNotes(ctx)
	confirmed := map[string]int64{}
	maps.Copy(confirmed, stored.Confirmed)
	maps.Copy(confirmed, k.note.Confirmed)
	k.note.Confirmed, k.recalled, k.stale = confirmed, true, true
	if stored.Upkeep.After(k.note.Upkeep) {
		k.note.Upkeep = stored.Upkeep
	}
	return nil
}

// forgetOldConfirmations keeps the note as small as the selection. What it says of a resource that
// is no longer selected stays for as long as that backup does.
func (d *Daemon) forgetOldConfirmations(ctx context.Context, r *run) error {
	catalog, err := r.engine.Repo().Catalog(ctx)
	if err != nil || len(catalog.Damaged) > 0 {
		return err
	}
	k, kept := &d.books, map[string]int64{}
	for _, record := range catalog.Records(store.Backup, func(record *store.Record) bool { return k.note.Confirmed[record.ID] != 0 }) {
		at, w := k.note.Confirmed[record.ID], d.roster.byKey[engine.ResourceOf(&record)]
		if w == nil || w.poll.Confirmed == record.ID || time.Since(time.Unix(at, 0)) < supersededFor {
			kept[record.ID] = at
		}
	}
	k.note.Confirmed, k.unsaved = kept, k.unsaved || len(kept) != len(k.note.Confirmed)
	return nil
}

// record writes what the polls have found out. What it cannot write stays for the next cycle.
func (d *Daemon) record(ctx context.Context, r *run) error {
	k, repo := &d.books, r.engine.Repo()
	if ctx.Err() != nil {
		return nil
	}
	// A commit of this cycle may have failed.
	if err := repo.Writable(); err != nil {
		return err
	}
	if err := d.recordStandings(ctx, r); err != nil {
		return fmt.Errorf("record the cycle for the status: %w", err)
	}
	if k.unsaved {
		if err := repo.WriteCurrent(ctx, r.noteWriter(), k.note); err != nil {
			return fmt.Errorf("record the cycle for the status: %w", err)
		}
		k.unsaved = false
	}
	if len(k.asked) > 0 && (k.stopping || spanOf(k.entry.Started) != spanOf(time.Now())) {
		if err := d.logSpan(ctx, r); err != nil {
			return err
		}
	}
	if k.stopping {
		return nil
	}
	return d.updateState(ctx, r)
}

// logSpan leaves out the resources that may have been erased since they were asked, or the entry
// would bring their names back.
func (d *Daemon) logSpan(ctx context.Context, r *run) error {
	catalog, err := r.engine.Repo().Catalog(ctx)
	if err != nil {
		return err
	}
	hasBackup := map[engine.Resource]bool{}
	for _, record := range catalog.Newest(store.Backup, nil) {
		hasBackup[engine.ResourceOf(&record)] = true
	}
	entry := d.books.entry
	entry.Label = r.logLabel()
	for key, subject := range d.books.asked {
		if w := d.roster.byKey[key]; hasBackup[key] || w != nil && !w.dropped && !w.backedUp {
			entry.Resources = append(entry.Resources, subject)
		}
	}
	d.books.noteCode(d.codeOf(d.lastingFaults()))
	text := r.tryToLog(ctx, entry, d.books.worst)
	d.setFaults("log ", warningsOf([]string{text})...)
	if text == "" {
		d.books.asked, d.books.worst = nil, outcome.OK
	}
	return nil
}

func spanOf(t time.Time) [3]int {
	t = t.Local()
	return [3]int{t.Year(), t.YearDay(), t.Hour() / hoursPerEntry}
}

// recordStandings commits only if a resource stands otherwise than before.
func (d *Daemon) recordStandings(ctx context.Context, r *run) error {
	results := d.books.unrecorded
	if len(results) == 0 {
		return nil
	}
	ledger, err := status.OpenLedger(ctx, r.engine.Repo())
	if err != nil {
		return err
	}
	for _, b := range results {
		ledger.Note(b)
	}
	locked := ledger.NewlyUnavailable(results)
	ledger.TakeNews(results)
	if err := ledger.Save(ctx); err != nil {
		return err
	}
	d.books.unrecorded = nil
	if len(locked) > 0 {
		d.warnOnce(d.events.Explain(status.UnavailableError(locked)))
	}
	d.tellOfShrinking(r, nil, backedUp{results: results})
	return nil
}

// updateState reads the status anew only if more has happened than that backups went well.
func (d *Daemon) updateState(ctx context.Context, r *run) error {
	k := &d.books
	recent := k.recent
	k.recent = nil
	if !d.req.Metrics && r.Settings.Notify.Textfile == "" {
		return nil
	}
	if k.state != nil && !k.stale && time.Since(k.read) < d.policy.LookUpEvery() {
		if advanced := k.state.Advanced(recent, time.Now()); advanced != nil {
			k.state = advanced
			return nil
		}
	}
	state, err := r.readOwnState(ctx)
	k.stale = err != nil
	if err == nil {
		k.state, k.read = state, time.Now()
	}
	return err
}
