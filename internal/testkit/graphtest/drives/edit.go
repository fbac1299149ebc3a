package drives

import (
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// splitPath splits a path into the item that it starts from and the names below.
func (d *Drive) splitPath(path string) (*item, []string) {
	if path == "" {
		return d.root(), nil
	}
	names := strings.Split(path, "/")
	id, byID := strings.CutPrefix(names[0], "id:")
	if !byID {
		return d.root(), names
	}
	if it := d.byID(id); it != nil && !it.deleted {
		return it, names[1:]
	}
	return nil, nil
}

func (d *Drive) find(path string) *item { return d.descend(d.splitPath(path)) }

func (d *Drive) get(path string) *item {
	it := d.find(path)
	if it == nil {
		server.Misuse("%q is not in the drive", path)
	}
	return it
}

// makeParents makes the folders above path. It returns the parent folder and the last name.
func (d *Drive) makeParents(path string) (*item, string) {
	from, names := d.splitPath(path)
	if len(names) == 0 {
		server.Misuse("%q does not end in a name", path)
	}
	parent := d.makeFolders(from, names[:len(names)-1], d.sp.Clock())
	if parent == nil {
		server.Misuse("%q leads through a file", path)
	}
	return parent, names[len(names)-1]
}

// makeFolders makes the folders that are missing on a path below an item, and
// returns the last one. It returns nil if a file is in the way.
func (d *Drive) makeFolders(it *item, names []string, now time.Time) *item {
	for ; it.isContainer(); names = names[1:] {
		if len(names) == 0 {
			return it
		}
		next := d.child(it, names[0])
		if next == nil {
			next = d.create(it, names[0], Folder, server.Content{}, now)
		}
		it = next
	}
	return nil
}

func (d *Drive) put(path string, typ ItemType, content server.Content) *item {
	it := d.find(path)
	switch {
	case it == nil:
		parent, name := d.makeParents(path)
		return d.create(parent, name, typ, content, d.sp.Tick())
	case it.typ != typ:
		server.Misuse("%q exists as another type of item", path)
	case typ == File:
		return d.overwrite(it, content, d.sp.Tick())
	}
	return it
}

// Write creates or overwrites a file, makes the folders above it, and returns its id.
// Names are not checked here, only over HTTP.
func (d *Drive) Write(path, text string) string {
	return d.WriteContent(path, server.Bytes([]byte(text)))
}

// WriteContent is Write for any content, such as Generated(1, 8<<30).
func (d *Drive) WriteContent(path string, content server.Content) string {
	defer d.sp.Lock()()
	return itemID(d.put(path, File, content).n)
}

// Mkdir makes a folder and those above it, if need be, and returns its id.
func (d *Drive) Mkdir(path string) string {
	defer d.sp.Lock()()
	return itemID(d.put(path, Folder, server.Content{}).n)
}

// AddNotebook makes a OneNote notebook. Write its sections below it.
func (d *Drive) AddNotebook(path string) string {
	defer d.sp.Lock()()
	return itemID(d.put(path, Notebook, server.Content{}).n)
}

// AddShortcut makes an item that points at a folder of another drive.
func (d *Drive) AddShortcut(path string, to *Drive, toPath string) string {
	defer d.sp.Lock()()
	target := &shortcutTarget{to, to.get(toPath).n}
	it := d.put(path, Shortcut, server.Content{})
	it.target = target
	return itemID(it.n)
}

// AddTwin adds a second item of the same type and name beside path, and returns
// its id. A file gets the text. The path goes on meaning the older twin.
func (d *Drive) AddTwin(path, text string) string {
	defer d.sp.Lock()()
	it := d.get(path)
	if it.typ != File {
		text = ""
	}
	it = d.materialize(it)
	twin := d.create(d.items[it.parent], it.name, it.typ, server.Bytes([]byte(text)), d.sp.Tick())
	twin.target = it.target
	return itemID(twin.n)
}

// Move gives an item a new path, which must be free, and makes the folders above it.
func (d *Drive) Move(from, to string) {
	defer d.sp.Lock()()
	it := d.get(from)
	parent, name := d.makeParents(to)
	if other := d.child(parent, name); other != nil && other.n != it.n || d.within(parent, it) {
		server.Misuse("cannot move %q to %q", from, to)
	}
	d.move(it, parent, name, d.sp.Tick())
}

// SetName renames an item to anything at all, such as ".." or "a/b".
func (d *Drive) SetName(path, name string) {
	defer d.sp.Lock()()
	it := d.getBelowRoot(path)
	d.move(it, d.items[it.parent], name, d.sp.Tick())
}

func (d *Drive) getBelowRoot(path string) *item {
	it := d.get(path)
	if it.n == 0 {
		server.Misuse("the root cannot be renamed or deleted")
	}
	return it
}

// Delete moves an item and all below it to the recycle bin, and returns its id.
func (d *Drive) Delete(path string) string { return d.delete(path, false) }

// DeleteSilently is Delete with the tombstones lost: only a full listing shows it.
func (d *Drive) DeleteSilently(path string) string { return d.delete(path, true) }

func (d *Drive) delete(path string, unreported bool) string {
	defer d.sp.Lock()()
	it := d.getBelowRoot(path)
	d.recycle(it, d.sp.Tick(), unreported)
	return itemID(it.n)
}

// Undelete brings back what Delete returned, with the same ids. It reports
// false if the old folder is gone or the name is taken.
func (d *Drive) Undelete(id string) bool {
	defer d.sp.Lock()()
	it := d.byID(id)
	if it == nil {
		server.Misuse("no item has the id %s", id)
	}
	return d.undelete(it)
}

func (d *Drive) undelete(it *item) bool {
	parent := d.items[it.parent]
	if !it.deleted || it.purged || parent.deleted || d.child(parent, it.name) != nil {
		return false
	}
	d.update(it, d.sp.Tick(), func(it *item) {
		it.deleted, it.unreported = false, false
		d.attach(it, parent)
	})
	d.markBelow(it, restoredWithParent)
	return true
}

func (d *Drive) edit(path string, change func(*item)) {
	defer d.sp.Lock()()
	d.update(d.get(path), d.sp.Tick(), change)
}

// SetTimes sets the times in fileSystemInfo.
func (d *Drive) SetTimes(path string, created, modified time.Time) {
	d.edit(path, func(it *item) { it.created, it.modified = wholeSeconds(created), wholeSeconds(modified) })
}

func wholeSeconds(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

// Touch puts an item in the feed with a new eTag and nothing else changed.
func (d *Drive) Touch(path string) { d.edit(path, func(*item) {}) }

// Reprocess is Touch with a new cTag too, as background processing gives.
func (d *Drive) Reprocess(path string) { d.edit(path, func(it *item) { it.contentVersion++ }) }

// MarkMalware makes a file's downloads fail with 403, until it is overwritten.
func (d *Drive) MarkMalware(path string) { d.edit(path, func(it *item) { it.malware = true }) }

// CheckOut makes writes to a file over HTTP fail with 423, or lets them succeed again.
func (d *Drive) CheckOut(path string, out bool) { d.edit(path, func(it *item) { it.checkedOut = out }) }

// Listing is how a file's metadata departs from the bytes served.
type Listing struct {
	Size      int64 // listed instead, unless zero
	NoSize    bool
	WrongHash bool
	NoHash    bool
}

// SetListing makes a file's metadata wrong or incomplete, until it is overwritten.
func (d *Drive) SetListing(path string, l Listing) { d.edit(path, func(it *item) { it.listing = &l }) }

// SetQuota limits the bytes that uploads may bring the drive to. Zero is no limit.
func (d *Drive) SetQuota(bytes int64) {
	defer d.sp.Lock()()
	d.quota = bytes
}
