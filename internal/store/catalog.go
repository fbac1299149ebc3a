package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// The kinds of record that the store keeps for itself.
const (
	// removalKind stands for an entry that removes the record with its ID.
	removalKind Kind = "removed"
	// A mergeKind record lists the batches that its own batch replaces. Their marks say
	// so too, but an index that is rebuilt from the packs has no marks.
	mergeKind Kind = "tidemark-merge"
	// A givenUpKind record lists batches that a repair could not read. They are still
	// tried for a while, so they return if a file is put back.
	givenUpKind Kind = "tidemark-given-up"
)

// batchList is the data of a record of mergeKind or givenUpKind.
type batchList struct {
	Batches []content.ID `json:"batches"`
}

func batchesIn(record *Record) []content.ID {
	var list batchList
	_ = json.Unmarshal(record.Data, &list) // A list that cannot be read names no batch.
	return list.Batches
}

// Catalog is the repository's records at one moment.
type Catalog struct {
	view    *view
	batches []batch
	// removed has the time of the latest removal of each ID.
	removed map[string]time.Time
	// replaced and givenUp have the batches that records name as such.
	replaced, givenUp map[content.ID]bool
	// unmarked has the replaced batches that the index has not marked yet. unreadable has
	// the other batches that cannot be read, including those that a repair gave up.
	unmarked, unreadable []content.Info
	// goneBatches are of commits that landed after their packs were condemned and deleted.
	goneBatches []content.Info
	features    []Record
	// holdRecords are the records of the holds in force, and holds is what they say.
	holdRecords []Record
	holds       []Hold
	// claims, erasures and purges are the records of those kinds, oldest first.
	claims, erasures []erasureData
	purges           []purgeData
	// erasedBefore joins the Before of all erasures, and erasuresOf counts them by resourceKey.
	erasedBefore map[string]int64
	erasuresOf   map[string]int
	// undeleting has the backups with an erased version that no removal covers. If one of
	// them is among the deleted, it was undeleted during the erasure.
	undeleting map[string]bool
	// Damaged has an error for each file of the index, and then for each batch of
	// records, that cannot be read. Records may then be missing from the Catalog.
	Damaged []error
}

func (c *Catalog) isRemoved(record *Record) bool {
	return c.hasRemoval(record) || c.isErased(record.ID, record.Time)
}

func (c *Catalog) hasRemoval(record *Record) bool {
	when, found := c.removed[record.ID]
	return found && !record.Time.After(when)
}

// awaitsBatch reports whether a batch that a repair gave up may still return. Until
// then, nobody knows which records it has and what they need.
func (c *Catalog) awaitsBatch() bool {
	for id := range c.givenUp {
		if !c.wasMerged(id) && !slices.ContainsFunc(c.batches, func(b batch) bool { return b.ContentID == id }) {
			return true
		}
	}
	return false
}

// Records returns the records of a kind that keep accepts, oldest first. A nil
// keep accepts all.
func (c *Catalog) Records(kind Kind, keep func(*Record) bool) []Record {
	return copiesOf(c.find(kind, keep))
}

func copiesOf(found []*Record) []Record {
	records := make([]Record, len(found))
	for i, record := range found {
		records[i] = *record
	}
	return records
}

// find points into the batches, which are shared and must not be changed.
func (c *Catalog) find(kind Kind, keep func(*Record) bool) (found []*Record) {
	c.each(kind, func(record *Record) {
		if (keep == nil || keep(record)) && !c.isRemoved(record) {
			found = append(found, record)
		}
	})
	slices.SortFunc(found, olderFirst)
	// Two merges at once leave each record twice.
	return slices.CompactFunc(found, func(a, b *Record) bool { return a.ID == b.ID })
}

// each visits the records of a kind as the batches have them, also those that are removed.
func (c *Catalog) each(kind Kind, visit func(*Record)) {
	for _, b := range c.batches {
		if kind == deletedKind {
			for record := range b.all() {
				if record.Kind == kind {
					visit(record)
				}
			}
			continue
		}
		for i := range b.records {
			if record := &b.records[i]; record.Kind == kind {
				visit(record)
			}
		}
	}
}

func olderFirst(a, b *Record) int {
	if order := a.Time.Compare(b.Time); order != 0 {
		return order
	}
	return strings.Compare(a.ID, b.ID)
}

// Newest returns, of what Records would, only the last record about each resource.
func (c *Catalog) Newest(kind Kind, keep func(*Record) bool) []Record {
	type resource struct{ source, id string }
	newest := map[resource]*Record{}
	for _, b := range c.batches {
		// A merged batch ends with its newest records.
		for i := len(b.records) - 1; i >= 0; i-- {
			record := &b.records[i]
			if record.Kind != kind {
				continue
			}
			key := resource{record.Source, record.ResourceID}
			if last := newest[key]; (last == nil || olderFirst(last, record) < 0) && (keep == nil || keep(record)) && !c.isRemoved(record) {
				newest[key] = record
			}
		}
	}
	return copiesOf(slices.SortedFunc(maps.Values(newest), olderFirst))
}

// IDs returns the set of the IDs of a kind's records.
func (c *Catalog) IDs(kind Kind) map[string]bool {
	ids := map[string]bool{}
	for _, record := range c.find(kind, nil) {
		ids[record.ID] = true
	}
	return ids
}

// batchesWith returns the batches that have a record of a kind.
func (c *Catalog) batchesWith(kind Kind) (ids []content.ID) {
	for _, b := range c.batches {
		if slices.ContainsFunc(b.records, func(record Record) bool { return record.Kind == kind }) {
			ids = append(ids, b.ContentID)
		}
	}
	return ids
}

// keptForSure says, by ID, which of some records and their snapshots every run of
// maintenance has kept so far. A record may be in the catalog and not among them: if an
// abandoned session committed it, or if only the cache still has its batch.
func (r *Repo) keptForSure(ctx context.Context, c *Catalog, records []*Record) map[string]bool {
	kept := map[string]bool{}
	if len(records) == 0 {
		return kept
	}
	for _, record := range records {
		kept[record.ID], kept[record.Snapshot] = false, false
	}
	for _, b := range c.batches {
		for i := range b.records {
			record := &b.records[i]
			if _, asked := kept[record.ID]; asked && record.Kind != removalKind && !c.isRemoved(record) && r.reliable(ctx, c.view, b.Info) {
				kept[record.ID] = true
			}
		}
	}
	return kept
}

// Catalog returns the records as of the last Open, Refresh or Commit.
func (r *Repo) Catalog(ctx context.Context) (*Catalog, error) {
	v := r.view.Load()
	c, err := r.catalogOf(ctx, v)
	// Reading a missing batch refreshes the index, which may show that it was merged.
	if latest := r.view.Load(); err == nil && len(c.Damaged) > 0 && latest != v {
		c, err = r.catalogOf(ctx, latest)
	}
	if err == nil {
		r.cache.dropErased(c)
	}
	return c, err
}

func (r *Repo) catalogOf(ctx context.Context, v *view) (*Catalog, error) {
	if err := r.checkOpen(); err != nil {
		return nil, err
	}
	batches, failures, err := r.loadBatches(ctx, v)
	if err != nil {
		return nil, err
	}
	c := r.batches.catalog.Load().followedBy(v, batches, failures)
	if c == nil {
		c = newCatalog(v, batches, failures)
	}
	r.batches.catalog.Store(c.reusable())
	if someFailed, err := r.failOnlyCached(ctx, c.givenUp, batches, failures); err != nil {
		return nil, err
	} else if someFailed {
		c = newCatalog(v, batches, failures)
	}
	if err := r.amendForCopy(ctx, c); err != nil {
		return nil, err
	}
	return c, c.require(Read)
}

// failOnlyCached lets a batch that a repair gave up return only from the storage. It may have
// been merged long ago, and offered again because its mark was lost. A cache that still has it
// would then list deleted backups whose data is gone.
func (r *Repo) failOnlyCached(ctx context.Context, givenUp map[content.ID]bool, batches []batch, failures []error) (someFailed bool, err error) {
	for i, b := range batches {
		if !givenUp[b.ContentID] || failures[i] != nil {
			continue
		}
		failures[i] = r.checkStored(ctx, b.ContentID, spareOf(b.ContentID))
		if err := ignoreDamage(failures[i]); err != nil {
			return false, err
		}
		if failures[i] != nil {
			batches[i].records, someFailed = nil, true
		}
	}
	return someFailed, nil
}

// newCatalog takes the damage of each batch, if any, in failures.
func newCatalog(v *view, batches []batch, failures []error) *Catalog {
	c := &Catalog{view: v, removed: map[string]time.Time{}, replaced: map[content.ID]bool{}, givenUp: map[content.ID]bool{}}
	for _, b := range batches {
		c.addReplaced(b)
	}
	for i, b := range batches {
		switch {
		case c.replaced[b.ContentID]:
			c.unmarked = append(c.unmarked, b.Info)
		case failures[i] == nil:
			c.add(b)
		}
	}
	c.holdRecords = c.Records(HoldKind, nil)
	c.addErasures(slices.Concat(c.Records(claimKind, nil), c.Records(ErasureKind, nil), c.Records(purgeKind, nil)))
	c.holds = holdsOf(c.holdRecords)
	c.overruleFirstRelease()
	for _, id := range slices.Sorted(maps.Keys(v.damaged)) {
		c.Damaged = append(c.Damaged, v.damaged[id])
	}
	for i, b := range batches {
		switch {
		case failures[i] == nil || c.replaced[b.ContentID]:
		case !v.usable(b.Info) && errors.Is(failures[i], blob.ErrBlobNotFound):
			c.goneBatches = append(c.goneBatches, b.Info)
		case c.givenUp[b.ContentID]:
			c.unreadable = append(c.unreadable, b.Info)
		default:
			c.unreadable, c.Damaged = append(c.unreadable, b.Info), append(c.Damaged, failures[i])
		}
	}
	return c
}

func (c *Catalog) addReplaced(b batch) {
	// A merged batch begins with its record of mergeKind.
	if len(b.records) > 0 && b.records[0].Kind == mergeKind {
		for _, id := range batchesIn(&b.records[0]) {
			c.replaced[id] = true
		}
	}
}

func (c *Catalog) add(b batch) {
	c.batches = append(c.batches, b)
	for i := range b.records {
		switch record := &b.records[i]; record.Kind {
		case removalKind:
			if !record.Time.Before(c.removed[record.ID]) {
				c.removed[record.ID] = record.Time
			}
		case givenUpKind:
			for _, id := range batchesIn(record) {
				c.givenUp[id] = true
			}
		case featuresKind:
			c.features = append(c.features, *record)
		}
	}
}

// loadBatches returns the unmarked batches, and the damage of each, if any.
func (r *Repo) loadBatches(ctx context.Context, v *view) (batches []batch, failures []error, err error) {
	r.batches.mu.Lock()
	defer r.batches.mu.Unlock()
	var unread []int
	remembered := r.options.Batches.recordsFor(r)
	err = v.each(ctx, index.PrefixRange(recordPrefix), func(info content.Info) error {
		if info.Deleted {
			return nil
		}
		records, known := r.batches.records[info.ContentID]
		if !known {
			records, known = remembered[info.ContentID]
		}
		if !known || !v.usable(info) {
			unread = append(unread, len(batches))
		}
		batches = append(batches, batch{info, records})
		return nil
	})
	if err != nil {
		return nil, nil, fmt.Errorf("list the repository's records: %w", err)
	}
	failures = make([]error, len(batches))
	err = parallel.Each(ctx, requestsAtOnce/2, unread, func(ctx context.Context, i int) error {
		batches[i].records, failures[i] = r.loadBatch(ctx, v, batches[i].Info)
		return ignoreDamage(failures[i])
	})
	if err != nil {
		return nil, nil, err
	}
	r.batches.records = make(map[content.ID][]Record, len(batches))
	for i, b := range batches {
		if !errors.Is(failures[i], ErrDamaged) {
			r.batches.records[b.ContentID] = b.records
		}
	}
	r.options.Batches.share(r, r.batches.records)
	return batches, failures, nil
}
