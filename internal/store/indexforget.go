package store

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// The index normally keeps a mark for everything that was ever stored. A content's ID is a
// keyed hash, with which a holder of the passphrase could prove that a file was once there.
// So when a purge finishes, the entries for all deleted packs are forgotten: each file of the
// index that has one is written anew, and a later run deletes the old file. The same is done
// to shrink the index.
//
// That is done twice, first for the unmarked entries and then for the marks. An entry
// without its mark would tell the first release, or plain kopia, that the content is stored.

// forgottenMemory is how long such packs stay condemned after they are gone. Without
// their marks, an old index file or pack that lands once more would pass for damage.
const forgottenMemory = 30 * 24 * time.Hour

// forgotten says which entries leave the index in one run.
type forgotten struct {
	// packs are gone, and a note says that their entries are to be forgotten.
	packs map[blob.ID]bool
	// marksToo is set once no file has an unmarked entry for any of them.
	marksToo bool
}

func forgottenIn(v *view, packs map[blob.ID]bool) forgotten {
	return forgotten{packs, !forgotten{packs: packs}.isInAny(v)}
}

// has leaves the entries of batches alone: their marks say that they were merged, and their
// IDs are random.
func (f forgotten) has(info content.Info) bool {
	return f.packs[info.PackBlobID] && (f.marksToo || !info.Deleted) && info.ContentID.Prefix() != recordPrefix
}

func (f forgotten) isIn(file *indexFile) bool {
	for info := range file.inPacks(f.packs) {
		if f.has(info) {
			return true
		}
	}
	return false
}

// isForgetting reports whether the index still has entries that a note says to forget.
func (v *view) isForgetting() bool {
	packs := map[blob.ID]bool{}
	for _, note := range v.condemned.notes {
		for _, pack := range note.Packs {
			if note.Forget {
				packs[pack] = true
			}
		}
	}
	return forgotten{packs: packs, marksToo: true}.isInAny(v)
}

func (f forgotten) isInAny(v *view) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(v.files)), f.isIn)
}

// forgets reports whether a pack is named by a note that has its entries leave the index.
func (c *condemned) forgets(pack blob.ID) bool {
	for _, note := range c.notes {
		if note.Forget && slices.Contains(note.Packs, pack) {
			return true
		}
	}
	return false
}

// planForgetting finds the packs to forget. Delete and the purges to finish have to be final.
func (p *Plan) planForgetting(e *evidence) forgotten {
	stays, packs := p.stays(e), map[blob.ID]bool{}
	for _, note := range e.view.condemned.notes {
		for _, pack := range note.Packs {
			if note.Forget && !stays(pack) {
				packs[pack] = true
			}
		}
	}
	forgetsAll := len(p.purge.finish) > 0 || p.ShrinkIndex
	if len(packs) == 0 && !forgetsAll {
		return forgotten{}
	}
	// A missing pack that a backup needs was lost and not deleted. It may be put back.
	lost := map[blob.ID]bool{}
	for _, info := range e.endangered {
		lost[info.PackBlobID] = true
	}
	forget := func(pack blob.ID) {
		if !packs[pack] && !lost[pack] {
			packs[pack], p.purge.forget = true, append(p.purge.forget, pack)
		}
	}
	noted := slices.Collect(maps.Keys(packs))
	// An erased content may also have been in a pack that was deleted before the purge began.
	if forgetsAll {
		for _, file := range e.view.files {
			file.each(func(info content.Info) {
				if info.Deleted && info.ContentID.Prefix() != recordPrefix && !stays(info.PackBlobID) {
					forget(info.PackBlobID)
				}
			})
		}
	}
	for _, purge := range p.purge.finish {
		for _, pack := range purge.Packs {
			forget(pack)
		}
	}
	// Without the newest entry of a content an older one counts again, and must not lead to
	// another pack that is gone. So that pack is forgotten too, and so on.
	older := e.view.overriddenPacks(stays)
	for _, pack := range noted {
		for other := range older[pack] {
			forget(other)
		}
	}
	for i := 0; i < len(p.purge.forget); i++ {
		for other := range older[p.purge.forget[i]] {
			forget(other)
		}
	}
	slices.Sort(p.purge.forget)
	return forgottenIn(e.view, packs)
}

// overriddenPacks returns for each pack those that do not stay, and that have an older
// entry of a content whose newest entry is in that pack.
func (v *view) overriddenPacks(stays func(blob.ID) bool) map[blob.ID]map[blob.ID]bool {
	older := map[blob.ID]map[blob.ID]bool{}
	for _, file := range v.files {
		file.each(func(info content.Info) {
			if stays(info.PackBlobID) {
				return
			}
			newest, _ := v.entry(info.ContentID)
			if newest.PackBlobID == info.PackBlobID || stays(newest.PackBlobID) {
				return
			}
			if older[newest.PackBlobID] == nil {
				older[newest.PackBlobID] = map[blob.ID]bool{}
			}
			older[newest.PackBlobID][info.PackBlobID] = true
		})
	}
	return older
}

// forgettingSteps are enough to rewrite and delete files twice, with a merge in between.
const forgettingSteps = 6

// finishForgetting takes, for a run without waits, the steps that later runs would take in
// the index. Each reads the index afresh. None deletes a pack, so none walks the backups.
func (g *gcPass) finishForgetting(ctx context.Context, packs map[blob.ID]bool) error {
	for step := 0; len(packs) > 0 && step < forgettingSteps; step++ {
		s, err := g.takeSurvey(ctx, true)
		if err != nil {
			return err
		}
		if !s.losses.none() {
			return lossError(s.losses)
		}
		gone := forgottenIn(s.view, packs)
		if !gone.isInAny(s.view) {
			break
		}
		if err := g.maintainIndex(ctx, s.view, g.planIndex(s.view, g.Now(), gone)); err != nil {
			return err
		}
	}
	return nil
}

// noteForgotten has to come before any index file is written without the packs' entries.
func (r *Repo) noteForgotten(ctx context.Context, packs []blob.ID) error {
	if len(packs) == 0 {
		return nil
	}
	return writeNote(ctx, r, condemnationPrefix+blob.ID(randomHex(12)), condemnation{Time: r.Now(), Packs: packs, Forget: true})
}

// indexSet is the files that one process wrote together. kopia reads all of them or none.
type indexSet struct {
	place   indexPlace
	session content.SessionID
}

// planRewrites handles the sets with forgotten entries, and returns the files that stay
// after this run. A set goes only when the other sets of its place have the rest of it.
func (p *IndexPlan) planRewrites(lasting []*indexFile) (staying []*indexFile) {
	if len(p.forgotten.packs) == 0 {
		return lasting
	}
	sets, affected := map[indexSet][]*indexFile{}, map[indexSet]bool{}
	var order []indexSet
	for _, file := range lasting {
		set := indexSet{file.place, sessionOf(file.id)}
		if sets[set] == nil {
			order = append(order, set)
		}
		sets[set], affected[set] = append(sets[set], file), affected[set] || p.forgotten.isIn(file)
	}
	clean := map[indexPlace]tables{}
	for set, files := range sets {
		if _, size := parseIndexName(files[0].id); !affected[set] && len(files) == size {
			for _, file := range files {
				clean[set.place] = append(clean[set.place], file.indexTable)
			}
		}
	}
	for _, set := range order {
		files := sets[set]
		if !affected[set] {
			staying = append(staying, files...)
			continue
		}
		lacking := slices.ContainsFunc(files, func(file *indexFile) bool {
			for range p.lackedBy(clean[set.place], file) {
				return true
			}
			return false
		})
		switch {
		case lacking:
			staying, p.Rewrite = append(staying, files...), append(p.Rewrite, idsOfFiles(files))
		case set.place.level == ofRange && len(clean[set.place]) == 0:
			// kopia finds the later ranges only through this one.
			staying = append(staying, files...)
		default:
			p.Delete = append(p.Delete, idsOfFiles(files)...)
		}
	}
	return staying
}

func idsOfFiles(files []*indexFile) (ids []blob.ID) {
	for _, file := range files {
		ids = append(ids, file.id)
	}
	return ids
}
