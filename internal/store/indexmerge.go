package store

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/indexblob"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// An epoch ends once it has lasted Grace and has epochFiles files or epochBytes bytes.
// epochsPerRange settled epochs are merged into a range. The numbers are kopia's.
const (
	epochFiles     = 20
	epochBytes     = 10 << 20
	epochsPerRange = 8
)

// IndexPlan is the part of a Plan that keeps the files of the index few.
type IndexPlan struct {
	// StartEpoch, if above zero, is the epoch whose marker is written.
	StartEpoch int          `json:"startEpoch"`
	Merge      []IndexMerge `json:"merge"`
	// Republish counts the entries that a merge lacks, since they landed after it.
	Republish int `json:"republish"`
	// Rewrite has the sets of files that are written anew without the entries of forgotten packs.
	Rewrite [][]blob.ID `json:"rewrite,omitempty"`
	// Delete are the files that an earlier run merged or rewrote, and whose every entry this
	// one has found in the files that stay.
	Delete []blob.ID `json:"delete"`

	republish []content.Info
	forgotten forgotten
}

// IndexMerge makes one file of the files of some epochs.
type IndexMerge struct {
	FirstEpoch int       `json:"firstEpoch"`
	LastEpoch  int       `json:"lastEpoch"`
	Files      []blob.ID `json:"files"`
}

func (g *gcPass) planIndex(v *view, now time.Time, gone forgotten) IndexPlan {
	filesPerEpoch := cmp.Or(g.options.epochFiles, epochFiles)
	p := IndexPlan{Merge: []IndexMerge{}, Delete: []blob.ID{}, StartEpoch: epochToStart(v, now, filesPerEpoch), forgotten: gone}
	var (
		staying             tables
		lasting, superseded []*indexFile
		byEpoch             = map[int][]blob.ID{}
	)
	for _, id := range slices.Sorted(maps.Keys(v.files)) {
		if file := v.files[id]; v.layout.supersedes(file.place) {
			superseded = append(superseded, file)
		} else {
			lasting = append(lasting, file)
		}
	}
	for _, file := range p.planRewrites(lasting) {
		if !g.fromMemory[file.id] {
			staying = append(staying, file.indexTable)
		}
		if file.place.level != ofRange && v.layout.settled(file.place.first) {
			byEpoch[file.place.first] = append(byEpoch[file.place.first], file.id)
		}
	}
	for _, file := range superseded {
		lacking := slices.Collect(p.lackedBy(staying, file))
		if len(lacking) == 0 {
			p.Delete = append(p.Delete, file.id)
		}
		p.republish = append(p.republish, lacking...)
	}
	p.Republish = len(p.republish)
	for _, marker := range v.listing.of(epochFile) {
		if epochOfMarker(marker.BlobID) < v.layout.epoch-1 {
			p.Delete = append(p.Delete, marker.BlobID)
		}
	}

	whole := IndexMerge{FirstEpoch: v.layout.rangedEpochs, LastEpoch: v.layout.epoch - unsettledEpochs}
	for _, epoch := range slices.Sorted(maps.Keys(byEpoch)) {
		whole.Files = append(whole.Files, byEpoch[epoch]...)
		if !v.layout.merged[epoch] {
			p.Merge = append(p.Merge, IndexMerge{epoch, epoch, byEpoch[epoch]})
		}
	}
	if whole.LastEpoch-whole.FirstEpoch+1 >= epochsPerRange && len(whole.Files) > 0 {
		p.Merge = []IndexMerge{whole}
	}
	return p
}

// lackedBy yields the entries of a file that would be lost if only some others stayed.
func (p *IndexPlan) lackedBy(others tables, file *indexFile) iter.Seq[content.Info] {
	return func(yield func(content.Info) bool) {
		for i := range file.count {
			info := file.info(i)
			if p.forgotten.has(info) {
				continue
			}
			var other content.Info
			if found, _ := others.GetInfo(info.ContentID, &other); (!found || beats(info, other)) && !yield(info) {
				return
			}
		}
	}
}

// beats reports whether, by kopia's rules, entry a replaces entry b of the same content.
func beats(a, b content.Info) bool {
	switch {
	case a.TimestampSeconds != b.TimestampSeconds:
		return a.TimestampSeconds > b.TimestampSeconds
	case a.Deleted != b.Deleted:
		return b.Deleted
	}
	return a.PackBlobID > b.PackBlobID
}

func epochMarker(epoch int) blob.ID { return blob.ID(fmt.Sprint(epochPrefix, epoch)) }

// epochToStart returns the next epoch if it is due, or the current one if its
// marker is lost, or zero.
func epochToStart(v *view, now time.Time, filesPerEpoch int) int {
	var (
		count  int
		size   int64
		oldest = now
	)
	for id, file := range v.files {
		if file.place.level == fromCommit && file.place.first == v.layout.epoch {
			stored := v.listing[id]
			count, size = count+1, size+stored.Length
			if stored.Timestamp.Before(oldest) {
				oldest = stored.Timestamp
			}
		}
	}
	switch {
	case now.Sub(oldest) >= Grace && (count >= filesPerEpoch || size >= epochBytes):
		return v.layout.epoch + 1
	case !v.listing.has(epochMarker(v.layout.epoch)):
		return v.layout.epoch
	}
	return 0
}

func (r *Repo) startEpoch(ctx context.Context, epoch int) error {
	if epoch == 0 {
		return nil
	}
	return r.storage.putNote(ctx, epochMarker(epoch), blobBytes("epoch-marker"))
}

func (g *gcPass) maintainIndex(ctx context.Context, v *view, p IndexPlan) error {
	if err := g.startEpoch(ctx, p.StartEpoch); err != nil {
		return err
	}
	for entries := range slices.Chunk(p.republish, entriesPerCommit) {
		if err := g.publishEntries(ctx, entries); err != nil {
			return err
		}
	}
	for _, merge := range p.Merge {
		place := indexPlace{ofRange, merge.FirstEpoch, merge.LastEpoch}
		if merge.FirstEpoch == merge.LastEpoch {
			place.level = ofEpoch
		}
		if err := g.writeIndexFrom(ctx, v, merge.Files, place, p.forgotten); err != nil {
			return fmt.Errorf("merge the index: %w", err)
		}
	}
	for _, files := range p.Rewrite {
		if err := g.writeIndexFrom(ctx, v, files, v.files[files[0]].place, p.forgotten); err != nil {
			return fmt.Errorf("rewrite the index: %w", err)
		}
	}
	return parallel.Each(ctx, requestsAtOnce, p.Delete, g.storage.remove)
}

// writeIndexFrom writes the entries of some files, but for the forgotten ones, as one set.
func (g *gcPass) writeIndexFrom(ctx context.Context, v *view, files []blob.ID, place indexPlace, gone forgotten) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	var from tables
	for _, id := range files {
		from = append(from, v.files[id].indexTable)
	}
	texts, err := from.merged(func(info content.Info) bool { return !gone.has(info) }, indexblob.DefaultIndexShardSize)
	if err != nil {
		return err
	}
	_, err = g.writeIndexFiles(ctx, place, newSessionID(), texts)
	return err
}
