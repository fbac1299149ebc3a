package store

import (
	"slices"

	"github.com/kopia/kopia/repo/content"
)

// A cycle asks for the Catalog many times, and between two of them at most some backups have
// been added. What a Catalog has worked out from its batches then still holds.

// reusable returns what may be kept of c for followedBy, or nil. Its maps are shared from then on.
func (c *Catalog) reusable() *Catalog {
	if c.view.copy != nil || len(c.Damaged)+len(c.givenUp)+len(c.unmarked)+len(c.unreadable)+len(c.goneBatches) > 0 {
		return nil
	}
	kept := *c
	kept.view = nil
	return &kept
}

// followedBy returns what newCatalog would, or nil if that takes another look at all records.
func (c *Catalog) followedBy(v *view, batches []batch, failures []error) *Catalog {
	if c == nil || v.copy != nil || len(v.damaged) > 0 || slices.ContainsFunc(failures, func(err error) bool { return err != nil }) {
		return nil
	}
	known := make(map[content.ID]bool, len(c.batches))
	for _, b := range c.batches {
		known[b.ContentID] = true
	}
	for _, b := range batches {
		switch {
		case known[b.ContentID]:
			delete(known, b.ContentID)
		// Holds and erasures may each change what any other record means.
		case len(c.holds)+len(c.erasures) > 0, c.replaced[b.ContentID], slices.ContainsFunc(b.records, bearsOnOthers):
			return nil
		}
	}
	if len(known) > 0 {
		return nil
	}
	next := *c
	next.view, next.batches = v, batches
	return &next
}

// bearsOnOthers is true unless a record is of a kind that newCatalog is known to pass over.
func bearsOnOthers(record Record) bool {
	return record.Kind != Backup && record.Kind != Snapshot && record.Kind != Checkpoint
}
