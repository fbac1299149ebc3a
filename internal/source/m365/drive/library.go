package drive

import (
	"context"
	"path"
	"strings"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// library is the backup of one drive. Its read method finds the changes, and report emits them.
type library struct {
	*run
	backup.Library
	// place is nil for a OneDrive, whose top folder is the backup's root.
	place *source.Place
	// names lead to the top folder, and path joins them for messages.
	names []string
	path  string
	scope string
	// top is the top folder as the base has it.
	top backup.Entry
	// recheckRoot has the top folder's sharing read although no change is known.
	recheckRoot bool

	feed feedState
	// full says that nodes is the whole drive.
	full  bool
	nodes nodeTable
	// lookups counts the extra requests that were needed because the feed left something open.
	lookups int64
	links   *links
	columns libraryColumns
}

func (r *run) library(drive backup.Library, place *source.Place, names []string) *library {
	return &library{
		run: r, Library: drive, place: place, names: names, path: path.Join(names...), scope: driveScope(drive.DriveID),
		links: &links{service: r.Service, driveID: drive.DriveID},
	}
}

// entryID is the backup's ID for one of Graph's.
func (l *library) entryID(itemID string) string {
	switch {
	case itemID != l.feed.Root:
		return l.scope + itemID
	case l.place == nil:
		return source.RootID
	}
	return l.scope
}

// inBase returns the zero Known for a node that the base lacks.
func (l *library) inBase(ctx context.Context, n *node) (was source.Known, err error) {
	if n.is(isFolder) {
		was, _, err = l.base.Folder(ctx, l.entryID(n.id()))
	} else {
		was, _, err = l.base.Item(ctx, l.entryID(n.id()))
	}
	return was, err
}

func (l *library) lacksFullControl(ctx context.Context) bool {
	return !l.options.NoSharing && l.client.Lacks(ctx, fullControl)
}

// idsToRetry lists the items whose content or sharing earlier runs could not read. The
// feed does not name them again.
func (l *library) idsToRetry() []string {
	var ids []string
	for _, known := range l.failed {
		if id, ours := strings.CutPrefix(known.ID, l.scope); ours && id != "" {
			ids = append(ids, id)
		}
	}
	return append(ids, l.old.Feeds[l.DriveID].Retry...)
}

// topCollection is the top folder as it was, at its current place.
func (l *library) topCollection() source.Collection {
	info := &backup.DriveInfo{Library: new(l.Library), Sharing: SharingOf(l.top), Columns: ColumnsOf(l.top)}
	if l.place == nil {
		info.Exclude = l.options.Exclude.String()
	}
	return source.Collection{
		ID: l.entryID(l.feed.Root), Current: l.place,
		Modified: l.top.Modified, Created: l.top.Created, Info: backup.Info{Drive: info},
	}
}
