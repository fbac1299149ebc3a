package store

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// HealIndex puts back the index files that are lost or damaged. It comes before
// RebuildIndex, since the packs' tables have no marks and may be lost themselves. It
// returns the backups that are listed again.
func (h *Healer) HealIndex(ctx context.Context) ([]Brief, error) {
	r := h.repo
	if len(h.donors) == 0 {
		return nil, nil
	}
	s, err := r.takeSurvey(ctx, true)
	if err != nil {
		return nil, err
	}
	if err := s.catalog.require(Delete); err != nil {
		return nil, err
	}
	lost := h.findLostIndex(s, h.knowsOfForgetting(ctx, s))
	for _, id := range slices.Sorted(maps.Keys(lost.files)) {
		var sealed []byte
		donor, err := h.ask(ctx, func(from *Repo) error {
			return from.storage.fetch(ctx, id, 0, wholeFile, func(data []byte) error {
				_, err := r.keys.decrypt(data, hashInName(id))
				sealed = data
				return err
			})
		})
		if err != nil {
			return nil, err
		} else if donor < 0 {
			continue
		}
		// An index file does no harm however late it lands.
		if err := r.storage.putData(ctx, id, blobBytes(sealed)); err != nil {
			return nil, err
		}
		h.note(donor, func(d *Donor) { d.IndexFiles++ })
	}
	if err := r.RefreshForChange(ctx); err != nil {
		return nil, err
	}
	for some := range slices.Chunk(batchesLast(lost.entries), entriesPerCommit) {
		if err := r.publishEntries(ctx, some); err != nil {
			return nil, err
		}
	}
	return r.listedSince(ctx, s.catalog)
}

// knowsOfForgetting asks the copies too, since the repository's records may be what is lost.
func (h *Healer) knowsOfForgetting(ctx context.Context, s *survey) bool {
	known := s.catalog.mayForget()
	for _, note := range s.view.condemned.notes {
		known = known || note.Forget
	}
	for i, donor := range h.Donors() {
		if known || donor.Error != "" {
			continue
		}
		catalog, err := donor.Repo.Catalog(ctx)
		if err != nil {
			h.note(i, func(d *Donor) { d.Error = err.Error() })
			continue
		}
		known = catalog.mayForget()
	}
	return known
}

// lostIndex is what the copies can give back to the index.
type lostIndex struct {
	// files go back as they are.
	files map[blob.ID]bool
	// entries are from the files that must not, since they may also name what was erased.
	entries index.Builder
}

// findLostIndex takes the files that the repository cannot read, and those that a copy
// has and that the repository lacks although it has not merged them.
func (h *Healer) findLostIndex(s *survey, afterForgetting bool) lostIndex {
	lost, seen := lostIndex{map[blob.ID]bool{}, index.Builder{}}, map[blob.ID]bool{}
	for id := range s.view.damaged {
		lost.files[id] = true
	}
	lastMerge := s.catalog.lastMerge()
	for i, donor := range h.Donors() {
		if donor.Error != "" {
			continue
		}
		for _, file := range donor.Repo.view.Load().filesCopiedFrom(s.view) {
			if seen[file.id] || s.view.listing.has(file.id) || s.view.layout.supersedes(file.place) {
				continue
			}
			seen[file.id] = true
			var entries []content.Info
			whole := true
			file.each(func(info content.Info) {
				if afterForgetting && s.mayHaveForgotten(info) {
					whole = false
				} else {
					entries = append(entries, info)
				}
			})
			switch {
			case !s.mayTakeBack(entries, lastMerge):
			case whole:
				lost.files[file.id] = true
			default:
				for _, info := range entries {
					lost.entries.Add(info)
				}
				h.note(i, func(d *Donor) { d.IndexFiles++ })
			}
		}
	}
	return lost
}

// mayHaveForgotten reports whether an entry may have left the index on purpose, so that
// its ID does not tell what was erased. If a backup needs the content, HealContents stores
// it again without the entry.
func (s *survey) mayHaveForgotten(info content.Info) bool {
	_, known := s.view.entry(info.ContentID)
	return !known && s.packs[info.PackBlobID] == nil && info.ContentID.Prefix() != recordPrefix
}

// batchesLast orders entries so that no backup is listed before its data.
func batchesLast(entries index.Builder) []content.Info {
	return (&unindexedContents{live: entries, marks: index.Builder{}}).entries()
}

// filesCopiedFrom returns the index files that a copy has got from a repository. Its
// others may be of the repository before a take-over, with an intruder's deletions.
func (v *view) filesCopiedFrom(original *view) []*indexFile {
	files := map[blob.ID]*indexFile{}
	for _, state := range v.history().states {
		if endsUnknownTo(original.listing, listingOf(state.Files)) {
			continue
		}
		for _, id := range state.Files {
			if file := v.files[id]; file != nil {
				files[id] = file
			}
		}
	}
	return slices.Collect(maps.Values(files))
}

// mayTakeBack reports whether the entries of a file have something that the index lacks,
// and would revive no batch. A batch that is older than the last merge, and of which the
// repository knows nothing, may have been merged, with its mark in another lost file.
// It would list backups again that were deleted since.
func (s *survey) mayTakeBack(entries []content.Info, lastMerge time.Time) bool {
	var news, revives bool
	for _, info := range entries {
		id := info.ContentID
		entry, known := s.view.entry(id)
		news = news || !known || beats(info, entry)
		if id.Prefix() == recordPrefix && !info.Deleted && !known && !s.catalog.replaced[id] && !s.files.has(rosterOf(id)) {
			revives = revives || !info.Timestamp().After(lastMerge)
		}
	}
	return news && !revives
}

// lastMerge is when batches were last merged, or zero.
func (c *Catalog) lastMerge() time.Time {
	merges := c.Records(mergeKind, nil)
	if len(merges) == 0 {
		return time.Time{}
	}
	return merges[len(merges)-1].Time
}
