package ui

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

const (
	// refreshEvery is for pages within a backup, which never changes, though
	// maintenance may move its content. Pages that list backups always look.
	refreshEvery   = time.Minute
	refreshTimeout = 30 * time.Second
)

// catalog is the repository's backups at one moment. It is never changed.
type catalog struct {
	resources []*resource
	byKey     map[engine.Resource]*resource
	byID      map[string]*listedBackup
	sources   []string
	labels    engine.Labels
	// damage says that backups may be missing, and stale that newer ones may be.
	damage, stale error

	version uint64
	looked  time.Time
}

func (c *catalog) problems() []error {
	return slices.DeleteFunc([]error{c.stale, c.damage}, func(err error) bool { return err == nil })
}

// catalogCache decodes the backups again only when there are others.
type catalogCache struct {
	engine  *engine.Engine
	current atomic.Pointer[catalog]

	// mu lets one request at a time read the repository.
	mu   sync.Mutex
	seed maphash.Seed
}

// fresh returns what the repository holds now or, if it cannot be reached, what
// it last held.
func (cc *catalogCache) fresh(ctx context.Context) (*catalog, error) {
	asked := time.Now()
	cc.mu.Lock()
	defer cc.mu.Unlock()
	last := cc.current.Load()
	if last != nil && last.looked.After(asked) {
		return last, nil
	}
	looked := time.Now()
	// A browser that leaves must not make the repository seem out of reach.
	ctx = context.WithoutCancel(ctx)
	next, err := cc.read(ctx, last)
	switch {
	case err != nil && last == nil:
		return nil, err
	case err != nil:
		next = *last
		next.stale = fmt.Errorf("newer backups may be missing, since the repository could not be read again: %w", err)
	}
	next.looked = looked
	cc.current.Store(&next)
	return &next, nil
}

func (cc *catalogCache) read(ctx context.Context, last *catalog) (catalog, error) {
	brief, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	if err := cc.engine.Repo().Refresh(brief); err != nil {
		return catalog{}, err
	}
	version, err := cc.version(ctx, store.Backup, engine.Cleared)
	if err != nil {
		return catalog{}, err
	}
	if last != nil && last.version == version {
		same := *last
		same.stale = nil
		return same, nil
	}
	list, err := cc.engine.List(ctx, engine.Query{})
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return catalog{}, err
	}
	c := newCatalog(list)
	c.version, c.damage = version, err
	c.labels, err = cc.engine.Labels(ctx)
	return c, err
}

// version differs when the records of these kinds do.
func (cc *catalogCache) version(ctx context.Context, kinds ...store.Kind) (uint64, error) {
	records, err := cc.engine.Repo().Catalog(ctx)
	if err != nil {
		return 0, err
	}
	sum := uint64(len(records.Damaged))
	for _, kind := range kinds {
		for _, record := range records.Records(kind, nil) {
			sum += maphash.String(cc.seed, record.ID)
		}
	}
	return sum, nil
}

func newCatalog(oldestFirst []engine.Saved) catalog {
	c := catalog{byKey: map[engine.Resource]*resource{}, byID: make(map[string]*listedBackup, len(oldestFirst))}
	alarms := engine.OpenAlarmsIn(oldestFirst)
	for _, saved := range oldestFirst {
		key := engine.ResourceOf(&saved.Record)
		r := c.byKey[key]
		if r == nil {
			r = &resource{Source: key.Source, ID: key.ID}
			c.byKey[key], c.resources, c.sources = r, append(c.resources, r), append(c.sources, key.Source)
		}
		b := &listedBackup{Saved: saved, Of: r, Open: alarms[saved.ID], index: len(r.Backups), day: human.DayNumber(saved.Started)}
		r.Name, r.Backups, c.byID[saved.ID] = saved.Resource, append(r.Backups, b), b
		r.Tenant, r.Host = cmp.Or(saved.Tenant, r.Tenant), saved.Host
		r.crowded = r.crowded || b.index >= crowdedDay && r.Backups[b.index-crowdedDay].day == b.day
	}
	pairNamesakes(c.resources)
	slices.Sort(c.sources)
	c.sources = slices.Compact(c.sources)
	return c
}

// label names a resource so that it cannot be taken for another.
func (cc *catalogCache) label(name, id string) string {
	if c := cc.current.Load(); c != nil {
		return c.labels.Of(name, id)
	}
	return engine.Label(name, id)
}

// backup looks in the repository again before it says that there is none.
func (cc *catalogCache) backup(ctx context.Context, id string) (*listedBackup, error) {
	c := cc.current.Load()
	if c == nil || c.byID[id] == nil || time.Since(c.looked) > refreshEvery {
		var err error
		c, err = cc.fresh(ctx)
		if err != nil {
			return nil, err
		}
	}
	if c.byID[id] == nil {
		return nil, notFound("The repository has no backup %q. It may have been pruned.", id)
	}
	return c.byID[id], nil
}
