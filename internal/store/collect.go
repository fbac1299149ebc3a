package store

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/parallel"
)

// entriesPerCommit bounds the memory of a commit of marks.
const entriesPerCommit = 200_000

// gcPass is one pass of the garbage collector. It gathers evidence, decides on a Plan,
// and then acts.
type gcPass struct {
	// Repo is a fork that has read nothing yet and caches no index.
	*Repo
	// noWaits leaves out the waits between steps, and dryRun every write.
	noWaits, dryRun bool
	// sawErasure says that a plan has found a pending erasure.
	sawErasure bool
	// fromMemory has the index files that were not read from the storage. None is a reason to delete another.
	fromMemory map[blob.ID]bool
}

func (r *Repo) newGCPass(noWaits bool) *gcPass {
	g := &gcPass{Repo: r.fork(), noWaits: noWaits}
	g.packCache = r.packCache
	return g
}

func (g *gcPass) plan(ctx context.Context) (Plan, *evidence, error) {
	e, err := g.gatherEvidence(ctx)
	if err != nil {
		return Plan{}, nil, err
	}
	if err := g.walkBackups(ctx, e); err != nil {
		return Plan{}, nil, err
	}
	p := decide(e)
	if err := g.checkDeletions(ctx, e, &p); err != nil {
		return Plan{}, nil, err
	}
	p.planPurge(e)
	if err := g.planShrinking(ctx, e, &p); err != nil {
		return Plan{}, nil, err
	}
	gone := p.planForgetting(e)
	p.Rescue, p.Index = len(p.rescues), g.planIndex(e.view, e.expiry.now, gone)
	p.planTidying(e)
	g.sawErasure = g.sawErasure || p.Erasures > 0
	return p, e, nil
}

func (g *gcPass) run(ctx context.Context, report *Maintenance) error {
	p, e, err := g.plan(ctx)
	if err != nil {
		return err
	}
	return g.carryOut(ctx, p, e, report)
}

func (g *gcPass) carryOut(ctx context.Context, p Plan, e *evidence, report *Maintenance) error {
	defer g.removeUnpublishedPacks(ctx)
	age := Grace
	if g.noWaits {
		age = 0
	}
	report.FreedBytes += g.storage.sweepUnfinished(ctx, age)
	err := g.apply(ctx, e, p, report)
	if err != nil || !g.noWaits {
		return err
	}
	// The second step decides again from the storage, as a later run would.
	p, e, err = g.plan(ctx)
	if err != nil {
		return err
	}
	p.onlyDeleting()
	if err := g.apply(ctx, e, p, report); err != nil {
		return err
	}
	return g.finishForgetting(ctx, p.Index.forgotten.packs)
}

// onlyDeleting takes out of a plan what would leave work for yet another step.
func (p *Plan) onlyDeleting() {
	for _, pack := range p.Condemn {
		p.WaitingBytes -= pack.Bytes
	}
	p.Condemn, p.Merge, p.purge.begin = nil, nil, nil
}

// apply carries out a plan, in an order that is safe to interrupt after any write.
func (g *gcPass) apply(ctx context.Context, e *evidence, p Plan, report *Maintenance) error {
	report.UsedBytes, report.UndeletableBytes = p.UsedBytes, p.UndeletableBytes
	report.StoredBytes, report.WaitingBytes, report.Postponed = p.StoredBytes, p.WaitingBytes, p.Postponed
	report.ErasuresWait, report.Collected, report.ExpectedBytes = p.ErasuresWait, !p.withoutWalk, p.expectedBytes
	if err := g.deletePacks(ctx, e, p.Delete, report); err != nil {
		return err
	}
	if err := g.rescue(ctx, p.rescues); err != nil {
		return err
	}
	damage, err := g.emptyPacks(ctx, e, p.Condemn, report)
	if err != nil {
		return err
	}
	if err := g.writeRosters(ctx, e, p.Merge); err != nil {
		return err
	}
	if err := g.mergeRecords(ctx, e.ledger, p.Merge, e.expiry, e.files); err != nil {
		return err
	}
	report.BatchesMerged += len(p.Merge)
	if err := g.markGarbage(ctx, e, p); err != nil {
		return err
	}
	if err := g.condemn(ctx, p); err != nil {
		return err
	}
	if p.ShrinkIndex {
		if err := g.beginShrinking(ctx, e.catalog, p.movedMarks); err != nil {
			return err
		}
	}
	if err := g.noteForgotten(ctx, p.purge.forget); err != nil {
		return err
	}
	if err := g.maintainIndex(ctx, e.view, p.Index); err != nil {
		return err
	}
	if err := parallel.Each(ctx, requestsAtOnce, p.Tidy, g.storage.remove); err != nil {
		return err
	}
	if damage != nil {
		return outcome.ContentDamaged.Errorf("%w", damage)
	}
	return g.recordPurges(ctx, p.purge)
}

// deletePacks begins with the batches of abandoned commits, so that an index file
// which still lands lists nothing. It marks them too, since a write of their pack
// may land again, or the pack may have to stay.
func (g *gcPass) deletePacks(ctx context.Context, e *evidence, packs []PlannedPack, report *Maintenance) error {
	var marks []content.Info
	for _, batch := range e.abandonedBatches {
		marks = append(marks, markOf(batch, e.expiry.now))
	}
	if err := g.publishEntries(ctx, marks); err != nil {
		return err
	}
	var first, rest []PlannedPack
	for _, pack := range packs {
		if slices.ContainsFunc(e.abandonedBatches, func(batch content.Info) bool { return batch.PackBlobID == pack.Name }) {
			first = append(first, pack)
		} else {
			rest = append(rest, pack)
		}
	}
	var freed atomic.Int64
	defer func() { report.FreedBytes += freed.Load() }()
	remove := func(ctx context.Context, pack PlannedPack) error {
		err := g.storage.remove(ctx, pack.Name)
		if err == nil {
			freed.Add(pack.Bytes)
		}
		return err
	}
	if err := parallel.Each(ctx, requestsAtOnce, first, remove); err != nil {
		return err
	}
	return parallel.Each(ctx, requestsAtOnce, rest, remove)
}

// rescue copies needed contents to a new pack. It skips one that no pack has, which
// verification will report as lost.
func (g *gcPass) rescue(ctx context.Context, infos []content.Info) error {
	_, err := g.copyContents(ctx, byPack(infos))
	return err
}

// emptyPacks copies what is needed out of the packs that are to be condemned.
func (g *gcPass) emptyPacks(ctx context.Context, e *evidence, packs []PlannedPack, report *Maintenance) (damage, err error) {
	counts := map[blob.ID]int{}
	for _, pack := range packs {
		if kept := e.use(pack.Name).kept; kept > 0 {
			counts[pack.Name] = kept
			report.RepackedBytes += pack.CopyBytes
			report.StoredBytes += pack.CopyBytes
		}
	}
	needed := func(info content.Info) bool {
		return !info.Deleted && e.need(info.ContentID) != unneeded && info.ContentID.Prefix() != recordPrefix
	}
	err = e.view.eachPackGroup(ctx, counts, needed, func(groups [][]content.Info) error {
		found, err := g.copyContents(ctx, groups)
		if found != nil {
			damage = found
		}
		return err
	})
	return damage, err
}

// copyContents stores contents again and commits them. Each group is of one pack.
// damage is that of a content which could not be read from any pack.
func (r *Repo) copyContents(ctx context.Context, groups [][]content.Info) (damage, err error) {
	var lost atomic.Pointer[error]
	err = parallel.Each(ctx, packsAtOnce, groups, func(ctx context.Context, infos []content.Info) error {
		return r.readFromPack(ctx, infos, func(info content.Info, data []byte, err error) error {
			if err != nil {
				data, err = r.readElsewhere(ctx, info.ContentID, info.PackBlobID, err)
			}
			if errors.Is(err, ErrDamaged) {
				lost.Store(&err)
				return nil
			}
			if err == nil {
				_, err = r.store(ctx, info.ContentID.Prefix(), data, info.CompressionHeaderID)
			}
			return err
		})
	})
	if err == nil {
		err = r.publishEntries(ctx, nil)
	}
	if found := lost.Load(); found != nil {
		damage = *found
	}
	return damage, err
}

// writeRosters writes the rosters that a commit, or an older release, did not write.
func (g *gcPass) writeRosters(ctx context.Context, e *evidence, merging []content.ID) error {
	for _, b := range e.catalog.batches {
		if e.view.usable(b.Info) && !e.files.has(rosterOf(b.ContentID)) && !slices.Contains(merging, b.ContentID) {
			if err := g.writeRoster(ctx, b.ContentID, b.roster()); err != nil {
				return err
			}
		}
	}
	return nil
}

// markGarbage marks what is unneeded in packs that are condemned, or about to be. From
// then on no backup reuses it, and one that already has finds out at its commit.
func (g *gcPass) markGarbage(ctx context.Context, e *evidence, p Plan) error {
	if p.withoutWalk {
		return nil
	}
	condemning := p.condemning()
	var marks []content.Info
	for _, info := range e.catalog.goneBatches {
		marks = append(marks, markOf(info, e.expiry.now))
	}
	if len(condemning) == 0 && len(e.view.condemned.notes)+len(e.view.condemned.sessions) == 0 {
		return nil
	}
	err := e.view.each(ctx, index.AllIDs, func(info content.Info) error {
		leaving := condemning[info.PackBlobID] || e.view.condemned.has(info.PackBlobID)
		// Only a merge marks a batch that can be read.
		if !leaving || info.Deleted || e.need(info.ContentID) != unneeded || info.ContentID.Prefix() == recordPrefix {
			return nil
		}
		marks = append(marks, markOf(info, e.expiry.now))
		if len(marks) < entriesPerCommit {
			return nil
		}
		defer func() { marks = nil }()
		return g.publishEntries(ctx, marks)
	})
	if err != nil {
		return err
	}
	return g.publishEntries(ctx, marks)
}
