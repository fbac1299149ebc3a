// Package notify tells monitoring how a run ended: through a Prometheus
// textfile, a webhook, mail and a dead man's switch. No error holds a URL or a
// password, since whoever has one can use it.
package notify

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Outcome sums up a run.
type Outcome string

// The outcomes. Warning goes with exit code 0, and Test with no run at all.
const (
	OK      Outcome = "ok"
	Warning Outcome = "warning"
	Partial Outcome = "partial"
	Failed  Outcome = "failed"
	Test    Outcome = "test"
)

// Whole is the Part of a run that is neither a shard nor maintenance alone.
const Whole = "all"

// Report is the document of `tidemark run --json`, and of the webhook.
type Report struct {
	// Text is one line for people, with the cause. That may hold names from a tenant
	// or a disk, so it is cleared of what chat services read as markup.
	Text string `json:"text"`
	// Cause is the first line of the most important error or warning, as it is.
	Cause    string  `json:"cause,omitempty"`
	Outcome  Outcome `json:"outcome"`
	ExitCode int     `json:"exitCode"`
	// Name is that of the settings. Part is Whole, shard-I or maintenance.
	Name     string    `json:"name"`
	Host     string    `json:"host"`
	Tenant   string    `json:"tenant,omitempty"`
	Part     string    `json:"part"`
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished"`
	// Errors and Warnings are those of the run. Each backup has its own.
	Errors   []string              `json:"errors"`
	Warnings []string              `json:"warnings"`
	Counts   map[backup.Status]int `json:"counts"`
	Backups  []backup.Backup       `json:"backups"`
	// Retired counts the resources that have left the selection, and Pruned
	// the backups that retention deleted.
	Retired int `json:"retired"`
	Pruned  int `json:"pruned"`
	// Shrunk says that less is protected than after the last run. Deselected names the
	// resources that this is about, and that still exist.
	Shrunk     bool         `json:"shrunk"`
	Deselected []Deselected `json:"deselected,omitempty"`
	// UndeleteUntil is how long those can be undeleted, if at all.
	UndeleteUntil time.Time `json:"undeleteUntil,omitzero"`

	Verification       *engine.VerifySummary `json:"verification,omitempty"`
	Drill              *drill.Result         `json:"drill,omitempty"`
	Maintenance        *store.Maintenance    `json:"maintenance,omitempty"`
	Locks              store.Locks           `json:"locks,omitzero"`
	CertificateExpires time.Time             `json:"certificateExpires,omitzero"`
	Copies             []status.Copied       `json:"copies,omitempty"`

	// Continuous and Resolved are set only by a run that stays up. Resolved has the cause of each
	// earlier message whose faults are over.
	Continuous *Continuous `json:"continuous,omitempty"`
	Resolved   []string    `json:"resolved,omitempty"`

	// Missed are the skipped resources that were asked for by name.
	Missed []backup.Backup `json:"-"`
	// firstShrinking is the first of the warnings that say so.
	firstShrinking string
	// copyAlarms say that unusually many backups have been deleted.
	copyAlarms []string
}

// Deselected is a resource that exists, and that the settings no longer select.
type Deselected struct {
	Source     string `json:"source"`
	Resource   string `json:"resource"`
	ResourceID string `json:"resourceId"`
}

// NoteShrinking takes the resources that have been dropped, and the warnings about
// those and about all else that is no longer protected.
func (r *Report) NoteShrinking(dropped []status.Dropped, warnings []string) {
	for _, d := range dropped {
		if !d.Left {
			r.Deselected = append(r.Deselected, Deselected{d.Source, d.Resource, d.ResourceID})
		}
	}
	if len(warnings) > 0 {
		r.Shrunk, r.firstShrinking = true, warnings[0]
	}
}

// NoteCopyAlarm puts an alarm of unusual deletion before the run's other errors.
func (r *Report) NoteCopyAlarm(text string) { r.copyAlarms = append(r.copyAlarms, text) }

// NewReport starts the report of a run.
func NewReport(name, part string) *Report {
	host, _ := os.Hostname() // It is only shown.
	return &Report{
		Name: name, Host: host, Part: part, Started: time.Now().UTC(), Errors: []string{}, Warnings: []string{}, Backups: []backup.Backup{},
		Counts: map[backup.Status]int{backup.Complete: 0, backup.Partial: 0, backup.Failed: 0, backup.Skipped: 0},
	}
}

// End sums the report up. It may be called again.
func (r *Report) End(outcome Outcome, exitCode int) {
	r.Outcome, r.ExitCode, r.Finished = outcome, exitCode, time.Now().UTC()
	r.Cause = r.cause()
	parts := []string{string(outcome)}
	if r.Cause != "" {
		parts[0] += ": " + withoutMarkup(r.Cause)
	}
	if len(r.Resolved) > 0 {
		parts = append(parts, "resolved: "+withoutMarkup(r.Resolved[0]))
	}
	if c := r.Continuous; c != nil && c.Faults > 0 {
		parts = append(parts, fmt.Sprintf("open faults: %d", c.Faults))
	}
	for _, status := range []backup.Status{backup.Complete, backup.Partial, backup.Failed, backup.Skipped} {
		if n := r.Counts[status]; n > 0 {
			parts = append(parts, fmt.Sprintf("%s backups: %d", status, n))
		}
	}
	for i, list := range [][]string{r.Errors, r.Warnings} {
		if len(list) > 0 {
			parts = append(parts, fmt.Sprintf("%s: %d", []string{"errors", "warnings"}[i], len(list)))
		}
	}
	r.Text = fmt.Sprintf("tidemark on %s (%s, %s): %s", r.Host, r.Name, r.Part, strings.Join(parts, "; "))
}

// allWell reports whether there is nothing to tell a channel that does not want every report.
func (r *Report) allWell() bool { return r.Outcome == OK && len(r.Resolved) == 0 }

// brief is the report without what is well, cut to a size that webhooks take.
func (r Report) brief() Report {
	const maxBackups, maxProblems = 20, 3
	r.Backups = slices.DeleteFunc(slices.Clone(r.Backups), func(b backup.Backup) bool {
		return b.Status == backup.Skipped && !b.Unavailable || b.Status == backup.Complete && !b.Suspicious
	})
	r.Backups, r.Errors = r.Backups[:min(len(r.Backups), maxBackups)], r.Errors[:min(len(r.Errors), maxBackups)]
	r.Deselected = r.Deselected[:min(len(r.Deselected), maxBackups)]
	for i, b := range r.Backups {
		r.Backups[i].Accepted = b.Accepted[:min(len(b.Accepted), maxProblems)]
		r.Backups[i].Errors, r.Backups[i].Warnings = b.Errors[:min(len(b.Errors), maxProblems)], b.Warnings[:min(len(b.Warnings), maxProblems)]
	}
	if r.Verification != nil {
		short := *r.Verification
		short.Vanished = short.Vanished[:min(len(short.Vanished), maxBackups)]
		r.Verification = &short
	}
	r.Copies = slices.Clone(r.Copies)
	for i := range r.Copies {
		c := &r.Copies[i]
		c.Kept, c.Expire = c.Kept[:min(len(c.Kept), maxBackups)], c.Expire[:min(len(c.Expire), maxBackups)]
		c.Withheld, c.Damage = c.Withheld[:min(len(c.Withheld), maxBackups)], c.Damage[:min(len(c.Damage), maxBackups)]
	}
	if r.Drill != nil {
		short := *r.Drill
		short.Matches, short.Differences = nil, short.Differences[:min(len(short.Differences), maxBackups)]
		r.Drill = &short
	}
	return r
}
