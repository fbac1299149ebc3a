package drive

import (
	"crypto/sha256"
	"encoding/binary"
	"time"
	"unique"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

type flags uint16

const (
	isFolder flags = 1 << iota
	isDeleted
	// isShared is Graph's shared facet, and isReshared its tag on a change to sharing.
	isShared
	isReshared
	// isUndeleted marks an item that was deleted and has come back.
	isUndeleted
	// isFetched marks an item that was fetched by itself, after the feed had ended.
	isFetched
	// isChecked marks a folder whose children are accounted for.
	isChecked
	// isNameChecked marks an item whose name has been compared with its siblings in the base.
	isNameChecked
	// isRowChanged marks a file that the feed of the library's list has named.
	isRowChanged
)

const unknown = -1

// node is the latest state of an item. A full listing holds one for each item
// of the drive, so it is packed.
type node struct {
	// text is the ID, the name and the hash in one allocation.
	text           string
	idEnd, nameEnd uint32
	parent         unique.Handle[string]
	// size is a file's listed size or a folder's child count, or unknown.
	size              int64
	modified, created int64
	tag, contentTag   uint64
	link              *link
	extra             *extras
	authors           unique.Handle[authors]
	// row is the number of a file's row in the library's list, or zero.
	row   int32
	flags flags
}

// extras holds the fields that few nodes need, so that the others do not pay for them.
type extras struct {
	packageType string
	shortcut    *backup.Shortcut
	// fromBase is the base's entry for an item that the feed did not name.
	fromBase *backup.Entry
	// err is set for a folder that could not be read in full.
	err error
}

func newNode(item *graph.DriveItem) *node { return newNodeAfter(new(node), item) }

// handleOf spares the look-up of a value that repeats the last one.
func handleOf[T comparable](value T, last unique.Handle[T]) unique.Handle[T] {
	if last != (unique.Handle[T]{}) && last.Value() == value {
		return last
	}
	return unique.Make(value)
}

// newNodeAfter is quicker if the last node has the same folder and authors, as in a listing it mostly does.
func newNodeAfter(last *node, item *graph.DriveItem) *node {
	n := &node{
		text:   item.ID + item.Name + item.Hash(),
		idEnd:  uint32(len(item.ID)),
		parent: handleOf(item.Parent.ID, last.parent),
		size:   unknown,
		row:    graph.RowNumber(item.SharePointIDs.Row),

		modified: item.Modified().UnixMicro(),
		created:  item.Created().UnixMicro(),
	}
	n.nameEnd = n.idEnd + uint32(len(item.Name))
	n.set(isDeleted, item.Deleted != nil)
	n.set(isFolder, item.IsFolder())
	n.set(isShared, item.Shared != nil)
	n.set(isReshared, item.SharingChanged != nil)

	switch {
	case item.Remote != nil:
		n.extra = &extras{shortcut: &backup.Shortcut{DriveID: item.Remote.Parent.DriveID, ItemID: item.Remote.ID}}
	case n.is(isFolder):
		if item.Folder != nil && item.Folder.ChildCount != nil {
			n.size = *item.Folder.ChildCount
		}
		if item.Package != nil {
			n.extra = &extras{packageType: item.Package.Type}
		}
	default:
		n.tag, n.contentTag = digest(item.ETag), digest(item.CTag)
		n.authors = handleOf(authors{item.CreatedBy.Author(), item.ModifiedBy.Author()}, last.authors)
		if item.Size != nil {
			n.size = *item.Size
		}
	}
	return n
}

// placeholderFolder returns a node for a folder that Graph has not described.
func placeholderFolder(id, name, parent string, extra *extras) *node {
	n := newNode(&graph.DriveItem{ID: id, Name: name, Parent: graph.ItemRef{ID: parent}})
	n.flags, n.extra = isFolder|isChecked, extra
	return n
}

// nodeFromBase makes a node of an entry of the base.
func nodeFromBase(e *backup.Entry, parent string) *node {
	n := placeholderFolder(ItemID(e.ID), e.Name, parent, &extras{fromBase: e})
	if e.Kind != backup.Folder {
		n.flags &^= isFolder
	}
	return n
}

func (n *node) id() string   { return n.text[:n.idEnd] }
func (n *node) name() string { return n.text[n.idEnd:n.nameEnd] }
func (n *node) hash() string { return n.text[n.nameEnd:] }

func (n *node) times() (modified, created time.Time) {
	return time.UnixMicro(n.modified).UTC(), time.UnixMicro(n.created).UTC()
}

func (n *node) is(f flags) bool { return n.flags&f != 0 }

func (n *node) set(f flags, on bool) {
	if on {
		n.flags |= f
	}
}

func (n *node) extras() extras {
	if n.extra == nil {
		return extras{}
	}
	return *n.extra
}

// digest shortens a tag or an ID. It is zero for the empty string.
func digest(s string) uint64 {
	if s == "" {
		return 0
	}
	var short [96]byte
	sum := sha256.Sum256(append(short[:0], s...))
	return binary.BigEndian.Uint64(sum[:])
}
