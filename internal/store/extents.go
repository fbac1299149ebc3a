package store

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// extent sums up the unmarked entries that point into one pack. It is zero for a pack that
// only marks name. With it, a check of every pack takes one quick pass over the index.
type extent struct {
	// end is how long the pack has to be.
	end int64
	// entries may count a content twice, or one that another entry has replaced.
	entries int
	// seconds is the time of the latest entry.
	seconds int64
}

func (e extent) with(other extent) extent {
	return extent{max(e.end, other.end), e.entries + other.entries, max(e.seconds, other.seconds)}
}

func (e extent) written() time.Time { return time.Unix(e.seconds, 0).UTC() }

func (t *indexTable) sumUpExtents() map[blob.ID]extent {
	sums := make([]extent, len(t.packs))
	for i := range t.count {
		if row := t.row(i); !row.marked() {
			sum := &sums[row.pack()]
			*sum = sum.with(extent{int64(row.offset()) + int64(row.packed()), 1, t.baseTime + row.seconds()})
		}
	}
	extents := make(map[blob.ID]extent, len(sums))
	for i, sum := range sums {
		extents[t.packs[i]] = sum
	}
	return extents
}

// extents has every pack that some file of the index names.
func (v *view) extents() map[blob.ID]extent {
	extents := map[blob.ID]extent{}
	for _, file := range v.files {
		for pack, part := range file.extents() {
			extents[pack] = extents[pack].with(part)
		}
	}
	return extents
}

// size is about how many entries the index has.
func (v *view) size() (entries int) {
	for _, id := range v.lastingFiles() {
		entries += v.files[id].ApproximateCount()
	}
	return entries
}

// inPacks yields the entries that point into some packs. It decodes no other entry, and reads
// none unless the table names such a pack.
func (t *indexTable) inPacks(packs map[blob.ID]bool) iter.Seq[content.Info] {
	return func(yield func(content.Info) bool) {
		wanted := make([]bool, len(t.packs))
		for n, pack := range t.packs {
			wanted[n] = packs[pack]
		}
		if !slices.Contains(wanted, true) {
			return
		}
		for n := range t.count {
			if wanted[t.row(n).pack()] && !yield(t.info(n)) {
				return
			}
		}
	}
}

// eachIn visits the newest entries that point into some packs, that are no marks, and that
// want accepts.
func (v *view) eachIn(ctx context.Context, packs map[blob.ID]bool, want func(content.Info) bool, visit func(content.Info) error) error {
	for i, t := range v.merged {
		for info := range t.inPacks(packs) {
			if !info.Deleted && want(info) && v.merged.counts(i, info) {
				if err := cmp.Or(context.Cause(ctx), visit(info)); err != nil {
					return err
				}
			}
		}
	}
	return context.Cause(ctx)
}

// counts reports whether an entry of one of the tables is the newest. A merged file has the same
// entries as those that it was made of, and then the first table's count.
func (ts tables) counts(table int, info content.Info) bool {
	probe := probeOf(info.ContentID.Hash())
	for i, t := range ts {
		if i == table || !t.admits(probe) {
			continue
		}
		var other content.Info
		if found, _ := t.GetInfo(info.ContentID, &other); found && (beats(other, info) || i < table && !beats(info, other)) {
			return false
		}
	}
	return true
}
