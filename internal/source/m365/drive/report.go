package drive

import (
	"context"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// reporter turns a library's nodes into Collections, from the top down, and
// lets go of each folder's nodes as it goes.
type reporter struct {
	*library
	children map[string][]*node
	sharing  sharingReader
	// hasBase saves a first backup from looking up each item.
	hasBase bool
}

// pendingFolder is a folder whose own details are known and whose items are still to be collected.
type pendingFolder struct {
	source.Collection
	node *node
	// names lead to the folder, and path joins them for messages.
	names []string
	path  string
	// access is the folder's own sharing, or else the one it inherits.
	access *backup.Sharing
	// reshared says that access differs from what it was in the base.
	reshared bool
	// onlyAncestor says that the folder itself is unchanged, and is visited only for what is below it.
	onlyAncestor bool
}

// report emits what read has found. After an error no backup may be stored.
func (l *library) report(ctx context.Context) error {
	defer l.links.release()
	totals := l.base.Totals()
	r := &reporter{library: l, children: map[string][]*node{}, sharing: sharingReader{library: l}, hasBase: totals.Items+totals.Folders > 0}
	l.feed.Retry, l.feed.Vetted = nil, true

	// A run without versions misses those of the files that have changed.
	if l.options.Versions.On() || l.nodes.len() > 0 {
		l.feed.Versions = l.options.Versions
	}

	idle := l.nodes.len() == 0 && !l.full && !l.recheckRoot
	// A site's root is Complete, so there an idle library has to be named too.
	if !idle || l.place != nil {
		top, err := r.start(ctx)
		if err != nil {
			return err
		}
		for stack := []pendingFolder{top}; len(stack) > 0; {
			folder := stack[len(stack)-1]
			stack = slices.Delete(stack, len(stack)-1, len(stack))
			subfolders, err := r.collect(ctx, &folder)
			if err != nil {
				return err
			}
			if !folder.onlyAncestor || len(folder.Items) > 0 {
				if err := l.emit(folder.Collection); err != nil {
					return err
				}
			}
			stack = append(stack, subfolders...)
		}
	}
	r.sharing.warnOfGaps()
	l.warnOfColumns()
	l.state.Feeds[l.DriveID] = l.feed
	l.summary.Full = l.summary.Full && l.full
	return nil
}

// start sorts the nodes under their parents and returns the top folder.
func (r *reporter) start(ctx context.Context) (top pendingFolder, err error) {
	top = pendingFolder{Collection: r.topCollection(), node: r.nodes.get(r.feed.Root), names: r.names, path: r.path}
	top.Complete = r.full
	for id, n := range r.nodes.all() {
		switch {
		case id == r.feed.Root:
		case n.is(isDeleted):
			top.Removed = append(top.Removed, r.entryID(id))
		default:
			r.children[n.parent.Value()] = append(r.children[n.parent.Value()], n)
		}
	}
	mostlyNew := int64(r.nodes.len()) > 2*r.base.Totals().Items
	if r.full {
		r.nodes = nodeTable{}
	}
	// New items fill the memory that each folder leaves, so a folder must not share any with others.
	if r.full && mostlyNew {
		for _, nodes := range r.children {
			compact(nodes)
		}
	}

	// The feed names the top folder with every change below it. A user cannot share the top
	// folder of a OneDrive, so there its sharing need not be read each night.
	reread := r.full || r.recheckRoot || top.node != nil && (r.place != nil || top.node.is(isReshared|isFetched))
	if top.node != nil {
		top.Modified, top.Created = top.node.times()
	} else {
		top.node = placeholderFolder(r.feed.Root, "", "", nil)
	}
	info := top.Info.Drive
	info.Columns = r.columns.stored()
	if reread {
		info.Sharing, err = r.sharing.read(ctx, r.feed.Root, r.path, info.Sharing)
	}
	top.access = info.Sharing
	top.reshared = !r.full && !sameAccess(top.access, SharingOf(r.top))
	return top, err
}

// collect gives a folder its items, and returns its subfolders.
func (r *reporter) collect(ctx context.Context, folder *pendingFolder) ([]pendingFolder, error) {
	nodes := r.children[folder.node.id()]
	delete(r.children, folder.node.id())
	if folder.reshared {
		unlistedChildren, err := r.unlistedChildren(ctx, folder)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, unlistedChildren...)
	}
	// Graph lists a folder by name, so fresh download URLs come in this order.
	slices.SortFunc(nodes, func(a, b *node) int { return strings.Compare(a.name(), b.name()) })
	lookUp, err := r.baseOf(ctx, folder.ID)
	if err != nil {
		return nil, err
	}
	links := r.links.folder(folder.node.id(), max(folder.node.size, int64(len(nodes))))

	files := 0
	for _, n := range nodes {
		if !n.is(isFolder) {
			files++
		}
	}
	folder.Items = slices.Grow(folder.Items, files)

	var subfolders []pendingFolder
	for _, n := range nodes {
		was, err := lookUp(n)
		if err != nil {
			return nil, err
		}
		if r.leaveOut(n, folder, was) {
			continue
		}
		sharing, err := r.sharing.of(ctx, n, folder, SharingOf(was.Entry))
		if err != nil {
			return nil, err
		}
		if !n.is(isFolder) {
			item, err := r.item(ctx, n, folder, was, sharing, links)
			if err != nil {
				return nil, err
			}
			r.addVersions(&item, was.Entry)
			folder.Items = append(folder.Items, item)
			continue
		}
		sub := r.subfolder(n, folder, sharing)
		// Only a full listing shows that nothing excluded is left in it.
		if !r.full && was.Drive != nil && was.Drive.HoldsExcluded {
			sub.Info = holdingExcluded(sub.Info)
		}
		sub.reshared, err = r.reshared(ctx, &sub, folder, was)
		if err != nil {
			return nil, err
		}
		subfolders = append(subfolders, sub)
	}
	return subfolders, nil
}

// baseOf returns a function that finds a folder's nodes in the base, and gives
// the zero Known for a new one. A full listing reads the folder in one go.
func (r *reporter) baseOf(ctx context.Context, folderID string) (func(*node) (source.Known, error), error) {
	var inPlace map[string]*backup.Entry
	if r.full && r.hasBase {
		children, err := r.base.Children(ctx, folderID)
		if err != nil {
			return nil, err
		}
		inPlace = make(map[string]*backup.Entry, len(children))
		for i := range children {
			inPlace[ItemID(children[i].ID)] = &children[i]
		}
	}
	return func(n *node) (source.Known, error) {
		switch entry := inPlace[n.id()]; {
		case entry != nil:
			return source.Known{Entry: *entry, Parent: folderID}, nil
		case !r.hasBase:
			return source.Known{}, nil
		}
		return r.inBase(ctx, n)
	}, nil
}

func (r *reporter) subfolder(n *node, parent *pendingFolder, sharing *backup.Sharing) pendingFolder {
	extra := n.extras()
	sub := pendingFolder{node: n, names: with(parent.names, n.name()), path: path.Join(parent.path, n.name()), access: parent.access}
	if sharing != nil {
		sub.access = sharing
	}
	// The name is cloned: the engine keeps it, and would otherwise keep the folder's compacted text.
	sub.ID, sub.Current = r.entryID(n.id()), &source.Place{Parent: parent.ID, Name: strings.Clone(n.name())}
	sub.Complete, sub.Err = r.full, extra.err
	sub.Modified, sub.Created = n.times()
	if was := extra.fromBase; was != nil {
		sub.Modified, sub.Created, sub.Info = was.Modified, was.Created, withSharingOf(was.Info, sharing)
		sub.onlyAncestor = reflect.DeepEqual(sharing, SharingOf(*was))
	} else if sharing != nil || extra.packageType != "" {
		sub.Info.Drive = &backup.DriveInfo{Package: extra.packageType, Sharing: sharing}
	}
	return sub
}

func (r *reporter) item(ctx context.Context, n *node, folder *pendingFolder, was source.Known, sharing *backup.Sharing, links *folderLinks) (source.Item, error) {
	item := source.Item{Entry: backup.Entry{ID: r.entryID(n.id()), Name: n.name()}}
	if n.extras().fromBase != nil {
		item.Entry = was.Entry
		item.Info = withSharingOf(was.Info, sharing)
		if item.Kind != backup.Marker {
			item.Open = (&file{node: n, links: links}).open
		}
		return item, nil
	}
	if shortcut := n.extras().shortcut; shortcut != nil {
		item.Kind, item.Drive = backup.Marker, &backup.DriveInfo{Shortcut: shortcut, Sharing: sharing}
		item.Modified, item.Created = n.times()
		return item, nil
	}
	columns, err := r.valuesFor(ctx, n, folder.path, was.Entry)
	if err != nil {
		return item, err
	}
	describeButVersion(&item.Entry, n, sharing, columns)
	keepAuthors(item.Drive, was.Drive)
	f, same := &file{node: n, links: links}, unchanged(n, folder.ID, was)
	if same {
		keepVersion(&item.Entry, was.Entry)
	} else {
		item.Version = n.version()
	}
	if r.fetchesAgain(was.Entry) {
		// The engine reads an item that has no version, and the file puts that back.
		f.version, item.Version, same = item.Version, "", false
	}
	if same {
		n.link = nil
	} else {
		links.want(n)
	}
	item.Open = f.open
	return item, nil
}
