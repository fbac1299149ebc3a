package engine

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// HostOf returns the machine of a local resource, whose ID is its host and its
// path. For any other resource it returns "".
func HostOf(resourceID, name string) string {
	if host, isLocal := strings.CutSuffix(resourceID, ":"+name); isLocal {
		return host
	}
	// The ID spells bytes that are not UTF-8 differently.
	if host, _, found := strings.Cut(resourceID, ":/"); found && strings.HasPrefix(name, "/") {
		return host
	}
	return ""
}

// Label is a resource's name with, for a local one, its host.
func Label(name, resourceID string) string {
	if host := HostOf(resourceID, name); host != "" {
		return name + " on " + host
	}
	return name
}

// Labels names the resources of a repository so that no two look alike. The zero
// value knows of no shared names.
type Labels struct{ shared map[string]bool }

// Of is like Label, and adds the ID of an account or a site whose name another has had.
func (l Labels) Of(name, resourceID string) string {
	if resourceID != "" && l.shared[strings.ToLower(name)] && HostOf(resourceID, name) == "" {
		return name + " (id " + resourceID + ")"
	}
	return Label(name, resourceID)
}

// Labels goes by all backups, also those that can be undeleted.
func (e *Engine) Labels(ctx context.Context) (Labels, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return Labels{}, err
	}
	labels, holders := Labels{map[string]bool{}}, map[string]string{}
	note := func(name, id string) {
		name = strings.ToLower(name)
		if holder, taken := holders[name]; taken && holder != id {
			labels.shared[name] = true
		}
		holders[name] = id
	}
	for _, record := range catalog.Records(store.Backup, nil) {
		note(record.Resource, record.ResourceID)
	}
	for _, d := range catalog.DeletedBackups(e.repo.Now()) {
		note(d.Resource, d.ResourceID)
	}
	return labels, nil
}

// eachBackup visits the backups of a catalog, and some deleted ones.
func eachBackup(catalog *store.Catalog, deleted []store.Deletion, visit func(*store.Record)) {
	for _, record := range catalog.Records(store.Backup, nil) {
		visit(&record)
	}
	for _, d := range deleted {
		visit(&d.Backup)
	}
}

// Namesake is one of the accounts, sites or paths that a name fits.
type Namesake struct {
	// Name is the one in its newest backup.
	ID, Name, Host string
	// First and Last are the times of its oldest and its newest backup.
	First, Last time.Time

	lastNamed time.Time
}

func (n Namesake) String() string {
	which := fmt.Sprintf("id %s (%s)", n.ID, n.Name)
	if n.Host != "" {
		which = "host " + n.Host
	}
	return fmt.Sprintf("%s, backed up from %s to %s", which, human.Minute(n.First), human.Minute(n.Last))
}

// Ambiguity is a name and the resources that it fits. The one that had the name
// last comes first.
type Ambiguity struct {
	Name      string
	Namesakes []Namesake
}

// OfHosts reports whether the name is a path that several machines back up.
func (a Ambiguity) OfHosts() bool { return a.Namesakes[0].Host != "" }

// Describe says what the name fits and, after that, what comes of it.
func (a Ambiguity) Describe(consequence string) error {
	reason, fits := outcome.SeveralAccounts, "%s has been the name of %d different accounts or sites"
	if a.OfHosts() {
		reason, fits = outcome.SeveralHosts, "%s is backed up on %d hosts"
	}
	text := fmt.Sprintf(fits, a.Name, len(a.Namesakes)) + ", " + consequence + ":"
	for _, n := range a.Namesakes {
		text += "\n" + n.String()
	}
	return reason.Errorf("%s", text)
}

// Refusal is the error of a command that may not guess which resource is meant.
func (a Ambiguity) Refusal() error {
	return outcome.Invalid.Mark(a.Describe("so nothing was done"))
}

// Ambiguities returns those of q's names that fit several of the resources which
// some backups, given oldest first, are of.
func (q Query) Ambiguities(records []store.Record) (all []Ambiguity) {
	for _, name := range q.Resources {
		byID := map[string]Namesake{}
		for _, r := range records {
			n := byID[r.ResourceID]
			n.ID, n.Name, n.Host = r.ResourceID, r.Resource, HostOf(r.ResourceID, r.Resource)
			n.First, n.Last = cmp.Or(n.First, r.Time), r.Time
			if sameName(&r, name) {
				n.lastNamed = r.Time
			}
			byID[r.ResourceID] = n
		}
		maps.DeleteFunc(byID, func(_ string, n Namesake) bool { return n.lastNamed.IsZero() })
		if len(byID) > 1 {
			all = append(all, Ambiguity{name, slices.SortedFunc(maps.Values(byID), func(a, b Namesake) int {
				return cmp.Or(b.lastNamed.Compare(a.lastNamed), strings.Compare(a.ID, b.ID))
			})})
		}
	}
	return all
}

// Unambiguous is nil unless the backup was chosen by a name that fits another
// resource too. Whatever destroys or overwrites checks it.
func (b Saved) Unambiguous() error {
	if b.ChosenDespite == nil {
		return nil
	}
	return b.ChosenDespite.Refusal()
}
