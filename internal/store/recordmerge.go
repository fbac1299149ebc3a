package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

const (
	// manifestsPerBatch keeps a merged batch at about a megabyte, and its text below ten.
	manifestsPerBatch = 5_000
	// A replaced batch is named as such for this long even if its pack is gone,
	// in case the index file with its mark is lost.
	replacedMemory = 14 * 24 * time.Hour
)

var errMergedMeanwhile = errors.New("another process has merged the records meanwhile\nrun the command again")

var errHeldMeanwhile = errors.New("a hold has begun meanwhile, and keeps deleted backups that were about to be dropped\nrun the command again")

// dropsHeld reports whether a merge lets a deleted backup expire that a later catalog holds.
func (l *ledger) dropsHeld(replaced map[content.ID]bool, x expiry, later *Catalog) bool {
	withHolds := x
	withHolds.holds = later.holds
	return len(later.holds) > 0 && slices.ContainsFunc(l.batches, func(b ledgerBatch) bool {
		return replaced[b.ContentID] && slices.ContainsFunc(b.entries, func(entry *ledgerEntry) bool {
			return !l.mustKeep(entry, x) && l.mustKeep(entry, withHolds)
		})
	})
}

// batchesToMerge chooses the batches that are small or hold something to drop,
// unless merging them would change nothing. It includes those that forced accepts.
func (l *ledger) batchesToMerge(x expiry, forced func(content.Info) bool) (chosen []content.ID) {
	// A merge that did not get as far as its marks is done again.
	unfinished := len(l.catalog.unmarked) > 0
	worthwhile := false
	for _, b := range l.batches {
		due := unfinished || forced(b.Info) || slices.ContainsFunc(b.entries, func(entry *ledgerEntry) bool {
			return !l.mustKeep(entry, x) && entry.Labels.Type != mergeKind
		})
		if due || len(b.entries) < manifestsPerBatch/2 {
			chosen = append(chosen, b.ContentID)
		}
		worthwhile = worthwhile || due
	}
	if !worthwhile && len(chosen) < 2 {
		return nil
	}
	return chosen
}

// mergeRecords replaces some batches with few, each with a spare. It takes two
// commits: the marks on the old batches are written only once the new ones are
// confirmed, so they do no harm however late they land.
func (r *Repo) mergeRecords(ctx context.Context, l *ledger, chosen []content.ID, x expiry, stored listing) error {
	if err := context.Cause(ctx); err != nil || len(chosen) == 0 {
		return err
	}
	v := l.catalog.view
	kept, replaced := l.merge(chosen, x)
	for _, b := range l.batches {
		// While its pack exists, nothing that such a batch needs has been deleted.
		if !v.usable(b.Info) && replaced[b.ContentID] {
			if _, err := r.readBatch(ctx, v, b.Info); errors.Is(err, ErrDamaged) {
				return errMergedMeanwhile
			} else if err != nil {
				return err
			}
		}
	}
	superseded, err := l.supersededBatches(ctx, replaced, stored, x.now)
	if err != nil {
		return err
	}

	var entries []content.Info
	rosters := map[content.ID][]Brief{}
	err = r.transact(ctx, func(ctx context.Context, t *transaction) error {
		for first := true; first || len(kept) > 0; first = false {
			some := kept[:min(len(kept), manifestsPerBatch)]
			copies, briefs, err := t.storeMerged(ctx, some, superseded)
			if err != nil {
				return err
			}
			entries, rosters[copies[0].ContentID] = append(entries, copies...), briefs
			kept, superseded = kept[len(some):], nil
		}
		current, err := t.uploadAndReadCatalog(ctx)
		// Otherwise this would bring back records whose removals have been dropped.
		if err == nil && slices.ContainsFunc(chosen, current.wasMerged) {
			return errMergedMeanwhile
		}
		if err == nil && l.dropsHeld(replaced, x, current) {
			return errHeldMeanwhile
		}
		return err
	})
	if err != nil {
		return err
	}
	for id, briefs := range rosters {
		if err := r.writeRoster(ctx, id, briefs); err != nil {
			return err
		}
	}
	// The new entries are repeated, so that no index file has the marks alone.
	for id := range replaced {
		if info, found := v.entry(id); found && !info.Deleted {
			entries = append(entries, markOf(info, x.now))
		}
	}
	return r.publishEntries(ctx, entries)
}

// merge returns the entries to keep of the chosen batches, and all batches that are replaced.
func (l *ledger) merge(chosen []content.ID, x expiry) (kept []*ledgerEntry, replaced map[content.ID]bool) {
	replaced = map[content.ID]bool{}
	for _, id := range chosen {
		replaced[id] = true
	}
	var expired []content.ID
	for _, b := range l.batches {
		for _, entry := range b.entries {
			switch {
			case !replaced[b.ContentID]:
			case l.mustKeep(entry, x):
				kept = append(kept, entry)
			case entry.Labels.Type == givenUpKind && x.expired(entry):
				expired = append(expired, batchesIn(&Record{Data: entry.Data})...)
			}
		}
	}
	for _, id := range expired {
		// One that reads again is a batch like any other.
		if !slices.ContainsFunc(l.batches, func(b ledgerBatch) bool { return b.ContentID == id }) {
			replaced[id] = true
		}
	}
	for _, info := range l.catalog.unmarked {
		replaced[info.ContentID] = true
	}
	slices.SortFunc(kept, func(a, b *ledgerEntry) int {
		return cmp.Or(a.Modified.Compare(b.Modified), strings.Compare(a.ID, b.ID))
	})
	return kept, replaced
}

// supersededBatches lists the batches that must not count again if the index is rebuilt:
// those that are replaced now, and those that were earlier and may still be in a pack.
// Without a listing, every pack may still exist.
func (l *ledger) supersededBatches(ctx context.Context, replaced map[content.ID]bool, stored listing, now time.Time) ([]content.ID, error) {
	ids := slices.Collect(maps.Keys(replaced))
	err := l.catalog.view.each(ctx, index.PrefixRange(recordPrefix), func(info content.Info) error {
		if info.Deleted && (stored == nil && l.catalog.replaced[info.ContentID] || stored.has(info.PackBlobID) || now.Sub(info.Timestamp()) < replacedMemory) {
			ids = append(ids, info.ContentID)
		}
		return nil
	})
	return ids, err
}

// storeMerged stores one merged batch, and then its spare.
func (t *transaction) storeMerged(ctx context.Context, entries []*ledgerEntry, replaces []content.ID) (copies []content.Info, briefs []Brief, err error) {
	data, err := json.Marshal(batchList{replaces})
	if err != nil {
		return nil, nil, err
	}
	head, err := json.Marshal(Record{ID: NewRecordID(), Kind: mergeKind, Time: t.repo.Now(), Data: data}.manifest())
	if err != nil {
		return nil, nil, err
	}
	texts, err := textsOf(entries)
	if err != nil {
		return nil, nil, err
	}
	packed, err := encodeBatch(slices.Concat([]json.RawMessage{head}, texts))
	if err != nil {
		return nil, nil, err
	}
	for _, prefix := range []content.IDPrefix{recordPrefix, ""} {
		info, err := t.session.store(ctx, prefix, packed, content.NoCompression)
		if err != nil {
			return nil, nil, err
		}
		copies = append(copies, info)
	}
	manifests := make([]manifest, len(entries))
	for i, entry := range entries {
		manifests[i] = entry.forRoster()
	}
	return copies, briefsOfManifests(manifests), nil
}

// mergeRecordsNow merges batches outside maintenance, always including those in forced.
// It leaves to maintenance what needs a look at the packs: it drops no removal that is in
// force, and does nothing while a condemned pack has records or an undeletion is unfinished.
func (r *Repo) mergeRecordsNow(ctx context.Context, forced []content.ID) error {
	catalog, err := r.Catalog(ctx)
	if err != nil {
		return err
	}
	l, err := r.readLedger(ctx, catalog)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(l.batches, func(b ledgerBatch) bool { return !catalog.view.usable(b.Info) }) || len(catalog.undeletedMeanwhile()) > 0 {
		return nil
	}
	for id := range l.winners {
		l.recorded[id] = true
	}
	x := expiry{now: r.Now(), holds: catalog.holds}
	chosen := l.batchesToMerge(x, func(info content.Info) bool { return slices.Contains(forced, info.ContentID) })
	return r.mergeRecords(ctx, l, chosen, x, nil)
}
