package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// readContent returns a content for as long as any pack has it. It ignores marks, since a
// mark may land late, or be put on a content that is needed after all.
func (r *Repo) readContent(ctx context.Context, id content.ID) ([]byte, error) {
	if err := r.checkOpen(); err != nil {
		return nil, err
	}
	if s, info, found := r.sessions.find(id); found {
		return s.read(ctx, info)
	}
	info, found := r.view.Load().entry(id)
	if !found {
		return r.readElsewhere(ctx, id, "", notIndexed(id))
	}
	data, err := r.readCachedOrStored(ctx, info)
	if errors.Is(err, blob.ErrBlobNotFound) {
		if err := r.refreshAfterMiss(ctx, info.PackBlobID); err != nil {
			return nil, err
		}
	}
	if errors.Is(err, ErrDamaged) {
		return r.readElsewhere(ctx, id, info.PackBlobID, err)
	}
	return data, err
}

func notIndexed(id content.ID) error {
	return fmt.Errorf("%w: the index does not have the content %s", ErrDamaged, id)
}

// readElsewhere tries every other pack that is known to have held a content.
func (r *Repo) readElsewhere(ctx context.Context, id content.ID, tried blob.ID, damage error) ([]byte, error) {
	seen := map[blob.ID]bool{tried: true}
	for _, info := range r.placesOf(id) {
		if seen[info.PackBlobID] {
			continue
		}
		seen[info.PackBlobID] = true
		if data, err := r.readCachedOrStored(ctx, info); !errors.Is(err, ErrDamaged) {
			return data, err
		}
	}
	return nil, damage
}

// checkStored returns ErrDamaged unless the storage itself has one of some contents, whatever the cache has.
func (r *Repo) checkStored(ctx context.Context, ids ...content.ID) error {
	err := notIndexed(ids[0])
	for _, id := range ids {
		for _, place := range r.placesOf(id) {
			_, err = r.readStored(ctx, place)
			if !errors.Is(err, ErrDamaged) {
				return err
			}
		}
	}
	return err
}

func (r *Repo) placesOf(id content.ID) []content.Info {
	places := r.view.Load().allEntries(id)
	if unindexed := r.unindexed.Load(); unindexed != nil {
		if info, found := (*unindexed)[id]; found {
			places = append(places, info)
		}
	}
	return places
}

// readCachedOrStored tries a copy in memory or in the cache before the storage.
func (r *Repo) readCachedOrStored(ctx context.Context, info content.Info) ([]byte, error) {
	packs := r.packCache
	if info.ContentID.Prefix() == recordPrefix && r.cache == nil {
		// The cache may have a batch that is long gone, and that an index without its
		// mark offers again. The collector must not merge that back in.
		packs = nil
	}
	var packed []byte
	if info.ContentID.HasPrefix() && packs != nil {
		packed = packs.packed(ctx, r.storage, info)
	} else if info.ContentID.Prefix() != recordPrefix {
		packed = r.windows.read(ctx, r.storage, info)
	}
	if packed != nil {
		if data, err := r.unpack(info, packed); err == nil {
			return data, nil
		}
	}
	data, err := r.readStored(ctx, info)
	if err == nil && info.ContentID.HasPrefix() && packs != nil {
		// The cache has no sound copy, so the next command fetches one.
		packs.dropSectionsOf(info)
	}
	return data, err
}

// readStored reads a content from the storage, at the place that an entry gives.
func (r *Repo) readStored(ctx context.Context, info content.Info) (data []byte, err error) {
	err = r.storage.fetch(ctx, info.PackBlobID, int64(info.PackOffset), int64(info.PackedLength), func(packed []byte) (err error) {
		data, err = r.unpack(info, packed)
		return err
	})
	return data, err
}

// unpack authenticates, decrypts and decompresses a content's bytes in its pack.
func (r *Repo) unpack(info content.Info, packed []byte) ([]byte, error) {
	// kopia's buffers and a decoder take megabytes, whatever the content's size.
	r.unpacking <- struct{}{}
	defer func() { <-r.unpacking }()
	data, err := r.keys.decrypt(packed, info.ContentID.Hash())
	if err != nil || info.CompressionHeaderID == content.NoCompression {
		return data, err
	}
	return decompress(data, info.OriginalLength)
}

// missingPacks remembers for which missing packs the index was just read again.
type missingPacks struct {
	mu        sync.Mutex
	refreshed map[blob.ID]time.Time
}

// refreshAfterMiss reads the index again, since maintenance may have moved the
// contents of a pack that is missing. A lost pack costs that once a minute.
func (r *Repo) refreshAfterMiss(ctx context.Context, pack blob.ID) error {
	s := &r.missingPacks
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.refreshed, func(_ blob.ID, when time.Time) bool { return r.Now().Sub(when).Abs() > time.Minute })
	if _, searched := s.refreshed[pack]; searched {
		return nil
	}
	if err := r.Refresh(ctx); err != nil {
		return err
	}
	if s.refreshed == nil {
		s.refreshed = map[blob.ID]time.Time{}
	}
	s.refreshed[pack] = r.Now()
	return nil
}

// From this many contents on, one request for their stretch of a pack is cheaper.
const contentsForSpan = 4

// readFromPack reads some contents of one pack from the storage. It hands visit
// each content, or the damage that keeps it from being read.
func (r *Repo) readFromPack(ctx context.Context, infos []content.Info, visit func(info content.Info, data []byte, damage error) error) error {
	var span []byte
	start, end := infos[0].PackOffset, uint32(0)
	for _, info := range infos {
		start, end = min(start, info.PackOffset), max(end, info.PackOffset+info.PackedLength)
	}
	if len(infos) >= contentsForSpan {
		// After a failure, the reads of single contents tell what is wrong.
		if data, err := r.storage.get(ctx, infos[0].PackBlobID, int64(start), int64(end-start)); err == nil && len(data) == int(end-start) {
			span = data
		}
	}
	for _, info := range infos {
		var data []byte
		err := context.Cause(ctx)
		if err != nil {
			return err
		}
		if span != nil {
			data, err = r.unpack(info, span[info.PackOffset-start:][:info.PackedLength])
		}
		if span == nil || err != nil {
			data, err = r.readStored(ctx, info)
		}
		if ignoreDamage(err) != nil {
			return err
		}
		if err := visit(info, data, err); err != nil {
			return err
		}
	}
	return nil
}

// byPack groups entries by their pack.
func byPack(infos []content.Info) (groups [][]content.Info) {
	packs := map[blob.ID][]content.Info{}
	for _, info := range infos {
		packs[info.PackBlobID] = append(packs[info.PackBlobID], info)
	}
	for _, pack := range slices.Sorted(maps.Keys(packs)) {
		groups = append(groups, packs[pack])
	}
	return groups
}

// These bound the entries that eachPackGroup holds, at some 100 bytes each, or 250 if they are copied.
const (
	fewestPerScan = 1 << 16
	mostPerScan   = 1 << 19
)

// eachPackGroup hands visit the entries that want accepts, of some packs at a time and
// grouped by pack. counts says about how many entries each of the packs has.
func (v *view) eachPackGroup(ctx context.Context, counts map[blob.ID]int, want func(content.Info) bool, visit func([][]content.Info) error) error {
	// Each group may cost a scan of the whole index, so the groups grow with the work.
	const scans = 32
	packs, contents := slices.Sorted(maps.Keys(counts)), 0
	for _, count := range counts {
		contents += count
	}
	packsPerPass, contentsPerScan := max(256, len(packs)/scans), min(max(fewestPerScan, contents/scans), mostPerScan)
	for len(packs) > 0 {
		pass := map[blob.ID]bool{}
		for total := 0; len(packs) > 0 && len(pass) < packsPerPass && total < contentsPerScan; packs = packs[1:] {
			pass[packs[0]], total = true, total+counts[packs[0]]
		}
		var infos []content.Info
		err := v.eachIn(ctx, pass, want, func(info content.Info) error {
			infos = append(infos, info)
			return nil
		})
		if err == nil {
			err = visit(byPack(infos))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
