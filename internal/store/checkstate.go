package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"
)

// This file has what a check that follows the change needs to know of the one before.

// smallRepository is the number of contents below which it takes under a tenth of a
// second to walk everything.
const smallRepository = 5000

// IsSmall reports whether the repository is too small for any walk to be worth leaving out.
func (r *Repo) IsSmall() bool { return r.view.Load().size() < smallRepository }

// Lineage differs between a repository, a copy of it, and that copy once it has been taken over.
// They have the same records, but what a check has read in one says nothing of another's disk.
func (r *Repo) Lineage() (lineage uint32) {
	files := r.view.Load().listing
	for _, file := range slices.Concat(files.of(copyEndFile), files.of(copyMarkerFile)) {
		lineage += shortName(file.BlobID)
	}
	return lineage
}

// IndexFiles has short hashes of the names of the index's files at one level and epoch.
type IndexFiles struct {
	Level uint8    `json:"level"`
	First int      `json:"first"`
	Last  int      `json:"last"`
	Names []uint32 `json:"names"`
}

func shortName[Name ~string](name Name) uint32 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint32(sum[:])
}

// IndexFiles returns the files that no merged file has replaced.
func (c *Checker) IndexFiles() (groups []IndexFiles) {
	v := c.survey.view
	var last indexPlace
	for _, id := range slices.Sorted(slices.Values(v.lastingFiles())) {
		if place := v.files[id].place; place != last {
			groups, last = append(groups, IndexFiles{Level: uint8(place.level), First: place.first, Last: place.last}), place
		}
		group := &groups[len(groups)-1]
		group.Names = append(group.Names, shortName(id))
	}
	return groups
}

// LacksAny reports whether one of an earlier check's files is gone and was not merged. If
// its packs went with it, nothing but a walk shows which backups need them.
func (c *Checker) LacksAny(earlier []IndexFiles) bool {
	v, present := c.survey.view, map[uint32]bool{}
	for id := range v.files {
		present[shortName(id)] = true
	}
	return slices.ContainsFunc(earlier, func(group IndexFiles) bool {
		merged := v.layout.supersedes(indexPlace{indexLevel(group.Level), group.First, group.Last})
		return !merged && slices.ContainsFunc(group.Names, func(name uint32) bool { return !present[name] })
	})
}

// UncachedBut is Uncached, but takes over the index files that an earlier check has read from the
// storage, unless it is their turn. The listing is read afresh.
func (r *Repo) UncachedBut(ctx context.Context, checked []IndexFiles, turn Arc) (*Repo, error) {
	names := map[uint32]bool{}
	for _, group := range checked {
		for _, name := range group.Names {
			names[name] = true
		}
	}
	forked := r.forkKnowing(func(file *indexFile) bool { return names[shortName(file.id)] && !turn.Has(string(file.id)) })
	if err := forked.Refresh(ctx); err != nil {
		return nil, err
	}
	return forked, nil
}

// forkKnowing returns a fork that does not fetch some of the index files which r has in memory.
func (r *Repo) forkKnowing(knows func(*indexFile) bool) *Repo {
	forked, start := r.fork(), newView()
	for id, file := range r.view.Load().files {
		if knows(file) {
			start.files[id] = file
		}
	}
	// With that many loose files, the next refresh joins all files anew.
	start.loose = maxLoose + 1
	forked.view.Store(start)
	return forked
}

// NewestPack is when the latest of the packs was begun, by its writer's clock.
func (c *Checker) NewestPack() time.Time {
	var all extent
	for _, named := range c.survey.extents {
		all = all.with(named)
	}
	return all.written()
}

// WrittenAfter reports whether the top content of an object was stored after a time, or cannot be found.
func (c *Checker) WrittenAfter(id ObjectID, t time.Time) bool {
	for id.indirect() {
		id = id.pieceList()
	}
	contentID, _, err := id.content()
	if err != nil {
		return true
	}
	info, found := c.survey.view.entry(contentID)
	return !found || info.Deleted || info.Timestamp().After(t)
}
