// Package status answers "is everyone protected?" from the repository alone.
//
// The backups show what succeeded. Failures and retirements are kept in one small
// record for each resource, called its standing. That is rewritten only when it
// changes, so a run in which all goes well writes none.
package status

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const (
	// StandingKind is the kind of those records.
	StandingKind store.Kind = "tidemark-standing"
	// forgetAfter is how long a failure is remembered of something that has no
	// backup and that no settings file selects, such as a mistyped name.
	forgetAfter = 30 * 24 * time.Hour
	maxMessage  = 500
)

// Selection is one settings file's choice of resources.
type Selection struct {
	// Name is that of the settings, and Scope the tenant or the host.
	Name  string `json:"name"`
	Scope string `json:"scope"`
}

// standing is the stored record.
type standing struct {
	// Selection names the settings that selected the resource last, if they still do.
	Selection Selection `json:"selection,omitzero"`
	// File is the path of those settings, if a table in them selects the resource.
	File string `json:"file,omitempty"`
	// Retired says that no new backups are expected.
	Retired bool `json:"retired,omitempty"`
	// Left says that it no longer existed when it fell out of the selection, and
	// Deselected that it did. Untold is the settings file whose run has yet to say so.
	Left       bool   `json:"left,omitempty"`
	Deselected bool   `json:"deselected,omitempty"`
	Untold     string `json:"untold,omitempty"`
	// RetiredFrom is the name of the settings that selected it before it was retired.
	RetiredFrom string `json:"retiredFrom,omitempty"`
	// Failures counts the runs in a row that left no complete backup.
	Failures int    `json:"failures,omitempty"`
	Error    string `json:"error,omitempty"`
	// Stalled says that the last of them left no backup at all.
	Stalled bool `json:"stalled,omitempty"`
	// Skipped says why there is nothing to back up.
	Skipped string `json:"skipped,omitempty"`
	// Unavailable says that it was skipped because it is archived or locked.
	Unavailable bool `json:"unavailable,omitempty"`
	// News is what backups have found out, and no run has reported yet.
	News news `json:"news,omitzero"`
}

// resume has backups expected again.
func (s *standing) resume() {
	s.Retired, s.Left, s.Deselected, s.Untold, s.RetiredFrom = false, false, false, "", ""
}

// storedStanding adds whose the resource is, since it may have no backup to say so.
type storedStanding struct {
	standing
	Tenant string `json:"tenant,omitempty"`
	Host   string `json:"host,omitempty"`
}

// catchUp accounts for a backup that is newer than the record, as after a killed run.
func (s *standing) catchUp(later store.Record) {
	s.resume()
	s.Stalled, s.Skipped, s.Unavailable = false, "", false
	if s.Failures == 0 {
		return
	}
	if b, err := engine.Decode(later); err == nil && b.Status == backup.Complete {
		s.Failures, s.Error = 0, ""
	}
}

// entry is a resource's standing, with the records that hold it: two runs at
// once leave two.
type entry struct {
	standing
	job     engine.Job
	records []store.Record
	stored  standing
	renamed bool
}

func (e *entry) written() time.Time { return e.records[len(e.records)-1].Time }

// keyOf uses the name in place of the ID for a resource that could not be found.
func keyOf(source, id, name string) engine.Resource {
	if id == "" {
		id = "\x00" + strings.ToLower(names.UTF8(name))
	}
	return engine.Resource{Source: source, ID: id}
}

// JobOf names the resource of a backup.
func JobOf(b backup.Backup) engine.Job {
	return engine.Job{Source: b.Source, ResourceID: b.ResourceID, Resource: b.Resource, Tenant: b.Tenant, Host: b.Host}
}

func jobKey(job engine.Job) engine.Resource { return keyOf(job.Source, job.ResourceID, job.Resource) }

// Ledger is the standing of all resources. Changes last once they are saved.
type Ledger struct {
	repo    *store.Repo
	entries map[engine.Resource]*entry
	// newest holds the record of each resource's newest backup.
	newest map[engine.Resource]store.Record
	// confirmed says by a backup's ID when it was last found to be current. Only a report reads it.
	confirmed map[string]time.Time
}

// OpenLedger reads the standings.
func OpenLedger(ctx context.Context, repo *store.Repo) (*Ledger, error) {
	catalog, err := repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	l := &Ledger{repo: repo, entries: map[engine.Resource]*entry{}, newest: map[engine.Resource]store.Record{}}
	for _, record := range catalog.Newest(store.Backup, nil) {
		l.newest[engine.ResourceOf(&record)] = record
	}
	for _, record := range catalog.Records(StandingKind, nil) {
		var stored storedStanding
		// A record that cannot be read counts as empty, and the next Save replaces it.
		_ = json.Unmarshal(record.Data, &stored)
		job := engine.Job{Source: record.Source, ResourceID: record.ResourceID, Resource: record.Resource, Tenant: stored.Tenant, Host: stored.Host}
		e := l.entry(job)
		e.job, e.records, e.stored = job, append(e.records, record), stored.standing
		if last := l.newest[jobKey(job)]; last.Time.After(record.Time) {
			e.stored.catchUp(last)
		}
		e.standing = e.stored
	}
	return l, nil
}

func (l *Ledger) entry(job engine.Job) *entry {
	key := jobKey(job)
	if l.entries[key] == nil {
		l.entries[key] = &entry{job: engine.Job{Source: job.Source, ResourceID: job.ResourceID, Resource: names.UTF8(job.Resource)}}
	}
	e := l.entries[key]
	e.job.Tenant, e.job.Host = cmp.Or(job.Tenant, e.job.Tenant), cmp.Or(job.Host, e.job.Host)
	return e
}

// Order returns the positions of jobs, with those first that have waited longest
// for a backup.
func (l *Ledger) Order(jobs []engine.Job) []int {
	order := make([]int, len(jobs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return l.newest[jobKey(jobs[i])].Time.Compare(l.newest[jobKey(jobs[j])].Time) })
	return order
}

// Identify gives a job whose name could not be looked up the ID that had that
// name last, so that the failure counts for the resource.
func (l *Ledger) Identify(jobs []engine.Job) {
	// A site's URL may be typed without its scheme, and with a last slash.
	nameKey := func(source, name string) engine.Resource {
		return keyOf(source, "", strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(name), "https://"), "/"))
	}
	ids := map[engine.Resource]engine.Resource{}
	for key, last := range l.newest {
		name := nameKey(key.Source, last.Resource)
		if other, taken := ids[name]; !taken || last.Time.After(l.newest[other].Time) {
			ids[name] = key
		}
	}
	for i, job := range jobs {
		if key, known := ids[nameKey(job.Source, job.Resource)]; known && job.ResourceID == "" {
			jobs[i].ResourceID, jobs[i].Resource = key.ID, l.newest[key].Resource
		}
	}
}

// Prunes reports whether a selection's retention applies to a resource: it is
// selected, and its last run left a backup. An empty Scope stands for any.
func (l *Ledger) Prunes(s Selection, resource engine.Resource) bool {
	e := l.entries[resource]
	return e != nil && !e.Stalled && e.Selection.Name == s.Name && (s.Scope == "" || e.Selection.Scope == s.Scope)
}

// Note records how a backup ended.
func (l *Ledger) Note(b backup.Backup) {
	job := JobOf(b)
	e := l.entry(job)
	if e.job.Resource != b.Resource {
		e.job.Resource, e.renamed = b.Resource, true
	}
	news := l.newsAfter(b)
	if b.ID != "" {
		l.newest[jobKey(job)] = store.Record{Time: b.Started, Resource: b.Resource}
		e.resume()
	}
	if byName := l.entries[keyOf(b.Source, "", b.Resource)]; byName != nil && byName != e {
		byName.standing = standing{}
	}
	switch b.Status {
	case backup.Complete:
		e.standing = standing{Selection: e.Selection, File: e.File}
	case backup.Skipped:
		// Stalled keeps retention from the backups of an unavailable resource, also in the first release.
		e.standing = standing{Selection: e.Selection, File: e.File, Skipped: describe(b.Warnings), Unavailable: b.Unavailable, Stalled: b.Unavailable}
	default:
		e.Failures, e.Error, e.Stalled = e.Failures+1, describe(b.Errors), b.ID == ""
		e.Skipped, e.Unavailable = "", false
	}
	e.News = news
}

// Fail counts a failure for a resource that a run could not even try, unless that
// resource is known to have nothing to back up.
func (l *Ledger) Fail(job engine.Job, why string) {
	if e := l.entry(job); e.Skipped == "" {
		e.Failures, e.Error, e.Stalled = e.Failures+1, describe([]backup.Problem{{Message: why}}), true
	}
}

func describe(problems []backup.Problem) string {
	if len(problems) == 0 {
		return ""
	}
	text := problems[0].Message
	if problems[0].Path != "" {
		text = problems[0].Path + ": " + text
	}
	if len(text) > maxMessage {
		text = text[:maxMessage] + "…"
	}
	return strings.ToValidUTF8(text, "")
}

// forgotten reports whether a standing says nothing that is still of use.
func (l *Ledger) forgotten(key engine.Resource, e *entry) bool {
	if _, backedUp := l.newest[key]; backedUp || e.Selection != (Selection{}) {
		return e.standing == standing{}
	}
	return e.Failures == 0 || e.standing == e.stored && l.repo.Now().Sub(e.written()) > forgetAfter
}

// Save writes what has changed, if anything has. Open the ledger again before
// making more changes.
func (l *Ledger) Save(ctx context.Context) error {
	var (
		add    []store.Addition
		remove []store.Record
	)
	for key, e := range l.entries {
		forgotten := l.forgotten(key, e)
		if !forgotten && e.standing == e.stored && !e.renamed {
			remove = append(remove, e.records[:len(e.records)-1]...)
			continue
		}
		remove = append(remove, e.records...)
		if forgotten {
			continue
		}
		data, err := json.Marshal(storedStanding{e.standing, e.job.Tenant, e.job.Host})
		if err != nil {
			return err
		}
		add = append(add, store.Addition{Record: store.Record{
			Kind: StandingKind, Source: e.job.Source, ResourceID: e.job.ResourceID, Resource: e.job.Resource, Data: data,
		}})
	}
	if len(add)+len(remove) == 0 {
		return nil
	}
	return l.repo.Commit(ctx, add, remove)
}
