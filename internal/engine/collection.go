package engine

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"unicode/utf8"

	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Limits on what a source may report, well above any that a service allows.
const (
	MaxNameBytes = 4096
	MaxIDBytes   = 2048
)

// pendingCollection is a Collection whose items may still be downloading. pending is a
// reference count: one for each unfinished item, and one held while the Collection is
// being accepted.
type pendingCollection struct {
	folder string
	// path is the folder's, where an erasure rule needs it.
	path    string
	pending atomic.Int64
}

func (r *run) releaseCollection(p *pendingCollection) error {
	if p.pending.Add(-1) == 0 {
		return r.merge.Pack(p.folder)
	}
	return nil
}

// accept takes in one Collection. It only records what is gone, because a later
// Collection may show that it has moved.
func (r *run) accept(ctx context.Context, c source.Collection, path string) error {
	r.mu.Lock()
	r.changes.removed = append(r.changes.removed, c.Removed...)
	deleted := c.Current == nil && c.ID != source.RootID
	if deleted {
		r.changes.deletedFolders = append(r.changes.deletedFolders, c.ID)
	}
	r.mu.Unlock()
	if deleted {
		return nil
	}

	old, err := r.base.Folder(ctx, c.ID)
	if err != nil {
		return err
	}
	if err := r.acceptFolder(c, old); err != nil {
		return err
	}
	// A complete listing is compared with the stored folder, which saves a look-up for
	// each item.
	var before map[string]*tree.Node
	if c.Complete && c.Err == nil && old != nil {
		before, err = r.compareListing(ctx, c, old)
		if err != nil {
			return err
		}
	}
	if err := r.markPresent(c.Items); err != nil {
		return err
	}

	p := &pendingCollection{folder: c.ID, path: path}
	p.pending.Store(1)
	for i := range c.Items {
		item := &c.Items[i]
		var was *tree.Located
		if node := before[item.ID]; node != nil {
			was = &tree.Located{Node: node, Parent: old}
		} else {
			was, err = r.base.Item(ctx, item.ID)
		}
		if err != nil {
			return err
		}
		if err := r.acceptItem(ctx, p, item, was); err != nil {
			return err
		}
	}
	return r.releaseCollection(p)
}

func checkEntry(id, name string) error {
	switch {
	case len(name) > MaxNameBytes:
		return fmt.Errorf("the name that begins %.60q is longer than %d bytes, which is the limit", name, MaxNameBytes)
	case id == "" || len(id) > MaxIDBytes || !utf8.ValidString(id):
		return fmt.Errorf("%q has no usable id: one takes 1 to %d bytes of UTF-8", name, MaxIDBytes)
	}
	return nil
}

func (r *run) acceptFolder(c source.Collection, old *tree.Located) error {
	entry := backup.Entry{ID: c.ID, Kind: backup.Folder, Modified: c.Modified, Created: c.Created, Info: c.Info}
	var place source.Place
	if c.ID != source.RootID {
		place = *c.Current
		if err := checkEntry(c.ID, place.Name); err != nil {
			return err
		}
	}
	if c.Err != nil {
		if source.IsFatal(c.Err) {
			return c.Err
		}
		if old != nil && c.Info == (backup.Info{}) {
			entry = old.Entry
		}
		entry.Error = r.errorText(c.Err)
	}
	entry.Name = place.Name
	changed, err := r.merge.PutFolder(place.Parent, tree.Node{Entry: entry}, old)
	if changed && c.ID != source.RootID {
		r.countFolder(c.ID, place, old)
	}
	return err
}

// compareListing returns the items that the folder had, by ID, and notes the
// entries that the listing does not name.
func (r *run) compareListing(ctx context.Context, c source.Collection, old *tree.Located) (map[string]*tree.Node, error) {
	before := make(map[string]*tree.Node, len(c.Items))
	for i := range c.Items {
		before[c.Items[i].ID] = nil
	}
	var unlisted []removalCandidate
	for node, err := range r.base.Children(ctx, old.Dir) {
		if err != nil {
			return nil, err
		}
		if _, listed := before[node.ID]; listed && !node.IsFolder() {
			before[node.ID] = node
		} else {
			unlisted = append(unlisted, candidateAt(&tree.Located{Node: node, Parent: old}))
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changes.unlisted = append(r.changes.unlisted, unlisted...)
	return before, nil
}

// markPresent checks items, and records that this run has seen them.
func (r *run) markPresent(items []source.Item) error {
	keys := make([]tree.Key, len(items))
	for i := range items {
		item := &items[i]
		if err := checkEntry(item.ID, item.Name); err != nil {
			return err
		}
		if item.Kind == backup.Folder || item.Open == nil && item.Err == nil && item.Kind != backup.Marker {
			return errors.New("the source reported an item without content")
		}
		keys[i] = tree.KeyOf(item.ID)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, key := range keys {
		before := len(r.changes.present)
		r.changes.present[key] = struct{}{}
		if len(r.changes.present) == before {
			return fmt.Errorf("the item %q was reported twice", items[i].Name)
		}
	}
	return nil
}

// sameContent is the one test of whether an item has to be read again.
func sameContent(item *source.Item, stored *tree.Node) bool {
	return item.Version != "" && item.Version == stored.Version && item.Kind == stored.Kind && stored.Object != ""
}

func (r *run) acceptItem(ctx context.Context, p *pendingCollection, item *source.Item, was *tree.Located) error {
	node := tree.Node{Entry: item.Entry}
	node.Error, node.Stale = "", false
	d := download{collection: p, item: item, was: was, earlier: r.reusableVersion(ctx, item.ID, was)}
	switch {
	case source.IsFatal(item.Err):
		return item.Err
	case item.Err != nil:
		return r.putFailed(d, item.Err)
	case item.Kind == backup.Marker:
		node.Size = 0
		return r.acceptStored(ctx, d, node)
	case d.earlier != nil && sameContent(item, d.earlier):
		node.Object, node.Size, node.Note = d.earlier.Object, d.earlier.Size, d.earlier.Note
		return r.acceptStored(ctx, d, node)
	}
	if saved, ok := r.journal.find(item.Entry); ok && r.writer.Reuse(ctx, saved.Object) {
		node.Object, node.Size = saved.Object, saved.Length
		r.mu.Lock()
		r.changes.stats.Resumed++
		r.mu.Unlock()
		return r.acceptStored(ctx, d, node)
	}
	return r.enqueue(ctx, d)
}

// acceptStored takes in an item whose content need not be read. Its parts may have to be.
func (r *run) acceptStored(ctx context.Context, d download, node tree.Node) error {
	if d.item.ListParts == nil || d.item.LateParts {
		return r.putWithParts(ctx, d, node)
	}
	d.stored = new(node)
	return r.enqueue(ctx, d)
}

func (r *run) enqueue(ctx context.Context, d download) error {
	// The item is copied, since the source may reuse its slice once emit has returned.
	queued := *d.item
	d.item = &queued
	d.collection.pending.Add(1)
	r.opts.Progress.Queued.Add(1)
	select {
	case r.downloads <- d:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// reusableVersion returns the stored version of an item that may be reused, if any.
func (r *run) reusableVersion(ctx context.Context, id string, was *tree.Located) *tree.Node {
	if r.damagedBase != nil {
		// If the damaged base cannot give the item, for any reason, it is downloaded.
		was, _ = r.damagedBase.Item(ctx, id)
		if was != nil && !r.writer.Reuse(ctx, was.Object) {
			return nil
		}
	}
	if was == nil || !was.Held() {
		return nil
	}
	if r.damagedBase != nil {
		return r.withIntactParts(ctx, was.Node)
	}
	return was.Node
}
