package tree

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Write stores the merged tree with the source's state, and returns the root
// directory of its snapshot. No change may be added during or after it.
func (m *Merge) Write(ctx context.Context, sourceState []byte) (store.ObjectID, error) {
	if err := m.plan(ctx); err != nil {
		return "", err
	}
	// One comes after the other, so that the state lies together in the packs. A backup with an
	// empty cache then finds what it needs in fewer requests.
	stateDir, err := m.writeState(ctx, sourceState)
	if err != nil {
		return "", err
	}
	root, err := m.writeFolder(ctx, source.RootID, make(chan struct{}, runtime.GOMAXPROCS(0)))
	if err != nil {
		return "", err
	}
	return m.writeSnapshot(ctx, root, stateDir)
}

func (m *Merge) writeSnapshot(ctx context.Context, root *Node, stateDir store.ObjectID) (store.ObjectID, error) {
	rootID, err := m.writer.Metadata(ctx, root.line)
	if err != nil {
		return "", err
	}
	links := []store.DirEntry{store.FileLink(rootFile, rootID)}
	if link, ok := root.Dir.Link(rootLink); ok {
		links = append(links, link)
	}
	detailsDir, err := m.writer.Dir(ctx, links, backup.Totals{})
	if err != nil {
		return "", err
	}
	data, _ := root.DataEntry()
	data.Name = DataDir
	return m.writer.Dir(ctx, []store.DirEntry{data, store.DirLink(DetailsDir, detailsDir), store.DirLink(StateDir, stateDir)}, root.Dir.Totals)
}

// plan checks that each folder of the run leads to the root, and links each
// changed one into its ancestors' edits.
func (m *Merge) plan(ctx context.Context) error {
	changed := make([]string, 0, len(m.edits))
	all := make([]string, 0, len(m.placed))
	for id, at := range m.placed {
		all = append(all, id)
		if at.changed {
			changed = append(changed, id)
		}
	}
	for id := range m.edits {
		if !m.deleted[id] {
			all, changed = append(all, id), append(changed, id)
		}
	}
	depths := map[string]int{}
	for _, id := range append(all, source.RootID) {
		if _, err := m.depth(ctx, id, depths); err != nil {
			return err
		}
	}

	linked := map[string]bool{source.RootID: true}
	for _, id := range changed {
		for !linked[id] {
			linked[id] = true
			parent := m.placed[id].parent
			edit := m.edit(parent)
			edit.changedSubfolders = append(edit.changedSubfolders, id)
			id = parent
		}
	}
	return nil
}

// depth returns how deep a folder is nested. It adds to placed, from the base, each
// ancestor that the source did not report.
func (m *Merge) depth(ctx context.Context, id string, depths map[string]int) (int, error) {
	const inProgress = -1
	var chain []string
	depth := -1
	for {
		if known, ok := depths[id]; known == inProgress {
			return 0, fmt.Errorf("the folder %q is reported as its own ancestor", m.placed[id].node.Name)
		} else if ok {
			depth = known
			break
		}
		if m.placed[id] == nil {
			old, err := m.base.Folder(ctx, id)
			if err != nil {
				return 0, err
			}
			if old == nil || m.deleted[id] {
				if len(chain) > 0 {
					id = m.placed[chain[len(chain)-1]].node.Name
				}
				return 0, fmt.Errorf("the folder %q is reported inside a folder that is deleted or unknown", id)
			}
			m.placed[id] = &placement{node: old.Node}
			if old.Parent != nil {
				m.placed[id].parent = old.Parent.ID
			}
		}
		depths[id], chain = inProgress, append(chain, id)
		if id == source.RootID {
			break
		}
		id = m.placed[id].parent
	}
	for _, id := range slices.Backward(chain) {
		depth++
		if depth > MaxDepth {
			return 0, fmt.Errorf("the folder %q is nested more than %d deep, which is the limit", m.placed[id].node.Name, MaxDepth)
		}
		depths[id] = depth
	}
	return depth, nil
}

// writeFolder returns a folder's new node. Subfolders are written side by side while
// there are free slots, and on this goroutine otherwise.
func (m *Merge) writeFolder(ctx context.Context, id string, slots chan struct{}) (*Node, error) {
	node, edit := *m.placed[id].node, m.edits[id]
	if edit == nil {
		if node.Object != "" {
			return node.encoded()
		}
		edit = &folderEdit{}
	}

	put := make([]*Node, len(edit.changedSubfolders))
	group, groupCtx := errgroup.WithContext(ctx)
	var inlineErr error
	for i, child := range edit.changedSubfolders {
		write := func() (err error) {
			put[i], err = m.writeFolder(groupCtx, child, slots)
			return err
		}
		select {
		case slots <- struct{}{}:
			group.Go(func() error {
				defer func() { <-slots }()
				return write()
			})
		default:
			inlineErr = write()
		}
		if inlineErr != nil {
			break
		}
	}
	if err := cmp.Or(group.Wait(), inlineErr, context.Cause(ctx)); err != nil {
		return nil, err
	}
	for _, child := range put {
		edit.drop = append(edit.drop, Spot{ID: child.ID, Name: child.Name, Folder: true})
	}
	items, err := edit.items.drain()
	if err != nil {
		return nil, err
	}
	node.Dir, node.Object, err = m.rewriteFolder(ctx, node.Dir, append(put, items...), edit.drop)
	if err != nil {
		return nil, err
	}
	return node.encoded()
}

func (m *Merge) writeState(ctx context.Context, sourceState []byte) (store.ObjectID, error) {
	state, err := m.base.State(ctx)
	if err != nil {
		return "", err
	}
	folders, err := m.rewriteIndex(ctx, state.Folders, m.folderPlaces)
	if err != nil {
		return "", err
	}
	items, err := m.rewriteIndex(ctx, state.Items, m.itemPlaces)
	if err != nil {
		return "", err
	}
	m.folderPlaces, m.itemPlaces = nil, nil
	return m.writeStateDir(ctx, sourceState, folders, items)
}

func (m *Merge) writeStateDir(ctx context.Context, sourceState []byte, folders, items Shard) (store.ObjectID, error) {
	var links []store.DirEntry
	if len(sourceState) > 0 {
		id, err := m.writer.Metadata(ctx, sourceState)
		if err != nil {
			return "", err
		}
		links = append(links, store.FileLink(sourceFile, id))
	}
	if folders.Object != "" {
		links = append(links, folders.link(folderIndex))
	}
	if items.Object != "" {
		links = append(links, items.link(itemIndex))
	}
	return m.writer.Dir(ctx, links, backup.Totals{})
}
