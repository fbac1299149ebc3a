package entra

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/small"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// listedRelations has those that take a request for each object on each run.
var listedRelations = map[*kind][]relation{
	groups:       {owners},
	units:        {members},
	applications: {owners, federations},
	principals:   {owners, grants},
}

// completion is the reading of the links of one kind.
type completion struct {
	*run
	kind  *kind
	stale func(id string) bool

	mu sync.Mutex
	// principalsIn gathers the service principals of each group.
	principalsIn map[string][]string
	// gaps has the names of the objects that are stored without a relation.
	gaps map[withheld][]string
}

// completeAll reads the links of what was found, and returns the items that may have changed.
func (r *run) completeAll(ctx context.Context, k *kind, f *findings) ([]source.Item, error) {
	c := &completion{run: r, kind: k, principalsIn: map[string][]string{}, gaps: map[withheld][]string{}}
	if k == groups {
		c.stale = r.staleGroups(ctx)
	}
	items, err := parallel.Map(ctx, r.client.Concurrency(), f.records, func(ctx context.Context, found *record) (source.Item, error) {
		// The copy takes the links, which are then held only as the item's content.
		whole := *found
		whole.Links = maps.Clone(found.Links)
		item, err := c.complete(ctx, &whole)
		if errors.Is(err, graph.ErrNotFound) {
			err = c.unlessGone(ctx, found.ID, err)
		}
		if err == nil || graph.EndsRun(ctx, err) {
			return item, err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if errors.Is(err, source.ErrGone) {
			f.gone = append(f.gone, found.ID)
		} else {
			f.failed[found.ID] = err
		}
		return item, nil
	})
	if err != nil {
		return nil, err
	}
	if k == principals {
		c.rememberPrincipals(f)
	}
	c.reportGaps()
	items = slices.DeleteFunc(items, func(item source.Item) bool { return item.ID == "" })
	// A group that has not changed is in no item.
	f.complete = f.complete && len(items) == len(f.records)
	return items, nil
}

// unlessGone tells an object that was deleted since the listing from one that is at fault.
func (c *completion) unlessGone(ctx context.Context, id string, cause error) error {
	again, err := c.get(ctx, c.kind, id)
	if again == nil && err == nil {
		return source.ErrGone
	}
	return cmp.Or(err, cause)
}

// complete returns the zero Item for a group that is as the base has it.
func (c *completion) complete(ctx context.Context, of *record) (item source.Item, err error) {
	var incomplete bool
	f, was := of.facts(), c.before[c.kind][of.ID]
	add := func(which relation) error {
		links, err := c.links(ctx, of, f, which)
		gap, isGap := errors.AsType[withheld](err)
		switch {
		// An earlier version that has the relation is worth more than a newer one without.
		case isGap && (was == nil || was.Entra == nil || was.Entra.Incomplete || was.Version == ""):
			incomplete = true
			c.mu.Lock()
			c.gaps[gap] = append(c.gaps[gap], of.Name)
			c.mu.Unlock()
		case err == nil:
			of.setLinks(which, append(links, of.Links[which]...))
			return nil
		case !errors.Is(err, errUnserved):
			return fmt.Errorf("read its %s: %w", which, err)
		}
		of.Unknown = append(of.Unknown, which)
		return nil
	}
	for _, which := range listedRelations[c.kind] {
		if err := add(which); err != nil {
			return item, err
		}
	}
	var outline string
	switch {
	case c.kind == applications && len(f.KeyCredentials) > 0:
		err = c.addKeys(ctx, of)
	case c.kind == principals:
		err = c.noteGroupsOf(ctx, of.ID)
	case c.kind == groups:
		of.setLinks(members, c.principalMembers(of.ID))
		c.name(of)
		// The version ends in a digest of all but the listed members, so that the next run
		// can tell without them whether the group has changed.
		outline = "." + small.Digest(marshal(of))
		if was != nil && was.Error == "" && was.Entra != nil && !was.Entra.Incomplete && strings.HasSuffix(was.Version, outline) && !c.stale(of.ID) {
			return item, nil
		}
		err = add(members)
	}
	if err != nil {
		return item, err
	}
	c.name(of)
	item = of.item()
	item.Version += outline
	item.Entra.Incomplete = incomplete
	return item, nil
}

// noteGroupsOf makes up for v1.0, which leaves service principals out of a group's members.
func (c *completion) noteGroupsOf(ctx context.Context, principal string) error {
	ids, err := c.groupsOf(ctx, principals, principal)
	if err != nil {
		return fmt.Errorf("read its groups: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		c.principalsIn[id] = append(c.principalsIn[id], principal)
	}
	return nil
}

// rememberPrincipals leaves one that could not be read in the groups that it was in.
func (c *completion) rememberPrincipals(f *findings) {
	for group, ids := range c.old.PrincipalsIn {
		for _, id := range ids {
			if f.failed[id] != nil {
				c.principalsIn[group] = append(c.principalsIn[group], id)
			}
		}
	}
	for _, ids := range c.principalsIn {
		slices.Sort(ids)
	}
	c.next.PrincipalsIn = c.principalsIn
}

func (r *run) principalMembers(group string) (links []link) {
	for _, id := range r.next.PrincipalsIn[group] {
		links = append(links, link{ref: ref{ID: id, Type: principals.name}})
	}
	return links
}

func (c *completion) reportGaps() {
	for gap, names := range c.gaps {
		slices.Sort(names)
		message := fmt.Sprintf("%s (%s): %s", human.Plural(len(names), c.kind.noun), abridge(names), gap.Error())
		c.summary.Errors = append(c.summary.Errors, backup.Problem{Message: message})
	}
}

// abridge lists the first few of some names.
func abridge(names []string) string {
	const shown = 5
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %s more", strings.Join(names[:shown], ", "), human.Number(len(names)-shown))
}
