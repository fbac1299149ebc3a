package store

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/internal/parallel"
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

// shouldShrink leaves an erasure, and any forgetting that is under way, to end first. More packs
// would send that back to its first step. A writer that is older than the marks may not know them.
func (g *gcPass) shouldShrink(e *evidence, p *Plan) bool {
	enough := cmp.Or(g.options.deadMarks, max(fewestDead, e.view.size()/deadShare))
	return e.deadMarks >= enough && e.postponed == "" && len(e.catalog.PendingErasures()) == 0 &&
		!e.view.isForgetting() && !e.hasWriterFrom(e.expiry.now.Add(-Grace), p.Abandon)
}

// planShrinking needs Delete to be final.
//
// A content that was stored twice may be in a pack that stays, while the index knows it only from
// one that is gone. Once forgotten, it would pass for a sign that an index file is missing. So it
// gets a mark in the pack that stays, which only the packs' own tables can name.
func (g *gcPass) planShrinking(ctx context.Context, e *evidence, p *Plan) error {
	p.ShrinkIndex = g.shouldShrink(e, p)
	if !p.ShrinkIndex {
		return nil
	}
	var mu sync.Mutex
	stays := p.stays(e)
	return parallel.Each(ctx, packsAtOnce, e.sortedPacks(), func(ctx context.Context, listed *packState) error {
		if listed.pending || !stays(listed.BlobID) {
			return nil
		}
		table, err := g.readTable(ctx, listed.Metadata)
		mu.Lock()
		defer mu.Unlock()
		for _, info := range table {
			newest, known := e.view.entry(info.ContentID)
			if known && !stays(newest.PackBlobID) && e.need(info.ContentID) < byDeleted && info.ContentID.Prefix() != recordPrefix {
				// It is dated so that whoever stores the content again has the newer entry.
				info.Deleted, info.TimestampSeconds = true, newest.TimestampSeconds+1
				p.movedMarks = append(p.movedMarks, info)
			}
		}
		return ignoreDamage(err)
	})
}

// beginShrinking has to come before the note that has packs forgotten. It commits the record
// of a purge without an erasure, by which a slow writer knows that marks may be missing.
func (g *gcPass) beginShrinking(ctx context.Context, c *Catalog, marks []content.Info) error {
	for some := range slices.Chunk(marks, entriesPerCommit) {
		if err := g.publishEntries(ctx, some); err != nil {
			return err
		}
	}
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
