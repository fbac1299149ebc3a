package store

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// minNewBytes of new packs are read however small the share of the others is.
const minNewBytes = 256 << 20

// CheckOptions say which packs a Checker reads. Of the others, it checks that
// they exist and are long enough.
type CheckOptions struct {
	// Percent of the packs are read. Without a Turn, they are chosen anew each time.
	Percent float64
	Turn    *PackTurn
	// AtLeast raises that share until it comes to about this many bytes.
	AtLeast int64
	// Suspects are read in any case, and with Metadata so are all packs of
	// directories, details and records.
	Suspects []string
	Metadata bool
}

// PackTurn takes the packs in a fixed order, so that checks in a row leave none out.
type PackTurn struct {
	// From is where the share begins, as in an Arc. It ends at 100 at the latest.
	From float64
	// Packs written after NewAfter are read too: the newest first, and about as many bytes
	// as the share has. A large first backup is not downloaded again on the same night.
	NewAfter time.Time
}

// Arc is a share of a rotation, in percent. Each name has a fixed position from 0 to below 100.
// An Arc that passes 100 goes on from 0.
type Arc struct{ From, To float64 }

// Has reports whether it is a name's turn.
func (a Arc) Has(name string) bool {
	at := float64(shortName(name)) / (1 << 32) * 100
	return at >= a.From && at < a.To || at < a.To-100
}

// chooseSample returns the packs to read.
func (s *survey) chooseSample(opts CheckOptions) map[blob.ID]bool {
	var stored int64
	for _, pack := range s.packs {
		stored += pack.Length
	}
	percent := max(opts.Percent, 100*float64(opts.AtLeast)/float64(max(stored, 1)))
	inShare := func(pack blob.ID) bool {
		if opts.Turn == nil {
			return rand.Float64()*100 < percent
		}
		return percent >= 100 || Arc{opts.Turn.From, min(100, opts.Turn.From+percent)}.Has(string(pack))
	}
	sample := map[blob.ID]bool{}
	for _, name := range opts.Suspects {
		sample[blob.ID(name)] = true
	}
	inUse := slices.DeleteFunc(slices.Collect(maps.Keys(s.extents)), func(pack blob.ID) bool {
		return s.extents[pack].entries == 0 || s.packs[pack] == nil || s.view.condemned.has(pack)
	})
	for _, pack := range inUse {
		if inShare(pack) || opts.Metadata && pack[:1] == content.PackBlobIDPrefixSpecial {
			sample[pack] = true
		}
	}
	if percent == 0 {
		return sample
	}
	if opts.Turn != nil {
		s.addNewPacks(sample, inUse, opts.Turn.NewAfter, max(minNewBytes, int64(float64(stored)*percent/100)))
	}
	// If the sample of a small repository came out empty, one pack is read anyway.
	if len(inUse) > 0 && !slices.ContainsFunc(inUse, func(pack blob.ID) bool { return sample[pack] }) {
		sample[inUse[rand.IntN(len(inUse))]] = true
	}
	return sample
}

func (s *survey) addNewPacks(sample map[blob.ID]bool, inUse []blob.ID, after time.Time, bytes int64) {
	slices.SortFunc(inUse, func(a, b blob.ID) int {
		return cmp.Or(cmp.Compare(s.extents[b].seconds, s.extents[a].seconds), cmp.Compare(a, b))
	})
	for _, pack := range inUse {
		if bytes <= 0 || !s.extents[pack].written().After(after) {
			return
		}
		sample[pack], bytes = true, bytes-s.packs[pack].Length
	}
}
