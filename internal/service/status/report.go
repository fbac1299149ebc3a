package status

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// State sums up a resource.
type State string

// The states, from worst to best.
const (
	// Unprotected has no complete backup.
	Unprotected State = "unprotected"
	// Overdue has only complete backups that are too old.
	Overdue State = "overdue"
	// Failing has a recent complete backup, but its last run left none.
	Failing   State = "failing"
	Protected State = "protected"
	// Skipped has nothing to back up, as a user without a mailbox.
	Skipped State = "skipped"
	// Retired is no longer backed up, as a user who has left. Its backups stay.
	Retired State = "retired"
)

// States lists them from worst to best.
var States = []State{Unprotected, Overdue, Failing, Protected, Skipped, Retired}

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
	State  State  `json:"state"`
	// LastComplete is the newest complete backup and Last the newest of all.
	// Either is nil if there is none.
	LastComplete *Brief `json:"lastComplete"`
	Last         *Brief `json:"last"`
	Backups      int    `json:"backups"`
	// Failures counts the runs in a row that left no complete backup.
	Failures int `json:"failuresInARow"`
	// LastError is from the last of those runs, or says why it is Skipped.
	LastError string `json:"lastError,omitempty"`
	// Alarms are those not cleared yet, oldest first.
	Alarms []Alarm `json:"alarms"`
}

// Job names the resource as a run does.
func (r Resource) Job() engine.Job {
	return engine.Job{Source: r.Source, ResourceID: r.ID, Resource: r.Name, Tenant: r.Tenant, Host: r.Host}
}

// Brief is what a report says of one backup.
type Brief struct {
	ID         string        `json:"id"`
	Status     backup.Status `json:"status"`
	Started    time.Time     `json:"started"`
	AgeSeconds int64         `json:"ageSeconds"`
	backup.Totals
}

// Alarm is a suspicious backup.
type Alarm struct {
	Backup   string    `json:"backup"`
	Started  time.Time `json:"started"`
	Reason   string    `json:"reason"`
	LastGood string    `json:"lastGood,omitempty"`
}

// Report is how a repository stands.
type Report struct {
	// OK says that there are no Problems.
	OK            bool      `json:"ok"`
	Time          time.Time `json:"time"`
	MaxAgeSeconds int64     `json:"maxAgeSeconds"`
	// Tenant is the ID of the settings' tenant or, without a sign-in, its name as
	// they give it. Host is the name that this machine's paths are known under.
	Tenant string `json:"tenant,omitempty"`
	Host   string `json:"host,omitempty"`
	// Problems and Warnings are sentences about the whole.
	Problems []string      `json:"problems"`
	Warnings []string      `json:"warnings"`
	Counts   map[State]int `json:"counts"`
	// Resources are sorted by source and name.
	Resources []Resource `json:"resources"`
	// Vanished are the backups that are gone although nobody deleted them, oldest
	// first. They are those of the whole repository, whatever Options.Only says.
	Vanished []store.Brief `json:"vanished"`

	// Verification and Drill are nil until there has been one.
	Verification       *engine.VerifySummary `json:"verification"`
	Drill              *drill.Result         `json:"drill"`
	Maintenance        time.Time             `json:"maintenance,omitzero"`
	Locks              store.Locks           `json:"locks,omitzero"`
	CertificateExpires time.Time             `json:"certificateExpires,omitzero"`

	explain func(error) string
}

// Options say what to expect.
type Options struct {
	// MaxAge is how old a complete backup may be. Zero means any age.
	MaxAge time.Duration
	// Expected are resources that should have backups, known to the repository or not.
	Expected []engine.Job
	// Only, if set, says which resources to report on.
	Only func(Resource) bool
	// CertificateExpires is zero for another kind of credential.
	CertificateExpires time.Time
}

// Read reports on the repository as of its last Refresh. Damage is among the
// report's Problems, not an error.
func Read(ctx context.Context, e *engine.Engine, opts Options) (*Report, error) {
	repo := e.Repo()
	r := &Report{
		Time: repo.Now(), MaxAgeSeconds: int64(opts.MaxAge / time.Second), CertificateExpires: opts.CertificateExpires,
		Problems: []string{}, Warnings: []string{}, Counts: map[State]int{}, Resources: []Resource{}, explain: e.Explain,
	}
	ledger, err := OpenLedger(ctx, repo)
	if err != nil {
		return nil, err
	}
	list, listErr := e.List(ctx, engine.Query{})
	var verifyErr, drillErr, maintenanceErr, vanishedErr error
	r.Verification, verifyErr = e.LastVerification(ctx)
	r.Drill, drillErr = drill.Last(ctx, repo)
	r.Maintenance, maintenanceErr = repo.LastMaintenance(ctx)
	r.Vanished, vanishedErr = e.Vanished(ctx, r.Verification)
	for _, err := range []error{listErr, verifyErr, drillErr, maintenanceErr, vanishedErr} {
		if errors.Is(err, store.ErrDamaged) {
			r.Fail(err)
		} else if err != nil {
			return nil, err
		}
	}
	r.Locks, err = repo.Locks(ctx)
	if err != nil {
		r.Fail(err)
	}

	for _, state := range States {
		r.Counts[state] = 0
	}
	for _, resource := range ledger.resources(list, r.Time, opts) {
		if opts.Only == nil || opts.Only(*resource) {
			r.Resources = append(r.Resources, *resource)
			r.Counts[resource.State]++
		}
	}
	slices.SortFunc(r.Resources, func(a, b Resource) int {
		return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)), cmp.Compare(a.ID, b.ID))
	})
	r.judge(opts.MaxAge)
	return r, nil
}

// Fail adds a problem.
func (r *Report) Fail(err error) { r.Problems, r.OK = append(r.Problems, r.explain(err)), false }

func (l *Ledger) resources(oldestFirst []engine.Saved, now time.Time, opts Options) map[engine.Resource]*Resource {
	all := map[engine.Resource]*Resource{}
	named := func(job engine.Job) *Resource {
		key := jobKey(job)
		if all[key] == nil {
			all[key] = &Resource{Source: job.Source, ID: job.ResourceID, Alarms: []Alarm{}}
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
	l.Identify(opts.Expected)
	for _, job := range opts.Expected {
		l.entry(job).Retired = false
		if job.Err != nil {
			l.entry(job).Error = job.Err.Error()
		}
		named(job)
	}
	for key, resource := range all {
		var s standing
		if e := l.entries[key]; e != nil {
			s = e.standing
		}
		resource.settle(s, now, opts.MaxAge)
	}
	return all
}

func (r *Resource) add(b backup.Backup, now time.Time) {
	r.Backups++
	r.Last = &Brief{ID: b.ID, Status: b.Status, Started: b.Started, AgeSeconds: int64(now.Sub(b.Started) / time.Second), Totals: b.Stats.Totals}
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
	case s.Skipped != "" && r.Last == nil:
		r.State = Skipped
	case r.LastComplete == nil:
		r.State = Unprotected
	case maxAge > 0 && now.Sub(r.LastComplete.Started) > maxAge:
		r.State = Overdue
	case r.Failures > 0:
		r.State = Failing
	default:
		r.State = Protected
	}
}
