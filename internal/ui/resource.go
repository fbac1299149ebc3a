package ui

import (
	"slices"
	"sort"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/match"
)

// resource has its backups oldest first, and at least one.
type resource struct {
	Source, ID, Name string
	// Host is that of a local path. Tenant is empty for those, and where only the
	// first release has made backups.
	Tenant, Host string
	Backups      []*listedBackup
	// Namesakes are the other resources of its source that have had one of its names.
	Namesakes []*resource
	// crowded says that some day has more than crowdedDay backups.
	crowded bool
}

func (r *resource) Oldest() *listedBackup { return r.Backups[0] }
func (r *resource) Newest() *listedBackup { return r.Backups[len(r.Backups)-1] }

// backup returns the one with an ID, or nil.
func (r *resource) backup(id string) *listedBackup {
	if i := slices.IndexFunc(r.Backups, func(b *listedBackup) bool { return b.ID == id }); i >= 0 {
		return r.Backups[i]
	}
	return nil
}

// countUpTo counts its backups that had started by a time.
func (r *resource) countUpTo(t time.Time) int {
	return sort.Search(len(r.Backups), func(i int) bool { return r.Backups[i].Record.Time.After(t) })
}

// URL is the address of the list of its backups.
func (r *resource) URL() string { return link("backups", "source", r.Source, "resource", r.ID) }

// SearchURL is the address of a search of this resource, and of no namesake.
func (r *resource) SearchURL() string {
	return link("search", "source", r.Source, "resource", r.Name, "only", r.ID)
}

// names returns all that it has had.
func (r *resource) names() (all []string) {
	for _, b := range r.Backups {
		if !slices.Contains(all, b.Resource) {
			all = append(all, b.Resource)
		}
	}
	return all
}

// pairNamesakes fills in each resource's Namesakes.
func pairNamesakes(resources []*resource) {
	type sourceAndName [2]string
	holders := map[sourceAndName][]*resource{}
	for _, r := range resources {
		for _, name := range r.names() {
			if r.Host == "" {
				name = match.Fold(name)
			}
			key := sourceAndName{r.Source, name}
			for _, other := range holders[key] {
				if other != r && !slices.Contains(r.Namesakes, other) {
					r.Namesakes, other.Namesakes = append(r.Namesakes, other), append(other.Namesakes, r)
				}
			}
			holders[key] = append(holders[key], r)
		}
	}
}

// listedBackup is a backup among those of its resource.
type listedBackup struct {
	engine.Saved
	Of *resource
	// Open is the uncleared alarm of this backup or of an earlier one, or nil.
	Open       *engine.OpenAlarm
	index, day int
}

// When is its start to the minute or, if a neighbour shares that, to the second.
func (b *listedBackup) When() string {
	minute := b.Started.Truncate(time.Minute)
	for _, other := range []*listedBackup{b.Older(), b.Newer()} {
		if other != nil && other.Started.Truncate(time.Minute).Equal(minute) && b.Of.crowded {
			return human.Time(b.Started)
		}
	}
	return human.Minute(b.Started)
}

// Older and Newer return its neighbours, or nil.
func (b *listedBackup) Older() *listedBackup { return b.neighbour(-1) }
func (b *listedBackup) Newer() *listedBackup { return b.neighbour(+1) }

func (b *listedBackup) neighbour(step int) *listedBackup {
	if i := b.index + step; 0 <= i && i < len(b.Of.Backups) {
		return b.Of.Backups[i]
	}
	return nil
}
