package status

import (
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// Hold is a hold with what it keeps.
type Hold struct {
	Name    string       `json:"name"`
	Since   time.Time    `json:"since"`
	Reasons []string     `json:"reasons"`
	Targets []HoldTarget `json:"targets"`
	// Backups counts the listed backups that it keeps, and Deleted those that can be
	// undeleted for as long as it lasts.
	Backups int `json:"backups"`
	Deleted int `json:"deletedBackups"`
}

// HoldTarget is a user, a site or a path under a hold. With the name "*" and no ID, it is
// all of them.
type HoldTarget struct {
	Owner string `json:"owner"`
	// Name is the one in its newest backup, if that is newer than the hold.
	Name string `json:"name"`
	ID   string `json:"id,omitempty"`
}

func (t HoldTarget) String() string {
	if t.ID == "" {
		return "every " + t.Owner
	}
	return engine.Label(t.Name, t.ID)
}

// Holds returns the holds that are in force, oldest first.
func Holds(catalog *store.Catalog) []Hold { return DescribeHolds(catalog, catalog.Holds()...) }

// readHolds fills in the holds and the pending erasures, and the Holds of each resource.
func (r *Report) readHolds(catalog *store.Catalog, all map[engine.Resource]*Resource, opts Options) {
	var shown []store.Hold
	for _, h := range catalog.Holds() {
		var coversAny, coversShown bool
		for _, resource := range all {
			if resource.ID != "" && h.Covers(resource.Source, resource.ID) {
				resource.Holds = append(resource.Holds, h.Name)
				coversAny, coversShown = true, coversShown || opts.Only == nil || opts.Only(*resource)
			}
		}
		if coversShown || !coversAny && !opts.Named {
			shown = append(shown, h)
		}
	}
	r.Holds, r.PendingErasures = DescribeHolds(catalog, shown...), catalog.PendingErasures()
	// A copy has no maintenance of its own.
	if warning := OverdueErasure(r.PendingErasures, r.Time); warning != "" && r.IsCopy == nil {
		r.Warnings = append(r.Warnings, warning+"\n`tidemark repo maintenance` goes on removing it, or says what holds that up")
	}
}

// DescribeHolds says what some holds keep, or would keep.
func DescribeHolds(catalog *store.Catalog, holds ...store.Hold) []Hold {
	described := []Hold{}
	if len(holds) == 0 {
		return described
	}
	backups, deletions := catalog.Records(store.Backup, nil), catalog.DeletedBackups(time.Time{})
	for _, h := range holds {
		d, renamed := Hold{Name: h.Name, Since: h.Since, Reasons: h.Reasons}, map[string]string{}
		for _, b := range backups {
			if h.Covers(b.Source, b.ResourceID) {
				d.Backups++
			}
			if b.Time.After(h.Since) {
				renamed[b.ResourceID] = b.Resource
			}
		}
		for _, deletion := range deletions {
			if h.Covers(deletion.Source, deletion.ResourceID) {
				d.Deleted++
			}
		}
		for _, t := range h.Targets {
			if name, found := renamed[t.ID]; found {
				t.Name = name
			}
			d.Targets = append(d.Targets, HoldTarget{t.Owner, t.Name, t.ID})
		}
		described = append(described, d)
	}
	return described
}

// Covers names the first targets, and counts the rest.
func (h Hold) Covers() string { return nameFirst(h.Targets, HoldTarget.String) }

// Keeps counts its backups in words.
func (h Hold) Keeps() string {
	text := human.Plural(h.Backups, "backup")
	if h.Deleted > 0 {
		text += " and " + human.Plural(h.Deleted, "deleted backup")
	}
	return text
}

func (h Hold) String() string {
	return h.Name + ", since " + human.Minute(h.Since) + ", keeps " + h.Keeps() + " of " + h.Covers()
}

// OverdueErasure returns a warning if maintenance has had the time to remove the bytes of
// an erasure and has not, or "".
func OverdueErasure(pending []store.PendingErasure, now time.Time) string {
	if len(pending) == 0 || now.Sub(pending[0].Time) <= store.PurgeTime {
		return ""
	}
	return "what was erased on " + human.Minute(pending[0].Time) + " is still stored, and should be gone by now"
}
