package drive

import (
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// maxCounted is the size of the largest folder that is read from the base just
// to count its children.
const maxCounted = 500

// fillFolders lists the folders that have children which the feed has left out. When a
// folder comes back from the recycle bin, the feed need not name its children again, and
// they would still count as deleted.
func (l *library) fillFolders(ctx context.Context) error {
	// Excluded folders are not listed, and it takes a folder's path to tell.
	if l.options.Exclude.Any() {
		if err := l.settle(ctx, l.findParents, l.breakCycles); err != nil {
			return err
		}
	}
	live, deleted := map[string]int64{}, map[string]int64{}
	var folders []*node
	for _, n := range l.nodes.all() {
		switch {
		case n.is(isDeleted) && l.full:
		case n.is(isDeleted):
			parent, err := l.formerParent(ctx, n)
			if err != nil {
				return err
			}
			deleted[parent]++
		case n.extras().fromBase == nil:
			live[n.parent.Value()]++
			if n.is(isFolder) && !n.is(isChecked) && n.id() != l.feed.Root && !l.isExcluded(n) {
				folders = append(folders, n)
			}
		}
	}
	for _, n := range folders {
		n.set(isChecked, true)
		lacking, err := l.lacksChildren(ctx, n, live[n.id()], deleted[n.id()])
		if lacking {
			err = l.fill(ctx, n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// lacksChildren judges a folder by its child count, given how many children
// the feed has named as there and as deleted.
func (l *library) lacksChildren(ctx context.Context, folder *node, live, deleted int64) (bool, error) {
	if folder.is(isUndeleted) {
		// Its count may be older than the named children, and match them by chance.
		return folder.size != 0, nil
	}
	unnamed := folder.size - live
	if folder.size != unknown && unnamed <= 0 {
		return false, nil
	}
	if l.full {
		// In a full listing, only a folder that was undeleted meanwhile should lack children.
		return folder.size != unknown, nil
	}
	was, inBase, err := l.base.Folder(ctx, l.entryID(folder.id()))
	if err != nil || !inBase || was.Error != "" {
		return err == nil, err
	}
	if folder.size == unknown || folder.size > maxCounted {
		return deleted > 0 && unnamed <= deleted, nil
	}
	children, err := l.base.Children(ctx, l.entryID(folder.id()))
	for _, child := range children {
		if n := l.nodes.get(ItemID(child.ID)); n == nil || n.extras().fromBase != nil {
			unnamed--
		}
	}
	return err == nil && unnamed > 0, err
}

func (l *library) formerParent(ctx context.Context, n *node) (string, error) {
	known, found, err := l.base.Item(ctx, l.entryID(n.id()))
	if err == nil && !found {
		known, found, err = l.base.Folder(ctx, l.entryID(n.id()))
	}
	if !found {
		return "", err
	}
	return ItemID(known.Parent), err
}

// fill lists a folder. If that fails, only this folder is marked as failed.
func (l *library) fill(ctx context.Context, folder *node) error {
	if err := l.countLookup(); err != nil {
		return err
	}
	err := l.listChildren(ctx, folder)
	if errors.Is(err, graph.ErrNotFound) && !folder.is(isFetched) {
		err = l.lookUp(ctx, folder.id())
	}
	if err == nil || graph.EndsRun(ctx, err) || errors.Is(err, errRelist) {
		return err
	}
	extra := folder.extras()
	extra.err = fmt.Errorf("list what the change feed left out: %w", err)
	folder.extra = &extra
	return nil
}

// listChildren adds the children that are unknown or were taken for deleted. Everything
// below an undeleted folder was deleted with it for a while, so its subfolders count as
// undeleted too, whether the feed named them or not.
func (l *library) listChildren(ctx context.Context, folder *node) error {
	_, err := graph.Pages(ctx, l.client, graph.ChildrenRequest(l.DriveID, folder.id()), func(page []graph.DriveItem) error {
		for i := range page {
			child, n := &page[i], l.nodes.get(page[i].ID)
			if child.ID == "" {
				continue
			}
			undeleted := folder.is(isUndeleted) && child.IsFolder() && (n == nil || !n.is(isUndeleted))
			if n == nil || n.is(isDeleted) && !n.is(isFetched) || undeleted && n.extras().fromBase != nil {
				child.Parent.ID = folder.id()
				l.putFetched(child)
			}
			n = l.nodes.get(child.ID)
			if undeleted && !n.is(isDeleted) {
				n.flags, n.size = n.flags&^isChecked|isUndeleted, newNode(child).size
			}
		}
		return nil
	})
	return err
}
