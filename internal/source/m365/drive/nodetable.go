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
	// slots lead from the hash of an ID to its node, with one read of memory where Go's map takes
	// three. An ID whose slot is taken has the next free one. At least a quarter are free.
	slots []idSlot
}

type idSlot struct {
	hash uint32
	// number is one more than the node's place, and zero in a free slot.
	number int32
}

var idSeed = maphash.MakeSeed()

func newNodeTable(expected int64) nodeTable {
	return nodeTable{make([]*node, 0, expected), make([]idSlot, 16+expected*3/2)}
}

func (t *nodeTable) len() int { return len(t.nodes) }

// last returns an empty node if there is none.
func (t *nodeTable) last() *node {
	if len(t.nodes) == 0 {
		return new(node)
	}
	return t.nodes[len(t.nodes)-1]
}

// find returns the slot of an ID, which is free if the ID is unknown.
func (t *nodeTable) find(id string, hash uint32) *idSlot {
	for i := int(hash % uint32(len(t.slots))); ; i = (i + 1) % len(t.slots) {
		if slot := &t.slots[i]; slot.number == 0 || slot.hash == hash && t.nodes[slot.number-1].id() == id {
			return slot
		}
	}
}

func hashOfID(id string) uint32 { return uint32(maphash.String(idSeed, id)) }

// get returns nil for an unknown ID.
func (t *nodeTable) get(id string) *node {
	if len(t.nodes) == 0 {
		return nil
	}
	if slot := t.find(id, hashOfID(id)); slot.number > 0 {
		return t.nodes[slot.number-1]
	}
	return nil
}

// put returns the node that n replaces, or nil.
func (t *nodeTable) put(n *node) (old *node) {
	if 4*len(t.nodes) >= 3*len(t.slots) {
		t.grow()
	}
	hash := hashOfID(n.id())
	slot := t.find(n.id(), hash)
	if slot.number > 0 {
		old, t.nodes[slot.number-1] = t.nodes[slot.number-1], n
		return old
	}
	t.nodes = append(t.nodes, n)
	*slot = idSlot{hash, int32(len(t.nodes))}
	return nil
}

func (t *nodeTable) grow() {
	t.slots = make([]idSlot, 16+2*len(t.slots))
	for i, n := range t.nodes {
		hash := hashOfID(n.id())
		*t.find(n.id(), hash) = idSlot{hash, int32(i + 1)}
	}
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
