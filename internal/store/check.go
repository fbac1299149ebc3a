package store

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// Checker finds what the storage has lost. It is safe for concurrent use. Its Repo should
// have no cache, which would hide losses.
type Checker struct {
	repo   *Repo
	survey *survey
	// sample has the packs to read.
	sample map[blob.ID]bool
	// scanned says that Scan has read the sample, so Object need not.
	scanned bool
	read    atomic.Int64

	mu sync.Mutex
	// lengths has -1 for a pack that is known to be missing.
	lengths map[blob.ID]int64
	// lost has the damaged contents that the index still offers to new backups.
	lost map[content.ID]loss
}

type loss struct {
	content.Info
	err error
}

// NewChecker reads the index again, and compares it with the stored files.
func (r *Repo) NewChecker(ctx context.Context, opts CheckOptions) (*Checker, error) {
	s, err := r.takeSurvey(ctx, r.checkWritable() == nil)
	if errors.As(err, new(cannotProbe)) {
		// A user who may not write cannot store a probe, but can still check.
		s, err = r.takeSurvey(ctx, false)
	}
	if err != nil {
		return nil, err
	}
	c := &Checker{repo: r, survey: s, sample: s.chooseSample(opts), lengths: map[blob.ID]int64{}, lost: map[content.ID]loss{}}
	for id, pack := range s.packs {
		c.lengths[id] = pack.Length
	}
	return c, nil
}

// Losses is what NewChecker found to be gone.
func (c *Checker) Losses() Losses { return c.survey.losses }

// Catalog has the records that the Checker goes by.
func (c *Checker) Catalog() *Catalog { return c.survey.catalog }

// BytesRead is the stored size of the contents that were read and found intact.
func (c *Checker) BytesRead() int64 { return c.read.Load() }

// inForce reports whether a new backup, or the list of backups, would rely on an entry.
func (c *Checker) inForce(info content.Info) bool {
	catalog := c.survey.catalog
	return c.survey.view.usable(info) && !catalog.givenUp[info.ContentID] && !catalog.replaced[info.ContentID]
}

// Scan checks every content in the index, needed or not: a later backup would
// rely on it. It comes before any other check.
func (c *Checker) Scan(ctx context.Context) error {
	v := c.survey.view
	// Only a pack that is missing or too short needs a look at its entries.
	doubtful, counts := map[blob.ID]bool{}, map[blob.ID]int{}
	for pack, named := range c.survey.extents {
		if c.lengths[pack] < named.end {
			doubtful[pack] = true
		}
		if c.sample[pack] && named.entries > 0 {
			counts[pack] = named.entries
		}
	}
	err := v.eachIn(ctx, doubtful, c.inForce, func(info content.Info) error { return ignoreDamage(c.checkPlace(ctx, info)) })
	if err != nil {
		return err
	}
	err = v.eachPackGroup(ctx, counts, c.inForce, func(groups [][]content.Info) error {
		return parallel.Each(ctx, packsAtOnce, groups, func(ctx context.Context, infos []content.Info) error {
			return c.repo.readFromPack(ctx, infos, func(info content.Info, _ []byte, damage error) error {
				return ignoreDamage(c.recordRead(info, damage))
			})
		})
	})
	if err != nil {
		return err
	}
	c.scanned = true
	// The catalog reads the spare of a damaged batch without saying so, so each is checked here.
	var batches []content.Info
	for _, b := range c.survey.catalog.batches {
		batches = append(batches, b.Info)
	}
	err = parallel.Each(ctx, requestsAtOnce, append(batches, c.survey.catalog.unreadable...), func(ctx context.Context, info content.Info) error {
		if !c.inForce(info) || c.sample[info.PackBlobID] {
			return nil
		}
		_, err := c.checkContent(ctx, info.ContentID, true)
		return ignoreDamage(err)
	})
	if err != nil {
		return err
	}
	return c.recheckDamage(ctx)
}

// recheckPause is the pause before damage is looked at again.
const recheckPause = time.Second

// recheckDamage forgets all damage, and looks for it again after a pause. The storage may
// have failed only briefly, and maintenance may have moved a content.
func (c *Checker) recheckDamage(ctx context.Context) error {
	suspects := slices.Collect(maps.Keys(c.lost))
	if len(suspects) == 0 {
		return nil
	}
	if err := c.repo.options.machine.sleep(ctx, recheckPause); err != nil {
		return err
	}
	if err := c.repo.Refresh(ctx); err != nil {
		return err
	}
	for _, l := range c.lost {
		delete(c.lengths, l.PackBlobID)
	}
	clear(c.lost)
	return parallel.Each(ctx, requestsAtOnce, suspects, func(ctx context.Context, id content.ID) error {
		if info, found := c.repo.view.Load().entry(id); !found || info.Deleted {
			return nil
		}
		_, err := c.checkContent(ctx, id, true)
		return ignoreDamage(err)
	})
}

// recordRead records the outcome of reading a content at its place, and returns it.
func (c *Checker) recordRead(info content.Info, err error) error {
	switch {
	case err == nil:
		c.read.Add(int64(info.PackedLength))
	case errors.Is(err, ErrDamaged):
		c.mu.Lock()
		defer c.mu.Unlock()
		c.lost[info.ContentID] = loss{info, err}
	}
	return err
}

// checkPlace checks, without reading it, that a content's pack exists and is long enough.
// It also returns damage that was found there earlier.
func (c *Checker) checkPlace(ctx context.Context, info content.Info) error {
	c.mu.Lock()
	length, known := c.lengths[info.PackBlobID]
	earlier := c.lost[info.ContentID]
	c.mu.Unlock()
	if earlier.PackBlobID == info.PackBlobID {
		return earlier.err
	}
	if !known {
		// It may have been written since the listing.
		pack, err := c.repo.storage.stat(ctx, info.PackBlobID)
		if ignoreDamage(err) != nil {
			return err
		}
		length = pack.Length
		if err != nil {
			length = -1
		}
		c.mu.Lock()
		c.lengths[info.PackBlobID] = length
		c.mu.Unlock()
	}
	switch {
	case length < 0:
		return c.recordRead(info, fileDamage{info.PackBlobID, blob.ErrBlobNotFound})
	case length < int64(info.PackOffset)+int64(info.PackedLength):
		return c.recordRead(info, fileDamage{info.PackBlobID, blob.ErrInvalidRange})
	}
	return nil
}

func (c *Checker) checkContent(ctx context.Context, id content.ID, read bool) (content.Info, error) {
	v := c.repo.view.Load()
	info, found := v.entry(id)
	if !found {
		return info, notIndexed(id)
	}
	if !v.usable(info) {
		// The mark may be from maintenance, which is harmless, or from a repair. A read
		// tells which.
		_, err := c.repo.readContent(ctx, id)
		return info, err
	}
	err := c.checkPlace(ctx, info)
	if err == nil && (read || !c.scanned && c.sample[info.PackBlobID]) {
		_, err = c.repo.readStored(ctx, info)
		err = c.recordRead(info, err)
	}
	if !errors.Is(err, blob.ErrBlobNotFound) {
		return info, err
	}
	if err := c.repo.refreshAfterMiss(ctx, info.PackBlobID); err != nil {
		return info, err
	}
	if latest, _ := c.repo.view.Load().entry(id); latest == info {
		return info, err
	}
	c.mu.Lock()
	delete(c.lost, id)
	c.mu.Unlock()
	return c.checkContent(ctx, id, read)
}

// Object checks every part of an object, and returns its length. An error that
// wraps ErrDamaged is about the object. Any other is about the check.
func (c *Checker) Object(ctx context.Context, id ObjectID) (length int64, err error) {
	if !id.indirect() {
		contentID, _, err := id.content()
		if err != nil {
			return 0, err
		}
		info, err := c.checkContent(ctx, contentID, false)
		return int64(info.OriginalLength), err
	}
	pieces, err := c.repo.Pieces(ctx, id)
	if errors.Is(err, ErrDamaged) {
		if err := c.Blame(ctx, id.pieceList()); err != nil {
			return 0, err
		}
	}
	if err != nil {
		return 0, err
	}
	// It goes on after damage, so that one repair covers the whole object.
	var damage error
	for i, piece := range pieces {
		length += piece.Length
		if i > 0 && piece == pieces[i-1] {
			continue
		}
		stored, err := c.Object(ctx, piece.Object)
		if err == nil {
			err = piece.checkLength(stored)
		}
		if ignoreDamage(err) != nil {
			return 0, err
		} else if err != nil {
			damage = err
		}
	}
	return length, damage
}

// Blame reads each part of an object, to learn which of them are lost.
func (c *Checker) Blame(ctx context.Context, id ObjectID) error {
	return ignoreDamage(c.repo.eachPart(ctx, id, func(part content.ID) error {
		_, err := c.checkContent(ctx, part, true)
		return ignoreDamage(err)
	}))
}

// DamagedFile is a pack with lost contents that the index still offers to new
// backups.
type DamagedFile struct {
	Name     string `json:"name"`
	Problem  string `json:"problem"`
	Contents int    `json:"contents"`
}

// Damaged lists what was found so far and is not yet marked as lost.
func (c *Checker) Damaged() []DamagedFile {
	c.mu.Lock()
	defer c.mu.Unlock()
	byPack := map[blob.ID]DamagedFile{}
	for _, l := range c.lost {
		byPack[l.PackBlobID] = DamagedFile{string(l.PackBlobID), Problem(l.err), byPack[l.PackBlobID].Contents + 1}
	}
	files := make([]DamagedFile, 0, len(byPack))
	for _, pack := range slices.Sorted(maps.Keys(byPack)) {
		files = append(files, byPack[pack])
	}
	return files
}
