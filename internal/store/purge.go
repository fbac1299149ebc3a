package store

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// A purge removes what erasures have left in the packs. No record says which contents were
// erased, so it empties every pack that has any unneeded content, and names those packs in
// a record. The erasures are finished when all of them are gone.

// purgePlan is the part of a Plan that is for erasures.
type purgePlan struct {
	// begin is set if this run condemns the last packs that may hold erased contents.
	begin *purgeData
	// finish are the purges whose last packs are gone after this run.
	finish []purgeData
	// forget are the packs whose entries leave the index because of that, or of Plan.ShrinkIndex.
	forget []blob.ID
}

// unpurged returns the erasures for which no purge has begun.
func (c *Catalog) unpurged() []erasureData {
	return slices.DeleteFunc(slices.Clone(c.erasures), func(erasure erasureData) bool {
		return slices.ContainsFunc(c.purges, func(p purgeData) bool { return slices.Contains(p.Erasures, erasure.id) })
	})
}

// findUnneeded notes which packs have any unneeded content. It reads their own tables,
// since the index knows only one of the packs that have a content.
func (g *gcPass) findUnneeded(ctx context.Context, e *evidence) error {
	if len(e.catalog.unpurged()) == 0 {
		return nil
	}
	var mu sync.Mutex
	e.toPurge = map[blob.ID]bool{}
	return parallel.Each(ctx, packsAtOnce, e.sortedPacks(), func(ctx context.Context, listed *packState) error {
		// The table is read into a copy, so that those of many packs are not all kept in memory.
		pack, use := *listed, e.uses[listed.BlobID]
		if pack.pending && !e.view.condemned.has(pack.BlobID) {
			return nil
		}
		unneededIn := e.view.condemned.has(pack.BlobID) || use == nil || use.garbageBytes > 0
		if !unneededIn {
			if err := g.readTables(ctx, []*packState{&pack}); err != nil {
				return err
			}
			unneededIn = pack.tableDamage != nil || slices.ContainsFunc(pack.table, func(info content.Info) bool { return e.need(info.ContentID) == unneeded })
		}
		mu.Lock()
		defer mu.Unlock()
		e.toPurge[pack.BlobID] = unneededIn
		return nil
	})
}

// planPurge needs Delete and Condemn to be final.
func (p *Plan) planPurge(e *evidence) {
	stays := p.stays(e)
	for _, purge := range e.catalog.purges {
		if e.postponed == "" && len(purge.Packs) > 0 && !slices.ContainsFunc(purge.Packs, stays) {
			p.purge.finish = append(p.purge.finish, purge)
		}
	}
	p.Erasures = len(e.catalog.PendingErasures())

	erasures := e.catalog.unpurged()
	switch {
	case p.Erasures > 0 && e.postponed != "":
		p.ErasuresWait = e.postponed
	case len(erasures) == 0:
	case e.bytes[byPending] > 0:
		p.ErasuresWait = "the commit of a backup is under way, or was interrupted in the last five days"
	case e.hasWriterFrom(erasures[len(erasures)-1].time, p.Abandon):
		p.ErasuresWait = "a process that began before the erasure is still writing, or was killed in the last four days"
	}
	if len(erasures) == 0 || p.ErasuresWait != "" {
		return
	}
	begin, condemning := &purgeData{}, p.condemning()
	for _, pack := range e.sortedPacks() {
		switch id := pack.BlobID; {
		case condemning[id] || e.view.condemned.has(id) || slices.Contains(p.Abandon, sessionOf(id)):
			begin.Packs = append(begin.Packs, id)
		case e.toPurge[id]:
			p.ErasuresWait = "the file " + string(id) + " cannot be read and may hold something that was erased"
			return
		}
	}
	for _, erasure := range erasures {
		begin.Erasures = append(begin.Erasures, erasure.id)
	}
	p.purge.begin = begin
}

// hasWriterFrom reports whether a process that began before a time may still be writing.
// It may store erased contents again, although no backup of it can keep them.
func (e *evidence) hasWriterFrom(t time.Time, abandoning []content.SessionID) bool {
	t = t.Add(maxSkew)
	return slices.ContainsFunc(e.markers, func(marker blob.Metadata) bool {
		return marker.Timestamp.Before(t) && !e.view.condemned.abandoned(marker.BlobID) && !slices.Contains(abandoning, sessionOf(marker.BlobID))
	}) || !e.noWaits && slices.ContainsFunc(e.running, func(run activeWriter) bool {
		return run.since.Before(t) && run.sign != dead && run.silence <= Grace
	})
}

// recordPurges is the last step of a run, so it says nothing that has not been done.
func (g *gcPass) recordPurges(ctx context.Context, p purgePlan) error {
	c := change{access: Delete}
	var records []purgeData
	if p.begin != nil {
		records = append(records, *p.begin)
	}
	for _, purge := range p.finish {
		records, c.remove = append(records, purgeData{Erasures: purge.Erasures}), append(c.remove, purge.record)
	}
	for _, data := range records {
		record, err := recordOf(purgeKind, data)
		if err != nil {
			return err
		}
		c.add = append(c.add, record)
	}
	if len(c.add) == 0 {
		return nil
	}
	return g.commit(ctx, c)
}

// PurgeTime is how long nightly maintenance may take to remove erased bytes. One run
// condemns and the next deletes, and on the first night maintenance may not be due yet.
const PurgeTime = 3 * 24 * time.Hour

// ErasedBytesGoneBy says when the storage no longer has what is erased now, if maintenance
// runs each night and nothing holds it up. Object lock keeps a deleted file for its period.
func (r *Repo) ErasedBytesGoneBy(context.Context) (time.Time, error) {
	return r.Now().Add(PurgeTime + r.lock.For), r.checkOpen()
}

// erasureStamp is the file in the cache which says how far erasures had got when the cache
// was last emptied for them.
const erasureStamp = "erasures"

// dropErased empties the cache once after each erasure, and again when its purge is
// finished. Nothing says which of the cached files hold what was erased.
func (c *cache) dropErased(catalog *Catalog) {
	if c == nil || len(catalog.erasures) == 0 {
		return
	}
	stamp := strconv.Itoa(2*len(catalog.erasures) - len(catalog.PendingErasures()))
	if string(c.read("", erasureStamp, 0, 20)) == stamp {
		return
	}
	// The last two are where the first release kept its copies.
	for _, folder := range []string{cachedPacks, cachedRecords, cachedIndexes, "contents", "index-blobs"} {
		if os.RemoveAll(filepath.Join(c.dir, folder)) != nil {
			return // The next command tries again.
		}
	}
	c.fetches.Clear()
	c.write("", erasureStamp, []byte(stamp))
}
