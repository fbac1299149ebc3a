package cli

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/columns"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (a *app) printStatus(r *status.Report) error {
	// The worst come last, next to the summary.
	shown := slices.DeleteFunc(slices.Clone(r.Resources), func(res status.Resource) bool { return a.quiet && !res.NeedsAttention() })
	slices.SortStableFunc(shown, func(x, y status.Resource) int {
		return slices.Index(status.Conditions, y.Condition) - slices.Index(status.Conditions, x.Condition)
	})
	if err := a.printResources(r, shown); err != nil {
		return err
	}
	for _, b := range r.Vanished {
		a.printVanished(b)
	}
	if !a.quiet {
		a.printRepositoryStatus(r)
	}
	return nil
}

// printNotBackedUp leaves out the state of the repository, which was not asked for.
func (a *app) printNotBackedUp(r *status.Report) error {
	if err := a.printResources(r, r.Resources); err != nil {
		return err
	}
	if len(r.Resources) > 0 {
		a.printf("Not backed up: %s\n", countConditions(r))
	} else if r.OK {
		a.say("Everyone who exists is backed up.")
	}
	return nil
}

func (a *app) printResources(r *status.Report, shown []status.Resource) error {
	if len(shown) == 0 {
		return nil
	}
	t := a.table("SOURCE", "RESOURCE", "STATE", "LAST COMPLETE", "SIZE")
	for _, res := range shown {
		age, size := "-", "-"
		if b := res.LastComplete; b != nil {
			age = human.ShortAge(r.Time.Sub(b.AsOf())) + " ago"
		}
		if b := res.Last; b != nil {
			size = human.Bytes(b.Bytes)
		}
		// Another machine's path is never taken for this one's.
		res.SharedName = res.SharedName || res.Host != "" && res.Host != r.Host
		t.row(res.Source, res.Label(), string(res.Condition), age, size)
		for _, note := range a.notesOn(res) {
			t.below(note)
		}
	}
	if err := t.end(); err != nil {
		return err
	}
	a.printf("\n")
	return nil
}

// notesOn says what a resource's row has no room for.
func (a *app) notesOn(res status.Resource) (notes []string) {
	switch {
	case res.Failures > 0:
		counts := human.Plural(res.Failures, "failed run")
		if res.Last != nil && res.Last.Failed > 0 {
			counts += ", " + human.Plural(res.Last.Failed, "unread item")
		}
		notes = append(notes, counts+": "+res.LastError)
	case res.LastError != "" && res.State != status.Skipped:
		notes = append(notes, res.LastError)
	}
	for _, alarm := range res.Alarms {
		notes = append(notes, fmt.Sprintf("backup %s of %s is suspicious: %s", alarm.Backup, human.Time(alarm.Started), alarm.Reason))
	}
	if len(res.Alarms) > 0 {
		resource := backup.Backup{Source: res.Source, Resource: res.Name, ResourceID: res.ID}
		notes = append(notes, "to go back: "+a.commandToUndo(resource, engine.OpenAlarm{LastGood: res.Alarms[0].LastGood}))
	}
	for _, alarm := range res.Alarms {
		notes = append(notes, "once it is dealt with: tidemark backup clear-alarm --backup "+alarm.Backup)
	}
	for _, item := range res.Accepted {
		notes = append(notes, fmt.Sprintf("accepted: %s: %s", names.Printable(item.Path), item.Message))
	}
	if last := res.Last; last != nil && last.Status == backup.Complete && last.Failed > int64(len(res.Accepted)) {
		notes = append(notes, fmt.Sprintf("accepted: %d more", last.Failed-int64(len(res.Accepted))))
	}
	if res.SharedName && res.Host == "" && res.Condition == status.Left {
		notes = append(notes, "another account has this name now; choose this one's backups by its id")
	}
	return notes
}

func countConditions(r *status.Report) string {
	var counts []string
	for _, condition := range status.Conditions {
		if n := r.Conditions[condition]; n > 0 && condition == status.Alarmed {
			counts = append(counts, fmt.Sprintf("%d with an alarm", n))
		} else if n > 0 {
			counts = append(counts, fmt.Sprintf("%d %s", n, condition))
		}
	}
	return cmp.Or(strings.Join(counts, ", "), "none")
}

func (a *app) printRepositoryStatus(r *status.Report) {
	verification, drill, maintenance := "never", "never", "never"
	if v := r.Verification; v != nil {
		outcome := "no damage found"
		if !v.OK {
			outcome = "DAMAGE FOUND"
		}
		verification = fmt.Sprintf("%s, %s in %s, read %s", human.Minute(v.Finished), outcome, human.Plural(v.Backups, "backup"), human.Bytes(v.ReadBytes))
	}
	if r.Drill != nil {
		drill = human.Minute(r.Drill.Finished) + ", " + describeDrill(*r.Drill)
	}
	if !r.Maintenance.IsZero() {
		maintenance = describeLastMaintenance(r)
	}
	line := func(label, text string) { a.printLabelled(columns.Pad(label+":", len("Restore drill: ")), text) }
	if r.Tenant != "" {
		line("Tenant", r.Tenant)
	}
	line("Resources", countConditions(r))
	if n := len(r.Unselected); n > 0 {
		line("Not selected", fmt.Sprintf("up to %d more; see `tidemark status --not-backed-up`", n))
	}
	line("Verification", verification)
	for _, round := range describeRounds(r.Verification) {
		line(round.label, round.text)
	}
	line("Restore drill", drill)
	line("Maintenance", maintenance)
	for _, h := range r.Holds {
		line("Hold", h.String())
	}
	if pending := r.PendingErasures; len(pending) > 0 {
		line("Erasures", fmt.Sprintf("the bytes of %s are still stored, since %s", human.Plural(len(pending), "erasure"), human.Minute(pending[0].Time)))
	}
	for _, c := range r.Copies {
		line("Copy", describeCopy(c, r.Time))
	}
	if c := r.IsCopy; c != nil {
		line("Read-only", describeOpenedCopy(*c))
	}
	if r.Locks.Mode != "" {
		line("Object lock", r.Locks.Mode+" mode, the earliest expires "+human.Zoned(r.Locks.Until))
	}
	if !r.CertificateExpires.IsZero() {
		line("Certificate", "expires "+human.Time(r.CertificateExpires))
	}
}

// printLabelled writes a sentence after a label. What does not fit goes on below its beginning.
func (a *app) printLabelled(label, text string) {
	indent := columns.Pad("", columns.Width(label))
	wrapped := pageOf(os.Stdout).Wrap(indent, a.suggested.Prose(names.Printable(text)))
	if len(wrapped) == 0 {
		wrapped = []string{""}
	}
	wrapped[0] = label + strings.TrimPrefix(wrapped[0], indent)
	_ = a.printLines(wrapped) // close reports it.
}
