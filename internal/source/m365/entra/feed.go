package entra

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/small"
)

// feedState is where one feed stands.
type feedState struct {
	Link string `json:"link,omitempty"`
	// Fields is a digest of what the link tracks. Other fields need another link.
	Fields string `json:"fields,omitempty"`
	// Again has objects to read on the next run too, since the replica that answers a
	// request can be behind the one that the feed came from.
	Again []string `json:"again,omitempty"`
}

// round is what a feed has said in this run. Its entries may be partial, repeated and out of
// order, so they only say which objects to read.
type round struct {
	// followed says that it goes on from the last run, and broken that it had to start anew.
	followed, broken bool
	named            map[string]mention
	next             feedState
}

// mention sums up the entries for one object.
type mention struct{ present, deleted, purged bool }

type feedEntry struct {
	ID      string                   `json:"id"`
	Removed *struct{ Reason string } `json:"@removed"`
}

// follow reads a feed to its end. Without a link that works, it gets one for the present,
// and the caller has to list everything afterwards.
func (r *run) follow(ctx context.Context, k *kind, fields string, from feedState) (_ round, err error) {
	got := round{named: map[string]mention{}, next: feedState{Fields: small.Digest([]byte(fields))}}
	if from.Link != "" && from.Fields == got.next.Fields {
		got.next.Link, err = graph.Delta(ctx, r.client, request(from.Link), func(page []feedEntry) error {
			for _, entry := range page {
				got.note(entry)
			}
			return nil
		})
		got.followed = err == nil
		dead := errors.Is(err, graph.ErrResync) || errors.Is(err, graph.ErrForeignLink) || errors.Is(err, graph.ErrLoop) || graph.StatusOf(err) == http.StatusBadRequest
		if !dead {
			return got, err
		}
	}
	got.broken = true
	start, ignore := k.path+"/delta?$select="+fields, func([]feedEntry) error { return nil }
	got.next.Link, err = graph.Delta(ctx, r.client, request(start+"&$deltatoken=latest"), ignore)
	if graph.StatusOf(err) == http.StatusBadRequest {
		got.next.Link, err = graph.Delta(ctx, r.client, request(start), ignore)
	}
	return got, err
}

func (r *round) note(entry feedEntry) {
	m := r.named[entry.ID]
	m.present = m.present || entry.Removed == nil
	m.deleted = m.deleted || entry.Removed != nil
	m.purged = m.purged || entry.Removed != nil && entry.Removed.Reason == "deleted"
	r.named[entry.ID] = m
}

// fewUsers is how many changed users are read one by one in a tenant of any size.
const fewUsers = 200

func (r *run) findUsers(ctx context.Context, f *findings) (err error) {
	r.userFeed, err = r.follow(ctx, users, userFields+",manager", r.old.Users)
	if err != nil {
		return err
	}
	ids := r.usersToRead()
	if r.full || r.userFeed.broken || len(ids) > fewUsers+len(r.before[users])/users.pageSize {
		err = r.findAll(ctx, users, f, ids...)
	} else {
		err = r.findChangedUsers(ctx, f, ids)
	}
	if err != nil {
		return err
	}
	exists := map[string]bool{}
	for _, user := range f.records {
		exists[user.ID] = true
	}
	r.next.Users = r.userFeed.next
	for _, id := range ids {
		// One that is announced and cannot be read yet is asked for until the next listing.
		m, named := r.userFeed.named[id]
		if m.present || named && exists[id] || !named && !exists[id] && !r.full {
			r.next.Users.Again = append(r.next.Users.Again, id)
		}
	}
	return nil
}

// usersToRead passes over the removal of a user whom the base does not have.
func (r *run) usersToRead() []string {
	ids := slices.Clone(r.old.Users.Again)
	for id, m := range r.userFeed.named {
		if r.before[users][id] != nil || m.present && !r.sample {
			ids = append(ids, id)
		}
	}
	for id, entry := range r.before[users] {
		if entry.Error != "" {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// findChangedUsers reads some users, and then those who report to one that has come, gone
// or been renamed. The feed does not name them, since a deleted manager keeps the link.
func (r *run) findChangedUsers(ctx context.Context, f *findings, ids []string) error {
	if err := r.findEach(ctx, users, f, ids); err != nil {
		return err
	}
	reports, managers := map[string]bool{}, map[string]bool{}
	for _, id := range f.gone {
		managers[id] = true
	}
	for _, id := range r.moved(users, f, r.userFeed) {
		managers[id] = true
		links, err := r.related(ctx, users.objectPath(id)+"/directReports")
		if graph.EndsRun(ctx, err) {
			return err
		} else if err != nil {
			*f = findings{failed: map[string]error{}}
			return r.findAll(ctx, users, f, ids...)
		}
		for _, l := range links {
			reports[l.ID] = true
		}
	}
	for id, entry := range r.before[users] {
		if entry.Entra != nil && managers[entry.Entra.Manager] {
			reports[id] = true
		}
	}
	maps.DeleteFunc(reports, func(id string, _ bool) bool {
		_, done := slices.BinarySearch(ids, id)
		return done || r.before[users][id] == nil
	})
	return r.findEach(ctx, users, f, slices.Sorted(maps.Keys(reports)))
}

// moved returns the objects that are new, back from the bin, or known by another name.
func (r *run) moved(k *kind, f *findings, feed round) (ids []string) {
	for _, found := range f.records {
		was := r.before[k][found.ID]
		if was == nil || was.Error != "" || refOf(was).Name != found.Name || feed.named[found.ID].deleted {
			ids = append(ids, found.ID)
		}
	}
	return ids
}

// reported says whether a difference that a listing has found was no secret to the feed.
func (r *run) reported(id string) bool {
	_, named := r.userFeed.named[id]
	was := r.before[users][id]
	if was != nil && was.Entra != nil && !named {
		_, named = r.userFeed.named[was.Entra.Manager]
	}
	return named || was == nil && r.catalog[id].Type != users.name
}

// findGroups follows the feed for the sake of the members alone.
func (r *run) findGroups(ctx context.Context, f *findings) (err error) {
	r.groupFeed, err = r.follow(ctx, groups, "id,displayName,members", r.old.Groups)
	if err == nil {
		err = r.findAll(ctx, groups, f)
	}
	if err == nil {
		r.next.Groups = r.groupFeed.next
		r.next.Groups.Again = slices.Sorted(maps.Keys(r.groupFeed.named))
	}
	return err
}

// staleGroups returns the test for a group whose members may differ from those in the base.
func (r *run) staleGroups(ctx context.Context) func(id string) bool {
	all := func(string) bool { return true }
	foundUsers, foundGroups := r.read(users), r.read(groups)
	// A deleted member vanishes from listings without an entry in the feed, and nothing
	// says any longer which groups it was in.
	if r.full || r.groupFeed.broken || r.userFeed.broken || foundUsers == nil || len(foundUsers.gone)+len(foundGroups.gone) > 0 {
		return all
	}
	moved := slices.Concat(r.moved(users, foundUsers, r.userFeed), r.moved(groups, foundGroups, r.groupFeed))
	if len(moved) > len(foundGroups.records) {
		return all
	}
	containers, err := parallel.Map(ctx, r.client.Concurrency(), moved, func(ctx context.Context, id string) ([]string, error) {
		return r.groupsOf(ctx, kindNamed(r.catalog[id].Type), id)
	})
	if err != nil {
		return all
	}
	stale := map[string]bool{}
	for _, id := range slices.Concat(slices.Concat(containers...), r.old.Groups.Again, r.next.Groups.Again) {
		stale[id] = true
	}
	return func(id string) bool { return stale[id] }
}
