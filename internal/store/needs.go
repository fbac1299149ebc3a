package store

import (
	"slices"

	"github.com/kopia/kopia/repo/content"
)

// need says why a content is kept. The stronger reasons come later.
type need uint8

const (
	unneeded need = iota
	// byPending is for a commit that may still land.
	byPending
	// byDeleted is for a backup that can be undeleted.
	byDeleted
	// byRecord is for a backup, a checkpoint, or a snapshot of plain kopia's.
	byRecord
)

// needs has the short hashes of the contents that are needed, for each reason. Lists take a
// quarter of the memory of a map, and a pass over the index goes through them in order.
type needs [byRecord + 1]struct {
	hashes []uint64
	// sorted counts the hashes at the start that are in order.
	sorted int
}

// fewNeeds is the length below which a list is not worth sorting while it grows.
const fewNeeds = 1 << 16

func (n *needs) add(id content.ID, reason need) {
	list := &n[reason]
	list.hashes = append(list.hashes, shortHash(id))
	// Many backups name the same content, and sorting drops the repeats.
	if len(list.hashes) >= max(fewNeeds, 2*list.sorted) {
		n.sort()
	}
}

// sort changes no answer, and only makes it quick.
func (n *needs) sort() {
	for i := range n {
		if list := &n[i]; list.sorted < len(list.hashes) {
			slices.Sort(list.hashes)
			list.hashes = slices.Compact(list.hashes)
			list.sorted = len(list.hashes)
		}
	}
}

// of returns the strongest reason to keep a content.
func (n *needs) of(id content.ID) need {
	hash := shortHash(id)
	for reason := byRecord; reason > unneeded; reason-- {
		list := &n[reason]
		if _, found := slices.BinarySearch(list.hashes[:list.sorted], hash); found || slices.Contains(list.hashes[list.sorted:], hash) {
			return reason
		}
	}
	return unneeded
}
