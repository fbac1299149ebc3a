package drive

import (
	"cmp"
	"fmt"
	"strconv"
	"unique"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// describe sets all that an entry says about a file's content.
func describe(e *backup.Entry, n *node, sharing *backup.Sharing, columns *backup.Columns) {
	describeButVersion(e, n, sharing, columns)
	e.Version = n.version()
}

// describeButVersion saves computing a version for a file that keeps its earlier one.
func describeButVersion(e *backup.Entry, n *node, sharing *backup.Sharing, columns *backup.Columns) {
	e.Size = max(n.size, 0)
	e.Modified, e.Created = n.times()
	e.Drive = &backup.DriveInfo{QuickXorHash: n.hash(), ListedSize: e.Size, Tag: n.tag, ContentTag: n.contentTag, Sharing: sharing, Columns: columns}
	if n.authors != (unique.Handle[authors]{}) {
		e.Drive.CreatedBy, e.Drive.ModifiedBy = n.authors.Value().created, n.authors.Value().modified
	}
}

// version is empty for a file without any tag.
func (n *node) version() string {
	tag := cmp.Or(n.tag, n.contentTag)
	if tag == 0 {
		return ""
	}
	return strconv.FormatUint(digest(fmt.Sprint(tag, n.size, n.hash())), 36)
}

// unchanged reports whether a file still has the content that the base holds.
//
// An equal hash does not prove that, because the hash collides in ordinary data. An equal tag does. A
// feed without cTags has only the eTag, which a rename or a move changes too. So a file that has moved
// counts as unchanged if its hash, size and time are all known and all the same.
func unchanged(n *node, folderID string, was source.Known) bool {
	old := was.Drive
	if old == nil || was.Version == "" || was.Error != "" || was.Stale {
		return false
	}
	hashed := n.hash() != "" && old.QuickXorHash != ""
	if hashed && n.hash() != old.QuickXorHash || n.size != unknown && old.ListedSize != n.size {
		return false
	}
	if n.contentTag != 0 && old.ContentTag != 0 {
		return n.contentTag == old.ContentTag
	}
	if n.tag != 0 && n.tag == old.Tag {
		return true
	}
	modified, _ := n.times()
	moved := was.Parent != folderID || was.Name != n.name()
	empty := n.size == 0 && was.Size == 0
	return moved && (hashed && n.size != unknown || empty) && !modified.IsZero() && modified.Equal(was.Modified)
}

// keepVersion makes the engine keep the stored content. It also keeps the details that an
// earlier listing gave and this one leaves out.
func keepVersion(e *backup.Entry, was backup.Entry) {
	e.Version, e.Size = was.Version, was.Size
	e.Drive.ListedSize = was.Drive.ListedSize
	e.Drive.QuickXorHash = cmp.Or(e.Drive.QuickXorHash, was.Drive.QuickXorHash)
	e.Drive.ContentTag = cmp.Or(e.Drive.ContentTag, was.Drive.ContentTag)
}

// Unedited reports whether a file that has stayed in its place still has the
// content that an entry describes.
func Unedited(item *graph.DriveItem, e backup.Entry) bool {
	n := newNode(item)
	return e.Drive != nil && n.tag != 0 && n.tag == e.Drive.Tag || unchanged(n, "", source.Known{Entry: e})
}

// HasTag reports whether a tag proves that a file, wherever it is now, still has the content
// that an entry describes.
func HasTag(item *graph.DriveItem, e backup.Entry) bool {
	e.Name = item.Name
	return Unedited(item, e)
}

// IsUntouched reports whether nothing of a file has changed since an entry described it.
func IsUntouched(item *graph.DriveItem, e backup.Entry) bool {
	return e.Drive != nil && e.Drive.Tag != 0 && e.Drive.Tag == digest(item.ETag)
}
