package store

import (
	"bytes"
	"container/heap"
	"sort"

	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// tables are searched as one. Of two entries of a content, the one that beats the other counts.
type tables []*indexTable

const minHashSize = 16

// GetInfo finds the newest entry of a content.
func (ts tables) GetInfo(id content.ID, newest *content.Info) (found bool, err error) {
	// No stored ID is shorter, and a damaged record may name any.
	if len(id.Hash()) < minHashSize {
		return false, nil
	}
	probe := probeOf(id.Hash())
	for _, t := range ts {
		if !t.admits(probe) {
			continue
		}
		var info content.Info
		has, err := t.GetInfo(id, &info)
		if err != nil {
			return false, err
		}
		if has && (!found || beats(info, *newest)) {
			*newest, found = info, true
		}
	}
	return found, nil
}

// Iterate visits the newest entry of every content in a range, in the order of their IDs.
func (ts tables) Iterate(ids index.IDRange, visit func(content.Info) error) error {
	return ts.join(ids, func(content.Info) bool { return true }, visit)
}

// join is Iterate as if the tables had only the entries that keep accepts.
func (ts tables) join(ids index.IDRange, keep func(content.Info) bool, visit func(content.Info) error) error {
	var next cursors
	for _, t := range ts {
		if c := (cursor{t, t.firstFrom(ids.StartID), t.firstFrom(ids.EndID)}); c.at < c.end {
			next = append(next, c)
		}
	}
	heap.Init(&next)
	for len(next) > 0 {
		var newest content.Info
		found := false
		for key := next[0].key(); len(next) > 0 && bytes.Equal(next[0].key(), key); {
			if info := next.take(); keep(info) && (!found || beats(info, newest)) {
				newest, found = info, true
			}
		}
		if !found {
			continue
		}
		if err := visit(newest); err != nil {
			return err
		}
	}
	return nil
}

// cursor is the rows of a table that are still to come.
type cursor struct {
	table   *indexTable
	at, end int
}

func (c cursor) key() []byte { return c.table.key(c.at) }

// cursors is a heap, with the lowest key on top.
type cursors []cursor

func (c *cursors) Len() int           { return len(*c) }
func (c *cursors) Less(i, j int) bool { return bytes.Compare((*c)[i].key(), (*c)[j].key()) < 0 }
func (c *cursors) Swap(i, j int)      { (*c)[i], (*c)[j] = (*c)[j], (*c)[i] }
func (c *cursors) Push(x any)         { *c = append(*c, x.(cursor)) }
func (c *cursors) Pop() any {
	*c = (*c)[:len(*c)-1]
	return nil
}

// take returns the entry on top, and moves on.
func (c *cursors) take() content.Info {
	top := &(*c)[0]
	info := top.table.info(top.at)
	top.at++
	if top.at == top.end {
		heap.Pop(c)
	} else {
		heap.Fix(c, 0)
	}
	return info
}

// firstFrom returns the first row whose ID, as text, is not below a bound.
func (t *indexTable) firstFrom(bound content.IDPrefix) int {
	// The bounds of all IDs, and of those with one prefix, need no text.
	switch {
	case bound == "":
		return 0
	case len(bound) == 1 && bound >= "g":
		return t.search([]byte(bound), 0, t.count)
	case bound >= "g" && bound == index.PrefixRange(bound[:1]).EndID:
		return t.search([]byte{bound[0] + 1}, 0, t.count)
	}
	return sort.Search(t.count, func(i int) bool { return t.info(i).ContentID.String() >= string(bound) })
}
