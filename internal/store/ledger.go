package store

import (
	"context"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/content"
)

// ledger is every manifest in the repository as it was written, those of plain kopia
// included. Maintenance needs it, since the catalog has only what tidemark shows.
type ledger struct {
	catalog *Catalog
	batches []ledgerBatch
	// winners has the latest entry of each ID, which may be a removal.
	winners map[string]*ledgerEntry
	// recorded has those removed IDs that some batch still has a record of.
	recorded map[string]bool
	// incomplete says that a batch which cannot be read may have any record.
	incomplete bool
}

type ledgerBatch struct {
	content.Info
	entries []*ledgerEntry
}

// readLedger fails with ErrDamaged if any manifest cannot be read.
func (r *Repo) readLedger(ctx context.Context, catalog *Catalog) (*ledger, error) {
	if len(catalog.Damaged) > 0 {
		return nil, catalog.Damaged[0]
	}
	l := &ledger{catalog: catalog, winners: map[string]*ledgerEntry{}, recorded: map[string]bool{}}
	shared := interner[labels]{}
	for _, b := range catalog.batches {
		entries, err := r.readEntries(ctx, catalog.view, b.Info, shared)
		if err != nil {
			return nil, err
		}
		l.batches = append(l.batches, ledgerBatch{b.Info, entries})
		for _, entry := range entries {
			// A removal is later than the catalog's only if a hold has overruled it.
			overruled := entry.Deleted && entry.Modified.After(catalog.removed[entry.ID])
			if !overruled && entry.beats(l.winners[entry.ID]) {
				l.winners[entry.ID] = entry
			}
		}
	}
	for _, b := range l.batches {
		for _, entry := range b.entries {
			if !entry.Deleted && l.winners[entry.ID].Deleted {
				l.recorded[entry.ID] = true
			}
		}
	}
	return l, nil
}

func (e *ledgerEntry) beats(other *ledgerEntry) bool {
	return other == nil || e.Modified.After(other.Modified) || e.Modified.Equal(other.Modified) && e.Deleted && !other.Deleted
}

// givenUpGrace is how long a batch that a repair gave up is still tried.
const givenUpGrace = 7 * 24 * time.Hour

// expiry decides which deleted backups and given-up batches are no longer kept.
type expiry struct {
	now time.Time
	// allDeleted makes every deleted backup expire.
	allDeleted bool
	// holds keep deleted backups whatever the time.
	holds []Hold
}

func (x expiry) held(source, resourceID string) bool {
	return slices.ContainsFunc(x.holds, func(h Hold) bool { return h.Covers(source, resourceID) })
}

func (x expiry) expired(entry *ledgerEntry) bool {
	switch entry.Labels.Type {
	case deletedKind:
		if x.held(entry.Labels.Source, entry.Labels.ResourceID) {
			return false
		}
		return entry.until != nil && (x.allDeleted || x.now.After(*entry.until))
	case givenUpKind:
		return x.now.Sub(entry.Modified) > givenUpGrace
	}
	return false
}

// mustKeep reports whether an entry has to be kept when its batch is merged.
//
// A removal is kept until no batch has its record, which takes two merges. A merge that
// was delayed may still bring that record back, and the second merge sees it.
func (l *ledger) mustKeep(entry *ledgerEntry, x expiry) bool {
	switch {
	case l.winners[entry.ID] != entry || entry.Labels.Type == mergeKind:
		return false
	case entry.Deleted:
		return l.recorded[entry.ID] || l.incomplete
	}
	return !x.expired(entry) && !l.catalog.isErased(entry.ID, entry.Modified)
}
