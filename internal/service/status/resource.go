package status

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// State sums up a resource's backups.
type State string

// The states, from worst to best.
const (
	// Unprotected has no complete backup.
	Unprotected State = "unprotected"
	// Overdue has only complete backups that are too old.
	Overdue State = "overdue"
	// Failing has a recent complete backup, but its last run left none.
	Failing State = "failing"
	// Unavailable is archived or locked by its provider. Its backups stay.
	Unavailable State = "unavailable"
	Protected   State = "protected"
	// Skipped has nothing to back up, as a user without a mailbox.
	Skipped State = "skipped"
	// Retired is no longer backed up, as a user who has left. Its backups stay.
	Retired State = "retired"
)

// These are only ever a resource's Condition, except that Unselected is also the
// State of those in Report.Unselected.
const (
	// Alarmed has an alarm that has not been cleared.
	Alarmed State = "alarm"
	// Deselected still exists, and has fallen out of the settings' selection.
	Deselected State = "deselected"
	// Unselected exists, has no backup, and no settings select it.
	Unselected State = "unselected"
	// Left no longer exists.
	Left State = "left"
)

// States and Conditions list them from worst to best.
var (
	States     = []State{Unprotected, Overdue, Failing, Unavailable, Protected, Skipped, Retired}
	Conditions = []State{Unprotected, Overdue, Alarmed, Failing, Deselected, Unavailable, Protected, Unselected, Skipped, Retired, Left}
)

// Resource is how one drive, site, mailbox, directory or volume stands.
type Resource struct {
	Source string `json:"source"`
	Name   string `json:"resource"`
	// ID is empty for a name that could not be found.
	ID string `json:"resourceId"`
	// Tenant or Host says whose it is, as in a Backup. Both are empty where only
	// the first release has backed up a tenant's resource.
	Tenant string `json:"tenant,omitempty"`
	Host   string `json:"host,omitempty"`
	// SharedName says that another resource of its source has the same name: a path
	// on another host, or an account that was made again under its address.
	SharedName bool `json:"sharedName,omitempty"`
	// State keeps the meaning that scripts rely on. Condition is the word for people:
	// the same, unless an alarm or the reason for a retirement says more.
	State     State `json:"state"`
	Condition State `json:"condition"`
	// Exists is set, where that is known, for a resource that is not selected.
	Exists *bool `json:"exists,omitempty"`
	// Deselected says that it fell out of the selection although it exists, and that
	// nobody has retired it since.
	Deselected bool `json:"deselected,omitempty"`
	// LastComplete is the newest complete backup and Last the newest of all.
	// Either is nil if there is none.
	LastComplete *Brief `json:"lastComplete"`
	Last         *Brief `json:"last"`
	Backups      int    `json:"backups"`
	// Failures counts the runs in a row that left no complete backup.
	Failures int `json:"failuresInARow"`
	// LastError is from the last of those runs, or says why it is Skipped or Unavailable.
	LastError string `json:"lastError,omitempty"`
	// Alarms are those not cleared yet, oldest first.
	Alarms []Alarm `json:"alarms"`
	// Accepted and Excluded are those of the newest backup.
	Accepted []backup.Problem `json:"accepted,omitempty"`
	Excluded []string         `json:"excluded,omitempty"`
	// Holds has the names of the holds that keep its backups.
	Holds []string `json:"holds,omitempty"`

	// required says that it was asked for by name.
	required bool
	// allExcluded says that its exclusions have left its newest backup empty.
	allExcluded bool
}

// Job names the resource as a run does.
func (r Resource) Job() engine.Job {
	return engine.Job{Source: r.Source, ResourceID: r.ID, Resource: r.Name, Tenant: r.Tenant, Host: r.Host}
}

// Label is the name, with what tells it from another resource of that name.
func (r Resource) Label() string {
	switch {
	case !r.SharedName || r.ID == "":
		return r.Name
	case r.Host != "":
		return engine.Label(r.Name, r.ID)
	}
	return r.Name + " (id " + r.ID + ")"
}

// markSharedNames sets SharedName. Only a path's letter case tells it from another.
func markSharedNames(all map[engine.Resource]*Resource) {
	first := map[[2]string]*Resource{}
	for _, r := range all {
		key := [2]string{r.Source, r.Name}
		if r.Host == "" {
			key[1] = strings.ToLower(r.Name)
		}
		if other := first[key]; other != nil {
			other.SharedName, r.SharedName = true, true
		}
		first[key] = r
	}
}

// NeedsAttention reports whether there is anything for an admin to do.
func (r Resource) NeedsAttention() bool {
	return len(r.Alarms) > 0 || slices.Index(Conditions, r.Condition) < slices.Index(Conditions, Protected)
}

// NotBackedUp reports whether a resource may exist, and gets no backups.
func (r Resource) NotBackedUp() bool {
	return r.Condition != Left && (r.Deselected || !slices.Contains([]State{Protected, Failing, Skipped}, r.State))
}

// Brief is what a report says of one backup.
type Brief struct {
	ID      string        `json:"id"`
	Status  backup.Status `json:"status"`
	Started time.Time     `json:"started"`
	// CurrentAt is when a run that stays up last found the resource still as this backup has it.
	// AgeSeconds then counts from that.
	CurrentAt  time.Time `json:"currentAt,omitzero"`
	AgeSeconds int64     `json:"ageSeconds"`
	backup.Totals
}

// Alarm is a suspicious backup.
type Alarm struct {
	Backup   string    `json:"backup"`
	Started  time.Time `json:"started"`
	Reason   string    `json:"reason"`
	LastGood string    `json:"lastGood,omitempty"`
}

func newResource(job engine.Job) *Resource {
	return &Resource{Source: job.Source, Name: job.Resource, ID: job.ResourceID, Tenant: job.Tenant, Host: job.Host, Alarms: []Alarm{}}
}

// resources joins the standings, the backups and what is expected. It changes the
// ledger, which is not to be saved afterwards.
func (l *Ledger) resources(oldestFirst []engine.Saved, now time.Time, opts Options) map[engine.Resource]*Resource {
	all := map[engine.Resource]*Resource{}
	named := func(job engine.Job) *Resource {
		key := jobKey(job)
		if all[key] == nil {
			all[key] = newResource(job)
		}
		r := all[key]
		r.Name, r.Tenant, r.Host = job.Resource, cmp.Or(job.Tenant, r.Tenant), cmp.Or(job.Host, r.Host)
		return r
	}
	for key, e := range l.entries {
		if !l.forgotten(key, e) {
			named(e.job)
		}
	}
	for _, b := range oldestFirst {
		named(JobOf(b.Backup)).add(b.Backup, now)
	}
	expected := slices.Clone(opts.Expected)
	l.Identify(expected)
	for _, job := range expected {
		l.entry(job).resume()
		if job.Err != nil {
			l.entry(job).Error = job.Err.Error()
		}
		named(job).required = job.Required
	}
	// The next run will drop these.
	for source, selection := range opts.Selections {
		for _, job := range l.Others(selection, source, expected) {
			l.entry(job).Deselected = l.BackedUp(job)
		}
	}
	for key, resource := range all {
		var s standing
		if e := l.entries[key]; e != nil {
			s = e.standing
		}
		if b := resource.LastComplete; b != nil {
			b.confirm(l.confirmed[b.ID], now)
		}
		resource.settle(s, now, opts.MaxAge)
		if s.Retired || s.Deselected {
			resource.settlePresence(s, opts.Exists)
		}
		resource.settleCondition()
	}
	return all
}

func (r *Resource) add(b backup.Backup, now time.Time) {
	r.Backups++
	r.Last = &Brief{ID: b.ID, Status: b.Status, Started: b.Started, AgeSeconds: int64(now.Sub(b.Started) / time.Second), Totals: b.Stats.Totals}
	r.Accepted, r.Excluded, r.allExcluded = b.Accepted, b.Excluded, AllExcluded(b)
	if b.Status == backup.Complete {
		r.LastComplete, r.Failures, r.LastError = r.Last, 0, ""
	} else {
		r.Failures, r.LastError = r.Failures+1, describe(b.Errors)
	}
	if b.Suspicious {
		r.Alarms = append(r.Alarms, Alarm{Backup: b.ID, Started: b.Started, Reason: b.Alarm, LastGood: b.LastGood})
	}
}

func (r *Resource) settle(s standing, now time.Time, maxAge time.Duration) {
	// A run that was killed leaves its partial backups and no standing.
	r.Failures, r.LastError = max(r.Failures, s.Failures), cmp.Or(s.Error, r.LastError, s.Skipped)
	switch {
	case s.Retired:
		r.State, r.Failures, r.LastError = Retired, 0, ""
	case s.Unavailable:
		r.State, r.Failures, r.LastError = Unavailable, 0, s.Skipped
	case s.Skipped != "" && r.Last == nil:
		r.State = Skipped
	case r.LastComplete == nil:
		r.State = Unprotected
	case maxAge > 0 && now.Sub(r.LastComplete.AsOf()) > maxAge:
		r.State = Overdue
	case r.Failures > 0:
		r.State = Failing
	default:
		r.State = Protected
	}
}

// settlePresence prefers what is known today to what the run found that dropped it.
func (r *Resource) settlePresence(s standing, exists func(engine.Job) *bool) {
	if exists != nil {
		r.Exists = exists(r.Job())
	}
	if r.Exists == nil && (s.Left || s.Deselected) {
		r.Exists = new(!s.Left)
	}
	r.Deselected = (s.Left || s.Deselected) && *r.Exists
}

func (r *Resource) settleCondition() {
	switch {
	case r.State == Unprotected || r.State == Overdue:
		r.Condition = r.State
	case len(r.Alarms) > 0 && r.State != Retired:
		r.Condition = Alarmed
	case r.Deselected:
		r.Condition = Deselected
	case r.Exists != nil && !*r.Exists:
		r.Condition = Left
	default:
		r.Condition = r.State
	}
}
