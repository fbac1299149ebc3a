package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// survey is a comparison of the index with every file in the storage.
type survey struct {
	view    *view
	catalog *Catalog
	files   listing
	// probes, if there are any, prove that the survey's listings are current.
	probes []blob.ID
	// packs are those that are stored, and extents those that the index names.
	packs   map[blob.ID]*packState
	extents map[blob.ID]extent
	// markers has those of the sessions that have not been committed, and
	// staleMarkers those that a commit failed to remove.
	markers, staleMarkers []blob.Metadata
	losses                Losses
	lost                  []lostBatch
}

// packState is what is known of one stored pack.
type packState struct {
	blob.Metadata
	// named says that an entry of the index points into it, and pending that its
	// session had not been committed when the index was read.
	named, pending bool
	// table and tableDamage are filled in once tableRead is set.
	tableRead   bool
	table       []content.Info
	tableDamage error
}

// Losses is what the repository should hold and does not, apart from data.
type Losses struct {
	// Vanished are the backups that are gone although nobody deleted them.
	Vanished []Brief
	// Index has a sentence for each sign that the index is not whole, and Records
	// one for each batch of records that cannot be read and for each hold or erasure that has vanished.
	Index, Records []string
}

func (l Losses) none() bool { return len(l.Vanished)+len(l.Index)+len(l.Records) == 0 }

// takeSurvey reports losses only if a second survey finds some too. Without proven, it
// writes no probe, and may show the repository as it was some time ago.
func (r *Repo) takeSurvey(ctx context.Context, proven bool) (s *survey, err error) {
	twice := func(probes ...blob.ID) (err error) {
		s, err = r.surveyOnce(ctx, probes)
		if err == nil && !s.losses.none() {
			s, err = r.surveyOnce(ctx, probes)
		}
		return err
	}
	if proven {
		err = r.withProbe(ctx, func(probe blob.ID) error { return twice(probe) })
	} else {
		err = twice()
	}
	return s, err
}

// surveyOnce reads the index first and lists the packs afterwards. A commit that
// the index lacks then shows as pending packs, unless it began later still.
func (r *Repo) surveyOnce(ctx context.Context, probes []blob.ID) (*survey, error) {
	v, err := r.refresh(ctx, nil, probes...)
	if err != nil {
		return nil, err
	}
	// A copy opens without its key file, so its marker stands in for that.
	known := v.listing.copyMarkers(r.keys.repoID())
	if len(known) == 0 {
		known = []blob.ID{format.KopiaRepositoryBlobID}
	}
	known = append(known, probes...)
	if len(probes) == 0 {
		known = append(known, v.lastingFiles()...)
	}
	s := &survey{view: v, probes: probes, packs: map[blob.ID]*packState{}}
	s.files, err = r.listWith(ctx, "", known...)
	if err != nil {
		return nil, err
	}
	s.catalog, err = r.catalogOf(ctx, v)
	if err != nil {
		return nil, err
	}
	s.classifyPacks()
	if v.copy != nil {
		// A copy's states say what it should hold. Its other packs are of a run that has not ended.
		s.findUnreadable()
		return s, nil
	}

	// Any other pack is accounted for by the index.
	var unaccounted []*packState
	for _, pack := range s.sortedPacks() {
		if _, byName := v.condemned.packs[pack.BlobID]; pack.pending || !pack.named && !byName {
			unaccounted = append(unaccounted, pack)
		}
	}
	if err := r.readTables(ctx, unaccounted); err != nil {
		return nil, err
	}
	return s, r.findLosses(ctx, s)
}

func (s *survey) sortedPacks() []*packState {
	packs := make([]*packState, 0, len(s.packs))
	for _, id := range slices.Sorted(maps.Keys(s.packs)) {
		packs = append(packs, s.packs[id])
	}
	return packs
}

// classifyPacks says of each pack whether it is named or pending. Files are listed in the
// order packs, markers, index, so the packs of a commit that lands during the listing are
// explained by either its marker or its index file.
func (s *survey) classifyPacks() {
	committed, pending := map[content.SessionID]bool{}, map[content.SessionID]bool{}
	for id := range s.view.files {
		committed[sessionOf(id)] = true
	}
	for _, file := range s.files.of(indexFileKind) {
		if !s.view.listing.has(file.BlobID) {
			pending[sessionOf(file.BlobID)] = true
		}
	}
	for _, marker := range s.files.of(markerFile) {
		if session := sessionOf(marker.BlobID); committed[session] {
			s.staleMarkers = append(s.staleMarkers, marker)
		} else {
			s.markers, pending[session] = append(s.markers, marker), true
		}
	}
	s.extents = s.view.extents()
	for _, file := range s.files.of(packFile) {
		_, named := s.extents[file.BlobID]
		s.packs[file.BlobID] = &packState{Metadata: file, named: named, pending: pending[sessionOf(file.BlobID)]}
	}
}

func (r *Repo) readTables(ctx context.Context, packs []*packState) error {
	return parallel.Each(ctx, packsAtOnce, packs, func(ctx context.Context, pack *packState) error {
		if pack.tableRead {
			return nil
		}
		pack.table, pack.tableDamage = r.readTable(ctx, pack.Metadata)
		pack.tableRead = errors.Is(pack.tableDamage, ErrDamaged) || pack.tableDamage == nil
		return ignoreDamage(pack.tableDamage)
	})
}

// unknownIn returns the contents of a pack's table that the index has no entry of.
func (s *survey) unknownIn(pack *packState) (unknown []content.Info) {
	for _, info := range pack.table {
		if _, known := s.view.entry(info.ContentID); !known {
			unknown = append(unknown, info)
		}
	}
	return unknown
}

// isStray reports whether a pack has contents that no index names and no writer
// explains. That is not garbage: it means that a file of the index is missing.
func (s *survey) isStray(pack *packState) bool {
	return !pack.pending && !s.view.condemned.abandoned(pack.BlobID) && len(s.unknownIn(pack)) > 0
}

func strayProblem(strays []*packState) string {
	return fmt.Sprintf("a file of the index is missing: %d stored files hold data that it does not name, such as %s", len(strays), strays[0].BlobID)
}

func (s *survey) findUnreadable() {
	for _, id := range slices.Sorted(maps.Keys(s.view.damaged)) {
		s.losses.Index = append(s.losses.Index, "the index is damaged: "+Problem(s.view.damaged[id]))
	}
	for _, err := range s.catalog.Damaged[len(s.view.damaged):] {
		s.losses.Records = append(s.losses.Records, Problem(err))
	}
}

func (r *Repo) findLosses(ctx context.Context, s *survey) (err error) {
	s.findUnreadable()
	strays := slices.DeleteFunc(s.sortedPacks(), func(pack *packState) bool { return !s.isStray(pack) })
	if len(strays) > 0 && len(s.view.damaged) == 0 {
		s.losses.Index = append(s.losses.Index, strayProblem(strays))
	}

	s.lost, err = r.lostBatches(ctx, s.catalog, s.files.of(rosterFile))
	if err != nil {
		return err
	}
	if len(s.lost) > 0 {
		// The roster of a commit that came after the index was read is no loss.
		latest, err := r.refresh(ctx, nil, s.probes...)
		if err != nil {
			return err
		}
		s.lost = slices.DeleteFunc(s.lost, func(b lostBatch) bool {
			_, then := s.view.entry(b.id)
			_, now := latest.entry(b.id)
			return now && !then
		})
	}
	for _, hold := range s.catalog.vanishedHolds(s.lost) {
		s.losses.Records = append(s.losses.Records, vanishedHoldProblem(&hold))
	}
	s.losses.Records = append(s.losses.Records, s.catalog.vanishedErasures(s.lost)...)
	inStrays, err := r.backupsIn(ctx, s, strays)
	s.losses.Vanished = s.catalog.vanished(append(slices.Clone(s.lost), lostBatch{backups: inStrays}))
	return err
}

// backupsIn returns the backups that would be listed if the index had some packs.
func (r *Repo) backupsIn(ctx context.Context, s *survey, packs []*packState) ([]Brief, error) {
	if len(packs) == 0 {
		return nil, nil
	}
	unindexed, _, err := r.unindexedBatches(ctx, s, packs)
	if err != nil {
		return nil, err
	}
	batches := slices.Concat(s.catalog.batches, unindexed)
	whole := newCatalog(s.view, batches, make([]error, len(batches)))
	return briefsOfRecords(whole.Records(Backup, nil)), nil
}
