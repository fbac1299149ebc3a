package store

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// indexShape says which of the format's optional bytes some random entries need.
type indexShape struct {
	entries, packs, formats int
	longest                 uint32
}

func randomEntries(random *rand.Rand, shape indexShape, shared []content.Info) (entries []content.Info) {
	for i := range shape.entries {
		hash := make([]byte, 16)
		for i := range hash {
			hash[i] = byte(random.Uint32())
		}
		id, _ := index.IDFromHash([]content.IDPrefix{"", "", "", "k", "m", "x"}[random.IntN(6)], hash)
		if len(shared) > 0 && random.IntN(3) == 0 {
			id = shared[random.IntN(len(shared))].ContentID
		}
		entries = append(entries, content.Info{
			ContentID: id, PackBlobID: blob.ID(fmt.Sprint("p", i%shape.packs)), TimestampSeconds: 1_700_000_000 + random.Int64N(3),
			Deleted: random.IntN(5) == 0, PackOffset: random.Uint32N(1 << 30), PackedLength: random.Uint32N(shape.longest),
			OriginalLength: random.Uint32N(shape.longest), FormatVersion: 2, CompressionHeaderID: compression.HeaderID(random.IntN(shape.formats)),
		})
	}
	return entries
}

func entriesOf(t *testing.T, from interface {
	Iterate(index.IDRange, func(content.Info) error) error
}, ids index.IDRange) (entries []content.Info) {
	if err := from.Iterate(ids, func(info content.Info) error { entries = append(entries, info); return nil }); err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestTheIndexIsReadAndWrittenAsKopiaDoesIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var (
		ours   tables
		kopias index.Merged
		all    []content.Info
	)
	for _, shape := range []indexShape{{1, 1, 1, 100}, {3000, 7, 1, 1 << 24}, {500, 50, 3, 1 << 24}, {500, 5, 1, 1 << 28}, {70_000, 70_000, 2, 1000}} {
		builder, entries := index.Builder{}, randomEntries(random, shape, all)
		for _, info := range entries {
			builder.Add(info)
		}
		var plain bytes.Buffer
		if err := builder.Build(&plain, index.Version2); err != nil {
			t.Fatal(err)
		}
		parsed, err := index.Open(plain.Bytes(), nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		table := newIndexTable(parsed, plain.Bytes())
		// Build ends a file with random bytes, which those of a merge do not have.
		stable := plain.Bytes()[:plain.Len()-32]
		if again, err := (tables{table}).merged(func(content.Info) bool { return true }, shape.entries); err != nil || len(again) != 1 || !bytes.Equal(again[0], stable) {
			t.Errorf("%+v: it is written differently: %v", shape, err)
		}
		extents := map[blob.ID]extent{}
		for _, info := range entriesOf(t, parsed, index.AllIDs) {
			var part extent
			if !info.Deleted {
				part = extent{int64(info.PackOffset + info.PackedLength), 1, info.TimestampSeconds}
			}
			extents[info.PackBlobID] = extents[info.PackBlobID].with(part)
		}
		if !maps.Equal(table.sumUpExtents(), extents) {
			t.Errorf("%+v: the extents differ", shape)
		}
		ours, kopias, all = append(ours, table), append(kopias, parsed), append(all, entries...)
	}
	// A merged file repeats the entries of others.
	ours, kopias = append(ours, ours[1]), append(kopias, kopias[1])

	for _, ids := range []index.IDRange{index.AllIDs, index.PrefixRange("m"), index.PrefixRange("q"), index.PrefixRange("7"), index.AllNonPrefixedIDs} {
		if got, want := entriesOf(t, ours, ids), entriesOf(t, kopias, ids); !slices.Equal(got, want) {
			t.Errorf("%v: %d entries, and kopia has %d, or others", ids, len(got), len(want))
		}
	}
	// There are enough lookups to take both ways of searching.
	for _, sought := range slices.Concat(all[:6000], randomEntries(random, indexShape{500, 1, 1, 1}, nil)) {
		var got, want content.Info
		found, err := ours.GetInfo(sought.ContentID, &got)
		if exists, _ := kopias.GetInfo(sought.ContentID, &want); err != nil || found != exists || got != want {
			t.Fatalf("%s: got %+v, %v, want %+v", sought.ContentID, got, err, want)
		}
	}

	// Without the marks, the entries that they had replaced count again.
	unmarked, kept := func(info content.Info) bool { return !info.Deleted }, index.Builder{}
	for _, table := range ours {
		table.each(func(info content.Info) {
			if unmarked(info) {
				kept.Add(info)
			}
		})
	}
	texts, err := ours.merged(unmarked, 25_000)
	written := index.Builder{}
	for _, text := range texts {
		parsed, err := index.Open(text, nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		for _, info := range entriesOf(t, parsed, index.AllIDs) {
			written.Add(info)
		}
	}
	if err != nil || len(texts) != (len(kept)+24_999)/25_000 || !maps.Equal(written, kept) {
		t.Errorf("%d files have %d entries, want %d: %v", len(texts), len(written), len(kept), err)
	}

	packs := map[blob.ID]bool{"p1": true, "p4": true}
	want := slices.DeleteFunc(entriesOf(t, kopias, index.AllIDs), func(info content.Info) bool { return info.Deleted || !packs[info.PackBlobID] })
	var got []content.Info
	err = (&view{merged: ours}).eachIn(t.Context(), packs, func(content.Info) bool { return true }, func(info content.Info) error {
		got = append(got, info)
		return nil
	})
	slices.SortFunc(got, func(a, b content.Info) int { return strings.Compare(a.ContentID.String(), b.ContentID.String()) })
	if err != nil || len(want) < 50 || !slices.Equal(got, want) {
		t.Errorf("two packs have %d entries, want %d: %v", len(got), len(want), err)
	}
}
