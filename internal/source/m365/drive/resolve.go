package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unique"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// errRelist says that the changes cannot be trusted, or that checking them would cost more
// than a full listing.
var errRelist = errors.New("the drive has to be listed afresh")

// An incremental backup may make freeLookups extra requests, and one more for every
// itemsPerLookup items that a full listing would bring.
const (
	freeLookups    = 50
	itemsPerLookup = 200
)

// resolve asks Graph about whatever the feed has left open. Afterwards every node that is
// not deleted has a chain of parents in l.nodes that leads to the root.
func (l *library) resolve(ctx context.Context) error {
	if l.feed.Root == "" {
		root, err := l.client.Item(ctx, l.DriveID, graph.RootItem)
		if err != nil {
			return fmt.Errorf("read the top folder: %w", err)
		}
		l.feed.Root = root.ID
		l.put(&root).set(isFetched, true)
	}
	if root := l.nodes.get(l.feed.Root); root != nil && root.is(isDeleted) {
		return errors.New("the change feed reports the whole drive as deleted")
	}
	steps := []func(context.Context) error{l.fillFolders, l.findParents, l.breakCycles, l.checkNamesakes}
	if !l.full {
		steps = append(steps, l.checkDeletedFolders)
		if err := l.lookUpFailed(ctx); err != nil {
			return err
		}
	}
	if err := l.settle(ctx, steps...); err != nil {
		return err
	}
	// The list's feed can add files, whose folders have to be found too.
	lookups := l.lookups
	err := l.readColumns(ctx)
	if err == nil && l.lookups > lookups {
		err = l.settle(ctx, steps...)
	}
	if err == nil {
		err = l.checkMovedFolders(ctx)
	}
	if err != nil {
		return err
	}
	return l.addUnfinished(ctx)
}

// settle repeats steps until they ask nothing more. Each answer can raise new questions, but no
// item is asked about twice.
func (l *library) settle(ctx context.Context, steps ...func(context.Context) error) error {
	for {
		nodes, lookups := l.nodes.len(), l.lookups
		for _, step := range steps {
			if err := step(ctx); err != nil {
				return err
			}
		}
		if nodes == l.nodes.len() && lookups == l.lookups {
			return nil
		}
	}
}

func (l *library) countLookup() error {
	totals := l.base.Totals()
	l.lookups++
	if !l.full && l.lookups > freeLookups+(totals.Items+totals.Folders)/itemsPerLookup {
		return errRelist
	}
	return nil
}

// lookUp replaces what is known of an item with what Graph says now.
func (l *library) lookUp(ctx context.Context, id string) error {
	return l.lookUpWith(ctx, id, l.client.ItemUnlessGone, source.ErrGone)
}

// lookUpWith takes an item for deleted if fetch gives the error gone.
func (l *library) lookUpWith(ctx context.Context, id string, fetch func(context.Context, string, string) (graph.DriveItem, error), gone error) error {
	old := l.nodes.get(id)
	if old != nil && old.is(isFetched) {
		return nil
	}
	if err := l.countLookup(); err != nil {
		return err
	}
	if old != nil {
		old.set(isFetched, true)
	}
	item, err := fetch(ctx, l.DriveID, id)
	if errors.Is(err, gone) {
		item, err = graph.DriveItem{Deleted: &struct{}{}}, nil
	}
	if err == nil {
		item.ID = id
		l.putFetched(&item)
	}
	return err
}

func (l *library) putFetched(item *graph.DriveItem) {
	n := l.put(item)
	n.set(isFetched, true)
	n.link = l.links.hold(item, time.Now())
}

// lookUpFailed adds the items that earlier runs could not read, or may have stored wrongly.
// An item whose lookup fails too stays marked as failed.
func (l *library) lookUpFailed(ctx context.Context) error {
	var doubtful []string
	if !l.feed.Vetted {
		var err error
		doubtful, err = l.findDoubtful(ctx, l.entryID(l.feed.Root))
		if err != nil {
			return err
		}
		l.recheckRoot = hasUnclearGroup(SharingOf(l.top))
	}
	retry := idSet{}
	for _, id := range slices.Concat(l.feed.Retry, doubtful) {
		retry.add(id)
	}
	for _, id := range slices.Concat(l.idsToRetry(), doubtful) {
		if l.nodes.get(id) != nil {
			continue
		}
		err := l.lookUp(ctx, id)
		// No later run comes back to unread sharing or a doubtful item by itself, so those lookups must not fail.
		if errors.Is(err, errRelist) || graph.EndsRun(ctx, err) || err != nil && retry.has(id) {
			return err
		}
	}
	return nil
}

// checkDeletedFolders asks about each item that was in a deleted folder and that the feed
// did not name. It may have been moved out, and the feed may report that only later.
func (l *library) checkDeletedFolders(ctx context.Context) error {
	for _, n := range l.nodes.all() {
		if !n.is(isDeleted) || n.is(isChecked) {
			continue
		}
		n.set(isChecked, true)
		children, err := l.base.Children(ctx, l.entryID(n.id()))
		if err != nil {
			return err
		}
		for _, child := range children {
			if id := ItemID(child.ID); l.nodes.get(id) == nil {
				// The folder's deletion is the first witness, so one answer is enough.
				if err := l.lookUpWith(ctx, id, l.client.Item, graph.ErrNotFound); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (l *library) isLiveFolder(id string) bool {
	n := l.nodes.get(id)
	return id == l.feed.Root || n != nil && n.is(isFolder) && !n.is(isDeleted)
}

func (l *library) findParents(ctx context.Context) error {
	for id, n := range l.nodes.all() {
		if n.is(isDeleted) || id == l.feed.Root || n.name() != "" && l.isLiveFolder(n.parent.Value()) {
			continue
		}
		if err := l.findParent(ctx, n); err != nil {
			return err
		}
	}
	return nil
}

// findParent takes the cheapest step towards placing n. It looks for the parent in the
// base, then asks Graph about the parent, and then asks Graph about n itself.
func (l *library) findParent(ctx context.Context, n *node) error {
	parent := n.parent.Value()
	if parent != "" && l.nodes.get(parent) == nil && parent != l.feed.Root && !l.full {
		known, found, err := l.base.Folder(ctx, l.entryID(parent))
		if found {
			l.nodes.put(nodeFromBase(&known.Entry, cmp.Or(ItemID(known.Parent), l.feed.Root)))
		}
		if found || err != nil {
			return err
		}
	}
	var err error
	if parent != "" && !l.isLiveFolder(parent) {
		err = l.lookUp(ctx, parent)
		if err == nil && l.isLiveFolder(parent) {
			return nil
		}
	}
	if err == nil && !n.is(isFetched) {
		err = l.lookUp(ctx, n.id())
		if err == nil {
			return nil
		}
	}
	if !l.full || graph.EndsRun(ctx, err) {
		return cmp.Or(err, errRelist)
	}
	return l.keepOrphan(n, err)
}

// keepOrphan puts an item whose folder cannot be read into a placeholder folder that is
// marked as failed. Dropping the item would lose it without any warning.
func (l *library) keepOrphan(n *node, cause error) error {
	if n.name() == "" {
		return fmt.Errorf("item %s is listed without a name", n.id())
	}
	parent := n.parent.Value()
	if p := l.nodes.get(parent); parent == "" || p != nil && !p.is(isDeleted) {
		n.parent = unique.Make(l.feed.Root)
		return nil
	}
	cause = fmt.Errorf("items are listed in this folder, but its name and place cannot be read: %w", cmp.Or(cause, graph.ErrNotFound))
	l.nodes.put(placeholderFolder(parent, "unknown folder "+parent, l.feed.Root, &extras{err: cause}))
	return nil
}

// breakCycles asks about folders that lie within themselves, as they can seem
// to when the feed shows them at different moments.
func (l *library) breakCycles(ctx context.Context) error {
	// walkOf says which walk towards the root came by a folder first.
	walkOf := map[string]string{}
	for start, n := range l.nodes.all() {
		if !n.is(isFolder) {
			continue
		}
		id := start
		for ; id != l.feed.Root && l.isLiveFolder(id) && walkOf[id] == ""; id = l.nodes.get(id).parent.Value() {
			walkOf[id] = start
		}
		if walkOf[id] != start {
			continue
		}
		cycle := []string{id}
		for next := l.nodes.get(id).parent.Value(); next != id; next = l.nodes.get(next).parent.Value() {
			cycle = append(cycle, next)
		}
		name, before := l.nodes.get(id).name(), l.lookups
		for _, member := range cycle {
			if err := l.lookUp(ctx, member); err != nil {
				return err
			}
		}
		if l.lookups == before {
			return fmt.Errorf("folder %q is reported to lie within itself, in a cycle of %d parents", name, len(cycle))
		}
		return nil
	}
	return nil
}
