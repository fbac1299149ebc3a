package drive

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// The first release stored some things wrongly, and no change feed names those again. So the
// first run on such a base searches it, which takes no request, and looks up what it finds.

// findDoubtful returns the items below a folder of the base that may be wrong: content that
// differed from its listing, access for a group that may be for its owners alone, and siblings
// of one name.
func (l *library) findDoubtful(ctx context.Context, top string) (ids []string, _ error) {
	for pending := []string{top}; len(pending) > 0; pending = pending[1:] {
		children, err := l.base.Children(ctx, pending[0])
		if err != nil {
			return nil, err
		}
		bearers := map[string]int{}
		for _, child := range children {
			bearers[Fold(child.Name)]++
		}
		for _, child := range children {
			if child.Kind == backup.Folder {
				pending = append(pending, child.ID)
			}
			if child.Note != "" || hasUnclearGroup(SharingOf(child)) || bearers[Fold(child.Name)] > 1 {
				ids = append(ids, ItemID(child.ID))
			}
		}
	}
	return ids, nil
}

// IsUnclearGroup reports whether a grantee may be either the members of a group or only its owners.
func IsUnclearGroup(g backup.Grantee) bool { return g.Kind == backup.Group && !g.Members }

func hasUnclearGroup(sharing *backup.Sharing) bool {
	return sharing != nil && slices.ContainsFunc(sharing.Permissions, func(p backup.Permission) bool {
		return slices.ContainsFunc(p.Grantees, IsUnclearGroup)
	})
}

// fetchesAgain reports whether an unchanged file is downloaded all the same. Content that
// differed from its listing is never beyond doubt, so each full listing renews it.
func (l *library) fetchesAgain(was backup.Entry) bool {
	return was.Note != "" && (was.Stale || l.base.Full() || !l.old.Feeds[l.DriveID].Vetted)
}
