package drive

import (
	"hash/maphash"
	"iter"
)

// nodeTable has a library's nodes by ID, in the order in which they were first named.
//
// A map of nodes would do, but a full listing has millions. Every pass over a map, also each of
// the garbage collector's, visits them at random, and mostly waits for memory.
type nodeTable struct {
	nodes []*node
	// places leads from the hash of an ID to its node. An ID whose hash is taken has the next free one.
	places map[uint32]int32
}

var idSeed = maphash.MakeSeed()

func newNodeTable(expected int64) nodeTable {
	return nodeTable{make([]*node, 0, expected), make(map[uint32]int32, expected)}
}

func (t *nodeTable) len() int { return len(t.nodes) }

// find returns an ID's key in places, and its place if it has one.
func (t *nodeTable) find(id string) (key uint32, place int32, found bool) {
	for key = uint32(maphash.String(idSeed, id)); ; key++ {
		place, found = t.places[key]
		if !found || t.nodes[place].id() == id {
			return key, place, found
		}
	}
}

// get returns nil for an unknown ID.
func (t *nodeTable) get(id string) *node {
	if _, place, found := t.find(id); found {
		return t.nodes[place]
	}
	return nil
}

// put returns the node that n replaces, or nil.
func (t *nodeTable) put(n *node) (old *node) {
	key, place, found := t.find(n.id())
	if found {
		old, t.nodes[place] = t.nodes[place], n
		return old
	}
	t.places[key], t.nodes = int32(len(t.nodes)), append(t.nodes, n)
	return nil
}

// all yields each ID and its node, also those that are added meanwhile.
func (t *nodeTable) all() iter.Seq2[string, *node] {
	return func(yield func(string, *node) bool) {
		for i := 0; i < len(t.nodes); i++ {
			if n := t.nodes[i]; !yield(n.id(), n) {
				return
			}
		}
	}
}
