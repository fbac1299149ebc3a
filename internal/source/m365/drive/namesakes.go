package drive

import (
	"context"
	"errors"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// A folder cannot hold two items of one name. If it seems to, one has most likely taken the
// place of the other, and the feed has lost the deletion.

// Fold returns the form in which a drive compares names.
func Fold(name string) string { return strings.ToUpper(name) }

// slot is a name in a folder.
type slot struct{ folder, name string }

func (n *node) slot() slot { return slot{n.parent.Value(), Fold(n.name())} }

// checkNamesakes asks Graph about each item that shares its name with a sibling.
func (l *library) checkNamesakes(ctx context.Context) error {
	ids := l.listedNamesakes()
	if !l.full {
		displaced, err := l.displacedInBase(ctx)
		if err != nil {
			return err
		}
		ids = append(ids, displaced...)
	}
	for _, id := range ids {
		// An item that Graph does not answer for stays.
		if err := l.lookUp(ctx, id); errors.Is(err, errRelist) || graph.EndsRun(ctx, err) {
			return err
		}
	}
	return nil
}

// listedNamesakes compares hashes, because a full listing may have millions of nodes.
func (l *library) listedNamesakes() (ids []string) {
	seed := maphash.MakeSeed()
	hashes := make([]uint64, 0, l.nodes.len())
	for _, n := range l.nodes.all() {
		if !n.is(isDeleted) {
			hashes = append(hashes, maphash.Comparable(seed, n.slot()))
		}
	}
	slices.Sort(hashes)
	shared := map[uint64]bool{}
	for i := 1; i < len(hashes); i++ {
		if hashes[i] == hashes[i-1] {
			shared[hashes[i]] = true
		}
	}
	if len(shared) == 0 {
		return nil
	}
	for id, n := range l.nodes.all() {
		if !n.is(isDeleted) && shared[maphash.Comparable(seed, n.slot())] {
			ids = append(ids, id)
		}
	}
	return ids
}

// displacedInBase returns the items of the base that the feed did not name, and whose names
// other items have taken. A large folder is not read for a file: a full listing sees to that.
func (l *library) displacedInBase(ctx context.Context) (ids []string, _ error) {
	taken, folders := map[slot]bool{}, map[string]bool{}
	for id, n := range l.nodes.all() {
		if n.is(isDeleted|isNameChecked) || n.extras().fromBase != nil || id == l.feed.Root {
			continue
		}
		n.set(isNameChecked, true)
		parent := l.nodes.get(n.parent.Value())
		if !n.is(isFolder) && (parent == nil || parent.size == unknown || parent.size > maxCounted) {
			continue
		}
		was, err := l.inBase(ctx, n)
		if err != nil {
			return nil, err
		}
		if was.Name != n.name() || was.Parent != l.entryID(n.parent.Value()) {
			taken[n.slot()], folders[n.parent.Value()] = true, true
		}
	}
	for folder := range folders {
		children, err := l.base.Children(ctx, l.entryID(folder))
		if err != nil {
			return nil, err
		}
		for _, child := range children {
			if id := ItemID(child.ID); l.nodes.get(id) == nil && taken[slot{folder, Fold(child.Name)}] {
				ids = append(ids, id)
			}
		}
	}
	return ids, nil
}
