package status

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/store"
)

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
	// Conditions counts the resources by their Condition.
	Conditions map[State]int `json:"conditions"`
	// Resources are sorted by source and name.
	Resources []Resource `json:"resources"`
	// Unselected are those that exist, and of which the repository knows nothing. It
	// is empty unless the sources were asked.
	Unselected []Resource `json:"unselected"`
	// Vanished are the backups that are gone although nobody deleted them, oldest
	// first. They are those of the whole repository, whatever Options.Only says.
	Vanished []store.Brief `json:"vanished"`

	// Verification and Drill are nil until there has been one.
	Verification *engine.VerifySummary `json:"verification"`
	Drill        *drill.Result         `json:"drill"`
	// Maintenance is when that last ran, and GarbageCollected when it last looked for garbage.
	Maintenance        time.Time   `json:"maintenance,omitzero"`
	GarbageCollected   time.Time   `json:"garbageCollected,omitzero"`
	Locks              store.Locks `json:"locks,omitzero"`
	CertificateExpires time.Time   `json:"certificateExpires,omitzero"`
	// Copies are those of the settings. IsCopy is set if this is the report of a copy.
	Copies []Copy      `json:"copies,omitempty"`
	IsCopy *OpenedCopy `json:"isCopy,omitempty"`
	// Holds are those in force, oldest first, unless they cover only what Options.Only leaves out.
	Holds []Hold `json:"holds,omitempty"`
	// PendingErasures are those of the whole repository whose bytes are still stored.
	PendingErasures []store.PendingErasure `json:"pendingErasures,omitempty"`

	explain func(error) string
}

// Options say what to expect.
type Options struct {
	// MaxAge is how old a complete backup may be. Zero means any age.
	MaxAge time.Duration
	// Expected are resources that should have backups, known to the repository or not.
	Expected []engine.Job
	// Selections has the sources whose Expected are all that a selection now has.
	Selections map[string]Selection
	// Existing are resources that exist, selected or not.
	Existing []engine.Job
	// Exists, if set, says whether a resource exists today. Nil means unknown.
	Exists func(engine.Job) *bool
	// Only, if set, says which resources to report on. Named says that it goes by
	// names, of which the caller reports those that fit nothing.
	Only  func(Resource) bool
	Named bool
	// CertificateExpires is zero for another kind of credential.
	CertificateExpires time.Time
	// Copies are those to report on.
	Copies []config.Copy
}

// Read reports on the repository as of its last Refresh. Damage is among the
// report's Problems, not an error.
func Read(ctx context.Context, e *engine.Engine, opts Options) (*Report, error) {
	repo := e.Repo()
	r := &Report{
		Time: repo.Now(), MaxAgeSeconds: int64(opts.MaxAge / time.Second), CertificateExpires: opts.CertificateExpires,
		Problems: []string{}, Warnings: []string{}, Resources: []Resource{}, Unselected: []Resource{}, explain: e.Explain,
	}
	ledger, err := OpenLedger(ctx, repo)
	if err != nil {
		return nil, err
	}
	ledger.confirmed, err = repo.Confirmed(ctx)
	if err != nil {
		return nil, err
	}
	list, listErr := e.List(ctx, engine.Query{})
	var verifyErr, drillErr, maintenanceErr, vanishedErr error
	r.Verification, verifyErr = e.LastVerification(ctx)
	r.Drill, drillErr = drill.Last(ctx, repo)
	r.Maintenance, r.GarbageCollected, maintenanceErr = repo.LastMaintenance(ctx)
	r.Vanished, vanishedErr = e.Vanished(ctx, r.Verification)
	for _, err := range []error{listErr, verifyErr, drillErr, maintenanceErr, vanishedErr, r.readCopies(ctx, repo, opts.Copies)} {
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

	all := ledger.resources(list, r.Time, opts)
	for _, job := range opts.Existing {
		if all[jobKey(job)] == nil {
			resource := newResource(job)
			resource.State, resource.Condition, resource.Exists = Unselected, Unselected, new(true)
			all[jobKey(job)] = resource
		}
	}
	markSharedNames(all)
	catalog, err := repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	r.readHolds(catalog, all, opts)
	for _, resource := range all {
		switch {
		case opts.Only != nil && !opts.Only(*resource):
		case resource.State == Unselected:
			r.Unselected = append(r.Unselected, *resource)
		default:
			r.Resources = append(r.Resources, *resource)
		}
	}
	r.tally()
	r.judge(opts)
	return r, nil
}

// tally sorts and counts the resources.
func (r *Report) tally() {
	for _, list := range [][]Resource{r.Resources, r.Unselected} {
		slices.SortFunc(list, func(a, b Resource) int {
			return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)), cmp.Compare(a.ID, b.ID))
		})
	}
	r.Counts, r.Conditions = map[State]int{}, map[State]int{}
	for _, state := range States {
		r.Counts[state] = 0
	}
	for _, resource := range r.Resources {
		r.Counts[resource.State]++
		r.Conditions[resource.Condition]++
	}
}

// KeepNotBackedUp leaves as Resources those that exist and get no backups, the
// unselected ones included. The problems stay those of the whole.
func (r *Report) KeepNotBackedUp() {
	r.Resources = slices.DeleteFunc(append(r.Resources, r.Unselected...), func(resource Resource) bool { return !resource.NotBackedUp() })
	r.Unselected = []Resource{}
	r.tally()
}

// Fail adds a problem.
func (r *Report) Fail(err error) { r.Problems, r.OK = append(r.Problems, r.explain(err)), false }
