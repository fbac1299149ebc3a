// Package tree is the stored form of one backup: its folders, their details,
// and the indexes that say where each ID is.
//
// Everything is addressed by content, so two backups share whatever is equal,
// and a reader may skip two subtrees or pages whose IDs match. A Tree reads
// only what it is asked for, and a Merge rewrites only what it was told of.
package tree

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Node is an entry of a folder and where its content is.
type Node struct {
	backup.Entry
	// Object is an item's content, or a folder's directory in data/. A marker
	// has none, and neither has an item that was never read.
	Object store.ObjectID `json:"obj,omitempty"`
	// PartDir is the directory in data/ with those of an item's Parts that the backup holds.
	PartDir store.ObjectID `json:"partDir,omitempty"`
	// Dir leads to a folder's entries.
	Dir Dir `json:"dir,omitzero"`

	// Twin says that an earlier entry of the folder has the very same name.
	Twin bool `json:"-"`
	// line is the node as it was read, kept to compare and to write it again.
	line []byte
}

// Dir points at the details of a folder, or of one page of a large folder. The
// zero Dir is empty.
type Dir struct {
	// Entries holds one Node a line or, if Paged, one Page a line.
	Entries store.ObjectID `json:"entries,omitempty"`
	Paged   bool           `json:"paged,omitempty"`
	// Links is the directory in details/ that keeps Entries and everything
	// below it reachable. Where nothing is below, Entries is linked directly.
	Links  store.ObjectID `json:"links,omitempty"`
	Totals backup.Totals  `json:"totals,omitzero"`
}

// IsFolder reports whether the node is a folder.
func (n *Node) IsFolder() bool { return n.Kind == backup.Folder }

// Held reports whether the backup holds the item, if only a stale version.
func (n *Node) Held() bool { return n.Error == "" || n.Stale }

// Equal reports whether two nodes that were read from trees are the same in
// every respect, and for folders in everything below.
func (n *Node) Equal(other *Node) bool { return bytes.Equal(n.line, other.line) }

// surelyEqual is a quick test that saves encoding a node. It may return false for two
// nodes that are stored alike, such as those with one time in two zones.
func (n *Node) surelyEqual(stored *Node) bool {
	a, b := n.Entry, stored.Entry
	a.Info, b.Info, a.Parts, b.Parts = backup.Info{}, backup.Info{}, nil, nil
	return a == b && n.Object == stored.Object && n.PartDir == stored.PartDir && n.Dir == stored.Dir &&
		sameInfo(n.Info, stored.Info) && (n.Parts == stored.Parts || reflect.DeepEqual(n.Parts, stored.Parts))
}

// sameInfo is reflect.DeepEqual, which it spares the ordinary files of a disk or a drive.
func sameInfo(a, b backup.Info) bool {
	if x, y := a.POSIX, b.POSIX; x != nil && y != nil && len(x.Xattrs)+len(y.Xattrs) == 0 &&
		x.Mode == y.Mode && x.UID == y.UID && x.GID == y.GID && x.Major == y.Major && x.Minor == y.Minor && x.Link == y.Link && x.Sparse == y.Sparse {
		a.POSIX = y
	}
	//nolint:forbidigo // This only saves time: the answer is the same for every kind of item.
	if a.Drive != nil && b.Drive != nil && *a.Drive == *b.Drive {
		a.Drive = b.Drive
	}
	return a == b || reflect.DeepEqual(a, b)
}

// UniqueName is the true name, with a suffix for a twin.
func (n *Node) UniqueName() string {
	if n.Twin {
		return names.Suffixed(n.Name, n.ID)
	}
	return n.Name
}

// Totals counts the node and all below it.
func (n *Node) Totals() backup.Totals {
	totals := n.Dir.Totals
	if n.IsFolder() {
		totals.Folders++
	} else if n.Held() {
		totals.Items++
		totals.Bytes += n.Size
	}
	if n.Error != "" {
		totals.Failed++
	}
	if n.Parts.IsUnfinished() {
		totals.Unfinished++
	}
	return totals
}

// AddTotals returns the sum of two totals.
func AddTotals(a, b backup.Totals) backup.Totals {
	return backup.Totals{
		Items: a.Items + b.Items, Folders: a.Folders + b.Folders, Bytes: a.Bytes + b.Bytes,
		Failed: a.Failed + b.Failed, Unfinished: a.Unfinished + b.Unfinished,
	}
}

// storedNode adds the bytes of a name that JSON cannot hold.
type storedNode struct {
	*Node
	RawName []byte `json:"rawName,omitempty"`
}

// encoded returns the node with the line that stores it.
func (n Node) encoded() (*Node, error) {
	n.Modified, n.Created = storableTime(n.Modified), storableTime(n.Created)
	stored := storedNode{Node: &n}
	if !utf8.ValidString(n.Name) {
		stored.RawName = []byte(n.Name)
	}
	var err error
	n.line, err = json.Marshal(stored)
	if err != nil {
		return nil, fmt.Errorf("encode the details of %q: %w", n.Name, err)
	}
	return &n, nil
}

// storableTime moves a time into UTC and into the years that JSON can hold.
func storableTime(t time.Time) time.Time {
	t = t.UTC()
	switch {
	case t.Year() < 1:
		return time.Time{}
	case t.Year() > 9999:
		return time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC)
	}
	return t
}

// skipDuplicateCheck saves the decoder from looking for repeated fields, which encoded
// never writes.
var skipDuplicateCheck = jsontext.AllowDuplicateNames(true)

// decodeNodes is most of what reading a backup costs, so what scanNode leaves goes to
// the successor of encoding/json, which takes one pass. The encoder stays: other bytes
// for the same entry would make it count as changed.
func decodeNodes(text []byte) ([]*Node, error) {
	count := bytes.Count(text, []byte{'\n'}) + 1
	nodes, slab := make([]*Node, 0, count), make([]Node, count)
	for line := range bytes.Lines(text) {
		node, line := &slab[len(nodes)], bytes.TrimSuffix(line, []byte{'\n'})
		if !scanNode(string(line), node) {
			if err := decodeNode(line, node); err != nil {
				return nil, err
			}
		}
		node.line, nodes = line, append(nodes, node)
	}
	markTwins(nodes)
	return nodes, nil
}

func decodeNode(line []byte, node *Node) error {
	*node = Node{}
	stored := storedNode{Node: node}
	err := jsonv2.Unmarshal(line, &stored, skipDuplicateCheck)
	if stored.RawName != nil {
		node.Name = string(stored.RawName)
	}
	return err
}

func markTwins(sorted []*Node) {
	for i, node := range sorted {
		node.Twin = i > 0 && sorted[i-1].Name == node.Name
	}
}

// compareNodes orders a folder's entries.
func compareNodes(a, b *Node) int {
	if order := CompareNames(a.Name, b.Name); order != 0 {
		return order
	}
	return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.ID, b.ID), cmp.Compare(a.Kind, b.Kind))
}

// CompareNames ignores the case of ASCII letters only. The order is part of
// the format, so it must not depend on a version of Unicode.
func CompareNames(a, b string) int {
	for i := range min(len(a), len(b)) {
		if x, y := lower(a[i]), lower(b[i]); x != y {
			return cmp.Compare(x, y)
		}
	}
	return cmp.Compare(len(a), len(b))
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// DataEntry is how the node appears in data/. ok is false if it does not.
func (n *Node) DataEntry() (entry store.DirEntry, ok bool) {
	name := names.Rules{UTF8: true}.Safe(n.Name, n.ID, n.Twin)
	entry = store.DirEntry{Name: name, Type: store.TypeFile, Mode: "0644", Size: n.Size, Modified: n.Modified, Object: n.Object}
	switch n.Kind {
	case backup.Folder:
		entry.Type, entry.Mode, entry.Size = store.TypeDir, "0755", n.Dir.Totals.Bytes
	case backup.Symlink:
		entry.Type = store.TypeSymlink
	}
	if p := n.POSIX; p != nil {
		entry.Mode, entry.UID, entry.GID = fmt.Sprintf("0%o", p.Mode&0o777), p.UID, p.GID
	}
	return entry, n.Object != ""
}

// Link is the entry in details/ that keeps d reachable. ok is false if d is empty.
func (d Dir) Link(name string) (entry store.DirEntry, ok bool) {
	if d.Links != "" {
		return store.DirLink(name, d.Links), true
	}
	return store.FileLink(name, d.Entries), d.Entries != ""
}
