package drive

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// idSet holds digests, because a feed can name every item of a drive.
type idSet map[uint64]bool

func (s idSet) add(id string) { s[digest(id)] = true }

func (s idSet) has(id string) bool { return s[digest(id)] }

// audit reads what the old token would have reported, so that the engine can tell what the
// feed had missed. It runs after the full listing. Otherwise a change made between the two
// would be counted as missed.
func (l *library) audit(ctx context.Context, old feedState) error {
	named := idSet{}
	var deleted []string
	namesFolder := false
	_, err := graph.Delta(ctx, l.client, l.feedRequest(old), func(page []graph.DriveItem) error {
		for i := range page {
			named.add(page[i].ID)
			namesFolder = namesFolder || page[i].IsFolder() && page[i].Root == nil
			if page[i].Deleted != nil {
				deleted = append(deleted, l.entryID(page[i].ID))
			}
		}
		return nil
	})
	if err == nil {
		err = l.addDeletedContents(ctx, deleted, named)
	}
	if graph.EndsRun(ctx, err) {
		return err
	}
	// What a folder brings along out of an excluded path, no feed names.
	if err == nil && (!namesFolder || !l.options.Exclude.Any()) {
		for _, id := range l.idsToRetry() {
			named.add(id)
		}
		l.reported[l.scope] = named
	}
	return nil
}

// addDeletedContents adds the items that were in deleted folders, since the feed need not name them.
func (l *library) addDeletedContents(ctx context.Context, pending []string, named idSet) error {
	for ; len(pending) > 0; pending = pending[1:] {
		children, err := l.base.Children(ctx, pending[0])
		if err != nil {
			return err
		}
		for _, child := range children {
			id := ItemID(child.ID)
			if n := l.nodes.get(id); named.has(id) || n != nil && !n.is(isDeleted) {
				continue
			}
			named.add(id)
			pending = append(pending, child.ID)
		}
	}
	return nil
}
