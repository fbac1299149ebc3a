package store

import (
	"context"
	"slices"

	"github.com/kopia/kopia/repo/blob"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// unindexedBatches reads the batches in some packs that the index has no entry of.
// unread has the packs that could not be read.
func (r *Repo) unindexedBatches(ctx context.Context, s *survey, packs []*packState) (batches []batch, unread []blob.ID, err error) {
	for _, pack := range packs {
		if pack.tableDamage != nil {
			unread = append(unread, pack.BlobID)
		}
		for _, info := range s.unknownIn(pack) {
			if info.ContentID.Prefix() != recordPrefix {
				continue
			}
			packed, err := r.readStored(ctx, info)
			if ignoreDamage(err) != nil {
				return nil, nil, err
			} else if err != nil {
				unread = append(unread, pack.BlobID)
			}
			// A batch that cannot be read is skipped. Its roster may still name its backups.
			if records, err := decodeBatch(packed); err == nil {
				batches = append(batches, batch{info, records})
			}
		}
	}
	return batches, unread, nil
}

// pendingRecords returns a catalog that is provably current, and the records of the
// commits that it lacks and that may still land.
func (r *Repo) pendingRecords(ctx context.Context) (catalog *Catalog, pending []Record, err error) {
	tried := map[blob.ID]bool{}
	for {
		s, err := r.takeSurvey(ctx, true)
		if err != nil {
			return nil, nil, err
		}
		if !s.losses.none() {
			return nil, nil, outcome.NeedsRepair.Errorf("%w: %s", ErrDamaged, s.losses.first())
		}
		open := slices.DeleteFunc(s.sortedPacks(), func(pack *packState) bool { return !pack.pending && !s.view.condemned.abandoned(pack.BlobID) })
		batches, unread, err := r.unindexedBatches(ctx, s, open)
		if err != nil {
			return nil, nil, err
		}
		// While this process was held up, a pack's commit may have landed, and maintenance may
		// have merged its batch and deleted it. The next survey then has its records.
		known := len(tried)
		for _, pack := range unread {
			tried[pack] = true
		}
		if len(tried) == known {
			for _, b := range batches {
				for record := range b.all() {
					pending = append(pending, *record)
				}
			}
			return s.catalog, pending, nil
		}
	}
}
