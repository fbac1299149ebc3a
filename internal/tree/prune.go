package tree

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// Pruner writes trees without some of their entries. It remembers what became of each
// folder, page and shard, so after the first tree of a series, the next costs only what
// differs from those before.
type Pruner struct {
	drops  func(key Key, folder bool) bool
	writer *store.Writer

	// These are keyed by what was read.
	folders map[store.ObjectID]prunedFolder
	pages   map[store.ObjectID][]Page
	shards  map[prunedShard]Shard
}

type prunedFolder struct {
	dir  Dir
	data store.ObjectID
}

type prunedShard struct {
	object    store.ObjectID
	ofFolders bool
}

// NewPruner takes the test for the entries that go. The test must always give the same
// answer for an entry, and has to choose everything that is in a folder which it chooses.
func NewPruner(writer *store.Writer, drops func(key Key, folder bool) bool) *Pruner {
	return &Pruner{
		drops: drops, writer: writer,
		folders: map[store.ObjectID]prunedFolder{}, pages: map[store.ObjectID][]Page{}, shards: map[prunedShard]Shard{},
	}
}

// Prune stores what is left of a tree, with a source's state, and returns the root
// directory of its snapshot.
func (p *Pruner) Prune(ctx context.Context, t *Tree, sourceState []byte) (store.ObjectID, error) {
	m := NewMerge(t, p.writer)
	root, err := p.folder(ctx, m, t.Root)
	if err != nil {
		return "", err
	}
	state, err := t.State(ctx)
	if err != nil {
		return "", err
	}
	state.Folders, err = p.shard(ctx, m, state.Folders, true)
	if err != nil {
		return "", err
	}
	state.Items, err = p.shard(ctx, m, state.Items, false)
	if err != nil {
		return "", err
	}
	stateDir, err := m.writeStateDir(ctx, sourceState, state.Folders, state.Items)
	if err != nil {
		return "", err
	}
	return m.writeSnapshot(ctx, root, stateDir)
}

// folder returns the node itself if nothing below it goes.
func (p *Pruner) folder(ctx context.Context, m *Merge, node *Node) (*Node, error) {
	if node.Dir.Entries == "" {
		return node, nil
	}
	after, known := p.folders[node.Dir.Entries]
	if !known {
		var err error
		after, err = p.entries(ctx, m, node)
		if err != nil {
			return nil, err
		}
		p.folders[node.Dir.Entries] = after
	}
	if after.dir == node.Dir {
		return node, nil
	}
	changed := *node
	changed.Dir, changed.Object = after.dir, after.data
	return changed.encoded()
}

func (p *Pruner) entries(ctx context.Context, m *Merge, folder *Node) (after prunedFolder, err error) {
	after = prunedFolder{folder.Dir, folder.Object}
	pages, err := m.base.Pages(ctx, folder.Dir)
	if err != nil {
		return after, err
	}
	var nodes []*Node
	if folder.Dir.Paged {
		left, err := p.pagesLeft(ctx, m, pages)
		if err != nil || slices.EqualFunc(left, pages, func(a, b Page) bool { return a.Dir == b.Dir }) {
			return after, err
		}
		if len(left) > 0 {
			after.dir, after.data, err = m.writePaged(ctx, left)
			return after, err
		}
	} else {
		var changed bool
		nodes, changed, err = p.nodesLeft(ctx, m, pages[0])
		if err != nil || !changed {
			return after, err
		}
	}
	after.dir, after.data, err = m.writeUnpaged(ctx, nodes)
	return after, err
}

func (p *Pruner) pagesLeft(ctx context.Context, m *Merge, pages []Page) (left []Page, err error) {
	for _, page := range pages {
		after, known := p.pages[page.Dir.Entries]
		if !known {
			nodes, changed, err := p.nodesLeft(ctx, m, page)
			after = []Page{page}
			if err == nil && changed {
				after, err = m.appendPages(ctx, nil, nodes, weightAmong(pages, 0))
			}
			if err != nil {
				return nil, err
			}
			p.pages[page.Dir.Entries] = after
		}
		left = append(left, after...)
	}
	return left, nil
}

func (p *Pruner) nodesLeft(ctx context.Context, m *Merge, page Page) (left []*Node, changed bool, err error) {
	if err := context.Cause(ctx); err != nil {
		return nil, false, err
	}
	nodes, err := m.base.Nodes(ctx, page)
	if err != nil {
		return nil, false, err
	}
	for _, node := range nodes {
		if p.drops(KeyOf(node.ID), node.IsFolder()) {
			changed = true
			continue
		}
		after, err := p.folder(ctx, m, node)
		if err != nil {
			return nil, false, err
		}
		changed = changed || after != node
		kept := *after // Twin may change, and the base's nodes are shared.
		left = append(left, &kept)
	}
	return left, changed, nil
}

func (p *Pruner) shard(ctx context.Context, m *Merge, shard Shard, ofFolders bool) (Shard, error) {
	read := prunedShard{shard.Object, ofFolders}
	if after, known := p.shards[read]; known || shard.Object == "" {
		return after, nil
	}
	content, err := m.base.Shard(ctx, shard)
	if err != nil {
		return Shard{}, err
	}
	children := content.Children
	for digit, child := range children {
		children[digit], err = p.shard(ctx, m, child, ofFolders)
		if err != nil {
			return Shard{}, err
		}
	}
	var places []placeEdit
	for _, place := range content.Places {
		if !p.drops(place.Key, ofFolders) {
			places = append(places, placeEdit{Place: place})
		}
	}
	after := shard
	if children != content.Children {
		after, err = m.writeBranch(ctx, children)
	} else if len(places) < len(content.Places) {
		after, err = m.writeLeaf(ctx, places)
	}
	if err == nil {
		p.shards[read] = after
	}
	return after, err
}
