package store

import (
	"context"
	"maps"
	"slices"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// findLeaving notes in the new state which files the copy keeps only for its delay. A file
// that the original lacks without an explanation is not among them, and stays.
func (r *copyRound) findLeaving(ctx context.Context) (err error) {
	s, earlier := r.original, r.history.head().Leaving
	r.state.Leaving = map[blob.ID]int{}
	fresh := listing{}
	for id, file := range r.held {
		if s.files.has(id) || s.view.listing.has(id) || r.offered[id].contents > 0 || !r.canLeave(id) {
			continue
		}
		// An explanation stays good, although the original may since have dropped its notes.
		if generation, known := earlier[id]; known {
			r.state.Leaving[id] = generation
		} else {
			fresh[id] = file
		}
	}
	var unexplained map[blob.ID]bool
	if !r.opts.DropLost {
		unexplained, err = r.findUnexplained(ctx, fresh)
	}
	for id := range fresh {
		if !unexplained[id] {
			r.state.Leaving[id] = r.state.generation()
		}
	}
	return err
}

func (r *copyRound) canLeave(id blob.ID) bool {
	switch kindOf(id) {
	case packFile, markerFile, indexFileKind, epochFile, watermarkFile, condemnationFile, abandonmentFile, replacementFile, leaseFile, runningFile:
		return true
	case spareKeyFile:
		return id != r.to.keys.spareKeyOf(r.to.keys.file.data)
	case partialFile:
		return !r.held.has(id[len(partialPrefix):])
	}
	return false
}

// findUnexplained takes files that the original lacks. It returns the packs with contents of
// which the original's index knows nothing, and the index files that name those. The original
// has then lost them or was rolled back, or another program has written to the copy.
func (r *copyRound) findUnexplained(ctx context.Context, absent listing) (map[blob.ID]bool, error) {
	v, unexplained, lacksBatch := r.original.view, map[blob.ID]bool{}, false
	look := func(file blob.ID, info content.Info) {
		pack := info.PackBlobID
		if _, leaving := r.state.Leaving[pack]; leaving || info.Deleted || !r.held.has(pack) || v.condemned.has(pack) {
			return
		}
		if _, known := v.entry(info.ContentID); !known {
			unexplained[file], unexplained[pack] = true, true
			lacksBatch = lacksBatch || info.ContentID.Prefix() == recordPrefix
		}
	}
	for id, file := range r.before.files {
		if v.files[id] == nil {
			file.each(func(info content.Info) { look(id, info) })
		}
	}
	unnamed := r.unnamedPacks(absent)
	if err := r.to.readTables(ctx, unnamed); err != nil {
		return nil, err
	}
	for _, pack := range unnamed {
		for _, info := range pack.table {
			look(pack.BlobID, info)
		}
	}
	// The index may forget contents, but never a batch. And every commit of a backup has one.
	if r.original.catalog.mayForget() && !lacksBatch {
		return nil, nil
	}
	return unexplained, nil
}

// unnamedPacks returns the packs among some files that no index file of the copy names. A run
// was interrupted after it had sent them, or the copy has lost an index file.
func (r *copyRound) unnamedPacks(files listing) []*packState {
	packs := map[blob.ID]*packState{}
	for _, file := range files.of(packFile) {
		packs[file.BlobID] = &packState{Metadata: file}
	}
	for _, file := range r.before.files {
		if len(packs) > 0 {
			file.each(func(info content.Info) { delete(packs, info.PackBlobID) })
		}
	}
	return slices.Collect(maps.Values(packs))
}
