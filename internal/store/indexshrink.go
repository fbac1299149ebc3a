package store

import (
	"cmp"
	"context"

	"github.com/kopia/kopia/repo/content"
)

// Every process holds the index in memory, and frequent backups leave far more marks in it
// than live entries. So once it has many, it forgets the deleted packs, as it does after a purge.
const (
	// The index shrinks if 1/deadShare of its entries, and at least fewestDead, are dead marks.
	// Most of those come with the entry that they mark.
	deadShare  = 4
	fewestDead = 100_000
)

// isDeadMark takes the newest entry of a content. The pack of a dead mark is gone, and the
// index is not forgetting it yet.
func (e *evidence) isDeadMark(info content.Info) bool {
	return info.Deleted && info.ContentID.Prefix() != recordPrefix && e.packs[info.PackBlobID] == nil && !e.view.condemned.has(info.PackBlobID)
}

// shouldShrink leaves an erasure, and any forgetting that is under way, to end first. More
// packs would send that back to its first step.
func (g *gcPass) shouldShrink(e *evidence) bool {
	enough := cmp.Or(g.options.deadMarks, max(fewestDead, e.view.size()/deadShare))
	return e.deadMarks >= enough && e.postponed == "" && len(e.catalog.PendingErasures()) == 0 && !e.view.isForgetting()
}

// recordShrinking has to come before the note that has packs forgotten. It commits the record
// of a purge without an erasure, by which a slow writer knows that marks may be missing.
func (g *gcPass) recordShrinking(ctx context.Context, c *Catalog) error {
	record, err := recordOf(purgeKind, purgeData{Erasures: []string{}})
	if err != nil {
		return err
	}
	for _, purge := range c.purges {
		if len(purge.Erasures) == 0 {
			record.Replaces = append(record.Replaces, purge.record)
		}
	}
	return g.commit(ctx, change{add: []Addition{record}, access: Delete})
}

// mayForget reports whether the index may lack contents that were once stored.
func (c *Catalog) mayForget() bool { return len(c.erasures)+len(c.purges) > 0 }
