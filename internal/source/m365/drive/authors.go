package drive

import (
	"cmp"
	"context"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// authors are those of a file. Most files of a drive share a few pairs.
type authors struct{ created, modified backup.Author }

// keepAuthors fills in what this listing leaves out and an earlier one gave.
func keepAuthors(now, was *backup.DriveInfo) {
	if was == nil {
		return
	}
	now.CreatedBy = cmp.Or(now.CreatedBy, was.CreatedBy)
	if now.Tag == was.Tag {
		now.ModifiedBy = cmp.Or(now.ModifiedBy, was.ModifiedBy)
	}
}

// renewToken replaces a change token of the first release, which did not ask for authors. A
// token's fields cannot be changed, and a full listing of each drive would make the night of an
// upgrade a long one. So it takes a token for the present, and then reads the old feed to its
// end once more, which leaves no gap between the two.
func (l *library) renewToken(ctx context.Context) error {
	r := l.feedRequest(feedState{Mode: l.feed.Mode})
	r.URL += "&token=latest"
	latest, err := graph.Delta(ctx, l.client, r, func([]graph.DriveItem) error { return nil })
	if err != nil {
		return err
	}
	l.feed.Link = l.old.Feeds[l.DriveID].Link
	if err := l.readFeed(ctx); err != nil {
		return err
	}
	for _, n := range l.namedFiles() {
		if err := l.lookUp(ctx, n.id()); err != nil {
			return err
		}
	}
	l.feed.Link, l.feed.Authors = latest, true
	return nil
}

// namedFiles returns the files that the feed has named as being there.
func (l *library) namedFiles() (files []*node) {
	for _, n := range l.nodes.all() {
		if extra := n.extras(); !n.is(isFolder|isDeleted) && extra.shortcut == nil && extra.fromBase == nil {
			files = append(files, n)
		}
	}
	return files
}
