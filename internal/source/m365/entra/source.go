package entra

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// listEvery bounds how long a change that no feed reports can go unnoticed.
const listEvery = 7 * 24 * time.Hour

// Source reads a tenant's directory.
//
// Only users and the members of groups are numerous enough to go by a change feed. Owners and
// grants have none, so the objects that have them are listed on each run, as is all the rest.
type Source struct {
	reader
	kinds []*kind
	// Now is the clock by which a listing falls due.
	Now func() time.Time
}

// NewSource returns a source for the kinds of data that some of DataNames stand for, or all for nil.
func NewSource(client *graph.Client, data []string) (*Source, error) {
	chosen, err := chooseKinds(data)
	return &Source{reader: reader{client: client}, kinds: chosen, Now: time.Now}, err
}

// state is what one run leaves for the next. It holds IDs and no names.
type state struct {
	// Listed is when everything was last read without trusting a feed.
	Listed time.Time `json:"listed,omitzero"`
	Users  feedState `json:"users,omitzero"`
	Groups feedState `json:"groups,omitzero"`
	// PrincipalsIn has the service principals of each group, for a run that cannot read them.
	PrincipalsIn map[string][]string `json:"principalsIn,omitempty"`
	// Holders has those of the privileged roles, by the kind that they were read from and by role.
	Holders map[string]map[string][]string `json:"holders,omitempty"`
}

// run is one backup under way.
type run struct {
	*Source
	old, next state
	// full says that no feed is trusted.
	full bool
	// before has the base's entries of each kind, by the ID of their object.
	before map[*kind]map[string]*backup.Entry
	found  map[*kind]*findings
	// catalog names the objects that this backup will hold.
	catalog             map[string]ref
	userFeed, groupFeed round
	summary             source.Summary
}

// findings is what a run has learnt of one kind.
type findings struct {
	records []*record
	// complete says that the records are all that exist.
	complete bool
	gone     []string
	// failed has the objects that exist and could not be read.
	failed map[string]error
	// err says that the kind could not be listed. Nothing else counts then.
	err error
}

// read returns what was found of a kind, or nil if it was not chosen or could not be listed.
func (r *run) read(k *kind) *findings {
	if f := r.found[k]; f != nil && f.err == nil {
		return f
	}
	return nil
}

// Changes lists every kind before it reads links, so that each link can name what it leads to.
func (s *Source) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	r := &run{Source: s, found: map[*kind]*findings{}}
	if err := r.load(ctx, base); err != nil {
		return source.Summary{}, err
	}
	if err := r.survey(ctx); err != nil {
		return source.Summary{}, err
	}
	// The order lets the groups learn of their service principals.
	for _, k := range []*kind{principals, groups, units, applications, consents, roles, schedules, locations, policies, users} {
		if err := r.report(ctx, k, emit); err != nil {
			return source.Summary{}, err
		}
	}
	if err := r.raiseAlarms(ctx); err != nil {
		return source.Summary{}, err
	}
	r.summary.Full = r.full || r.userFeed.broken || r.groupFeed.broken
	if r.full && r.userFeed.followed {
		r.summary.Reported = r.reported
	}
	r.summary.State = marshal(r.next)
	return r.summary, emit(source.Collection{ID: source.RootID})
}

func (r *run) load(ctx context.Context, base source.Base) error {
	if json.Unmarshal(base.State(), &r.old) != nil {
		r.old = state{}
	}
	age := r.Now().Sub(r.old.Listed)
	r.full = base.Full() || age > listEvery || age < 0
	r.next = state{Listed: r.old.Listed, PrincipalsIn: r.old.PrincipalsIn}
	if r.full {
		r.next.Listed = r.Now().UTC()
	}
	r.before, r.catalog = map[*kind]map[string]*backup.Entry{}, map[string]ref{}
	for _, k := range kinds {
		entries, err := base.Children(ctx, k.name)
		if err != nil {
			return err
		}
		r.before[k] = make(map[string]*backup.Entry, len(entries))
		for i := range entries {
			named := refOf(&entries[i])
			r.before[k][named.ID] = &entries[i]
			if !k.derived {
				r.catalog[named.ID] = named
			}
		}
	}
	return nil
}

// survey finds the objects of each chosen kind, and brings the catalog up to date.
func (r *run) survey(ctx context.Context) error {
	for _, k := range r.kinds {
		f := &findings{failed: map[string]error{}}
		r.found[k] = f
		switch k {
		case users:
			f.err = r.findUsers(ctx, f)
		case consents:
			f.err = r.findConsents(ctx, f)
		case roles:
			f.err = r.findRoles(ctx, f)
		case schedules:
			f.err = r.findSchedules(ctx, f)
		case groups:
			f.err = r.findGroups(ctx, f)
		default:
			f.err = r.findAll(ctx, k, f)
		}
		if graph.EndsRun(ctx, f.err) {
			return f.err
		}
		if f.err != nil || k.derived {
			continue
		}
		for _, id := range f.gone {
			delete(r.catalog, id)
		}
		for _, found := range f.records {
			r.catalog[found.ID] = found.ref()
		}
	}
	if !slices.ContainsFunc(r.kinds, func(k *kind) bool { return r.read(k) != nil }) {
		return r.explain(r.kinds[0])
	}
	return nil
}

// explain says why a kind could not be listed.
func (r *run) explain(k *kind) error { return explainRefusal(k, r.found[k].err) }

func explainRefusal(k *kind, err error) error {
	if k.unlicensed(err) {
		return fmt.Errorf("%s cannot be read without a premium licence of Entra ID: %w", k.folder, err)
	}
	return fmt.Errorf("list %s: %w", k.folder, graph.NeedsPermission(err, k.read))
}

// findAll lists a kind. A listing can skip an object while others come and go, so each
// that it lacks is asked for by itself before it counts as deleted.
func (r *run) findAll(ctx context.Context, k *kind, f *findings, expected ...string) (err error) {
	f.records, err = r.list(ctx, k)
	if err != nil {
		return err
	}
	f.complete = true
	missing := map[string]bool{}
	for _, id := range slices.AppendSeq(expected, maps.Keys(r.before[k])) {
		missing[id] = true
	}
	for _, found := range f.records {
		delete(missing, found.ID)
	}
	return r.findEach(ctx, k, f, slices.Sorted(maps.Keys(missing)))
}

// findEach reads some objects one by one.
func (r *run) findEach(ctx context.Context, k *kind, f *findings, ids []string) error {
	type answer struct {
		found *record
		err   error
	}
	answers, err := parallel.Map(ctx, r.client.Concurrency(), ids, func(ctx context.Context, id string) (answer, error) {
		found, err := r.get(ctx, k, id)
		return answer{found, err}, onlyFatal(ctx, err)
	})
	if err != nil {
		return err
	}
	for i, id := range ids {
		switch a := answers[i]; {
		case a.err != nil:
			f.failed[id] = a.err
		case a.found != nil:
			f.records = append(f.records, a.found)
		case r.before[k][id] != nil:
			f.gone = append(f.gone, id)
		}
	}
	return nil
}

// report emits the folder of one kind.
func (r *run) report(ctx context.Context, k *kind, emit func(source.Collection) error) error {
	f, c := r.found[k], source.Collection{ID: k.name, Current: &source.Place{Parent: source.RootID, Name: k.folder}}
	switch {
	case f == nil:
		r.summary.Excluded = append(r.summary.Excluded, k.folder+" (not read in this run)")
		return nil
	case k.unlicensed(f.err) && len(r.before[k]) == 0:
		r.summary.Warnings = append(r.summary.Warnings, backup.Problem{Message: "skipped: " + r.explain(k).Error()})
		return nil
	case f.err != nil:
		c.Err = r.explain(k)
		return emit(c)
	}
	items, err := r.completeAll(ctx, k, f)
	if err != nil {
		return err
	}
	c.Items, c.Complete = items, f.complete
	for id, err := range f.failed {
		named := cmp.Or(r.catalog[id], ref{ID: id})
		entry := backup.Entry{ID: id, Name: named.label() + extension, Info: backup.Info{Entra: &backup.EntraInfo{Type: k.name}}}
		c.Items = append(c.Items, source.Item{Entry: entry, Err: graph.NeedsPermission(err, k.read)})
	}
	for _, id := range f.gone {
		c.Removed = append(c.Removed, k.itemID(id))
	}
	return emit(c)
}

// name fills in what the catalog knows of the ends of a record's links.
func (r *run) name(of *record) {
	for which, links := range of.Links {
		if which == federations {
			continue
		}
		for i := range links {
			for _, end := range []*ref{&links[i].ref, &links[i].For, &links[i].Within} {
				*end = cmp.Or(r.catalog[end.ID], *end)
			}
		}
	}
}
