package drive

import (
	"context"
	"reflect"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// An item's own sharing is stored together with what it inherits. So when the
// access to a folder changes, by sharing or by a move, that of the items below
// it is read again although the feed does not name them. Otherwise a restore
// could bring back a grant that had been revoked.

func sameAccess(a, b *backup.Sharing) bool {
	if a == nil || b == nil {
		return a == b
	}
	return len(a.Permissions)+len(b.Permissions) == 0 || reflect.DeepEqual(a.Permissions, b.Permissions)
}

// reshared reports whether the access to a folder differs from that in the base.
func (r *reporter) reshared(ctx context.Context, folder, parent *pendingFolder, was source.Known) (bool, error) {
	if r.full || was.ID == "" {
		return false, nil
	}
	if SharingOf(was.Entry) == nil && folder.access == parent.access && was.Parent == parent.ID {
		return parent.reshared, nil
	}
	for SharingOf(was.Entry) == nil && ItemID(was.ID) != "" {
		var err error
		was, _, err = r.base.Folder(ctx, was.Parent)
		if err != nil {
			return false, err
		}
	}
	return !sameAccess(folder.access, SharingOf(was.Entry)), nil
}

// unlistedChildren returns the children of a folder that the feed did not name and whose stored
// sharing may be out of date: all subfolders, and the files with sharing of their own.
func (r *reporter) unlistedChildren(ctx context.Context, folder *pendingFolder) ([]*node, error) {
	children, err := r.base.Children(ctx, folder.ID)
	var unlistedChildren []*node
	for _, child := range children {
		if r.nodes.get(ItemID(child.ID)) == nil && child.Error == "" && (child.Kind == backup.Folder || SharingOf(child) != nil) {
			unlistedChildren = append(unlistedChildren, nodeFromBase(&child, folder.node.id()))
		}
	}
	return unlistedChildren, err
}

// withSharingOf returns a copy of info with other sharing.
func withSharingOf(info backup.Info, sharing *backup.Sharing) backup.Info {
	if info.Drive != nil {
		info.Drive = new(*info.Drive)
		info.Drive.Sharing = sharing
	}
	return info
}
