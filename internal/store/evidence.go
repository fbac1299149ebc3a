package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// evidence is all that a run of maintenance decides on. It is read from the storage, and
// from the cache only where each byte is authenticated.
type evidence struct {
	*survey
	ledger *ledger
	expiry expiry
	// With noWaits, everything counts as old. Otherwise, nothing later than cutoff does.
	noWaits bool
	cutoff  time.Time
	// running are the backups that have announced themselves. owners are the processes
	// with open sessions, and are looked for only with noWaits.
	running, owners []activeWriter
	// abandoned is the result of readAbandonments.
	abandoned map[content.SessionID]time.Time
	// pending is the result of readPending.
	pending []*ledgerEntry
	// deleted is filled in by deletedBackups.
	deleted []DeletedBackup

	mu    sync.Mutex
	needs needs
	// postponed, if set, says why some needs are not known yet, so that no pack is deleted.
	postponed string
	// abandonedBatches are those of abandoned commits whose time to land is up.
	abandonedBatches []content.Info
	// toMerge has the batches whose records go on to a new one.
	toMerge []content.ID
	uses    map[blob.ID]*packUse
	// endangered are needed contents whose entry is a mark, or points into a pack
	// that is condemned or gone.
	endangered []content.Info
	// deadMarks counts the entries that isDeadMark accepts.
	deadMarks int
	// bytes sums the stored contents by their need.
	bytes [byRecord + 1]int64
	// toPurge says, after an erasure, which packs have any unneeded content.
	toPurge map[blob.ID]bool
}

// packUse is what the newest entries of the index say of one pack.
type packUse struct {
	// live counts the unmarked contents, and kept those of them that are needed.
	live, kept              int
	keptBytes, garbageBytes int64
	// neededMarks says that a marked content is needed, and unreadableRecords that the
	// pack has records which can be neither read nor dropped yet.
	neededMarks, unreadableRecords bool
	written                        time.Time
}

func (e *evidence) need(id content.ID) need { return e.needs.of(id) }

func (e *evidence) deletedBackups() []DeletedBackup {
	if e.deleted == nil {
		e.deleted = e.catalog.DeletedBackups(time.Time{})
	}
	return e.deleted
}

func (e *evidence) use(pack blob.ID) *packUse {
	if e.uses[pack] == nil {
		e.uses[pack] = &packUse{}
	}
	return e.uses[pack]
}

// isOld also holds for a time far in the future, which a wrong clock wrote.
func (e *evidence) isOld(t time.Time) bool {
	return e.noWaits || t.Before(e.cutoff) || t.After(e.expiry.now.Add(Grace))
}

// condemnedLongEnough reports whether the wait since a pack's condemnation is over.
func (e *evidence) condemnedLongEnough(pack blob.ID) bool {
	when := cmp.Or(e.view.condemned.packs[pack], e.abandoned[sessionOf(pack)])
	return !when.IsZero() && e.isOld(when)
}

// inLastingPack reports whether an entry places a content in a pack that will stay.
func (e *evidence) inLastingPack(info content.Info) bool {
	return e.view.usable(info) && e.packs[info.PackBlobID] != nil
}

// gatherEvidence reads all but the backups themselves, which walkBackups adds.
func (g *gcPass) gatherEvidence(ctx context.Context) (*evidence, error) {
	now := g.Now()
	s, err := g.takeSurvey(ctx, !g.dryRun)
	if err != nil {
		return nil, err
	}
	if err := s.catalog.require(Delete); err != nil {
		return nil, err
	}
	e := &evidence{
		survey: s, expiry: expiry{now, g.noWaits, s.catalog.holds}, noWaits: g.noWaits, cutoff: now.Add(-Grace),
		uses: map[blob.ID]*packUse{},
	}
	if err := g.findWriters(ctx, e); err != nil {
		return nil, err
	}
	if !s.losses.none() {
		return nil, lossError(s.losses)
	}
	if len(s.catalog.undeletedMeanwhile()) > 0 {
		return nil, errors.New("a backup was undeleted during an erasure, and the next maintenance has to finish that first\nrun the command again")
	}
	e.abandoned, err = g.readAbandonments(ctx, s)
	if err != nil {
		return nil, err
	}
	for _, info := range s.catalog.goneBatches {
		if s.packs[info.PackBlobID] != nil {
			return nil, fmt.Errorf("the storage lists the file %s and says that it is missing\nrun the command again", info.PackBlobID)
		}
	}
	e.ledger, err = g.readLedger(ctx, s.catalog)
	if err == nil {
		e.pending, err = g.readPending(ctx, e)
	}
	if err != nil {
		return nil, explainUnreadable(err)
	}
	if e.catalog.awaitsBatch() {
		e.postponed = "a repair gave up records that cannot be read, and their backups can return for a week"
	}
	e.ledger.incomplete = e.postponed != ""
	e.toMerge = e.ledger.batchesToMerge(e.expiry, func(info content.Info) bool { return !e.view.usable(info) })
	return e, nil
}

// walkBackups finds out which contents are needed, and in which packs they are.
func (g *gcPass) walkBackups(ctx context.Context, e *evidence) error {
	if err := g.findNeeds(ctx, e); err != nil {
		return explainUnreadable(err)
	}
	if err := e.sumUpPacks(ctx); err != nil {
		return err
	}
	return g.findUnneeded(ctx, e)
}

func explainUnreadable(err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	// What cannot be read may name content that an intact part of the same backup needs.
	return outcome.BackupUnreadable.Errorf("no space is freed while a part of a backup cannot be read: %w", err)
}

func lossError(losses Losses) error {
	return outcome.NeedsRepair.Errorf("%w, so nothing is deleted: %s", ErrDamaged, losses.first())
}

// first describes one of the losses, of which there have to be some.
func (l Losses) first() string {
	if len(l.Vanished) > 0 {
		return fmt.Sprintf("%s backup %s has vanished", l.Vanished[0].Source, l.Vanished[0].ID)
	}
	return slices.Concat(l.Index, l.Records)[0]
}

// findWriters moves the cutoff back to the start of the oldest running backup.
func (g *gcPass) findWriters(ctx context.Context, e *evidence) (err error) {
	e.running, err = g.runningBackups(ctx, e.files)
	if err != nil {
		return err
	}
	for _, run := range e.running {
		if since := run.since.Add(-maxSkew); run.sign != dead && run.silence <= Grace && since.Before(e.cutoff) {
			e.cutoff = since
		}
	}
	if !e.noWaits {
		return nil
	}
	open := slices.DeleteFunc(slices.Clone(e.markers), func(marker blob.Metadata) bool { return e.view.condemned.abandoned(marker.BlobID) })
	e.owners, err = g.sessionOwners(ctx, open)
	if err != nil {
		return err
	}
	for _, w := range slices.Concat(e.running, e.owners) {
		if err := w.refuseIfLiving(); err != nil {
			return err
		}
	}
	return nil
}

// findNeeds walks everything that a record keeps, the strongest reasons first.
func (g *gcPass) findNeeds(ctx context.Context, e *evidence) error {
	var current, deleted []*ledgerEntry
	for _, b := range e.ledger.batches {
		for _, entry := range b.entries {
			switch {
			case !e.ledger.mustKeep(entry, e.expiry):
			case entry.Labels.Type == deletedKind:
				deleted = append(deleted, entry)
			default:
				current = append(current, entry)
			}
		}
	}
	reason := byRecord
	walker := g.newReachWalker(func(_ context.Context, id content.ID) error {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.needs.add(id, reason)
		return nil
	})
	if damage, err := walker.walkEntries(ctx, current); damage != nil || err != nil {
		return errors.Join(err, damage)
	}
	reason = byDeleted
	damage, err := walker.walkEntries(ctx, deleted)
	if err != nil {
		return err
	}
	e.postponeIf(damage, "a part of a deleted backup cannot be read, and its time to be undeleted is not up")
	reason = byPending
	damage, err = walker.walkEntries(ctx, e.pending)
	e.postponeIf(damage, pendingUnreadable)
	return err
}

const pendingUnreadable = "a part of a commit that is under way cannot be read"

func (e *evidence) postponeIf(damage error, why string) {
	if damage != nil {
		e.postponed = why
	}
}

// walkEntries walks the roots of some records. It does not count damage below a
// checkpoint, since a run that resumes checks each item that it takes from one.
func (w *reachWalker) walkEntries(ctx context.Context, entries []*ledgerEntry) (damage, err error) {
	var backups, checkpoints []ObjectID
	for _, entry := range entries {
		switch {
		case entry.file != "":
			err := w.repo.eachPart(ctx, entry.file, func(id content.ID) error { return w.visit(ctx, id) })
			if ignoreDamage(err) != nil {
				return nil, err
			}
			damage = errors.Join(damage, err)
		case entry.root != "" && entry.checkpoint:
			checkpoints = append(checkpoints, entry.root)
		case entry.root != "":
			backups = append(backups, entry.root)
		}
	}
	below, err := w.walk(ctx, backups)
	if err == nil {
		_, err = w.walk(ctx, checkpoints)
	}
	return errors.Join(damage, below), err
}

// readPending returns the records of the commits that may still land. It also
// lets this Repo read from packs that the index does not name.
func (g *gcPass) readPending(ctx context.Context, e *evidence) (entries []*ledgerEntry, err error) {
	var batches []content.Info
	unindexed := index.Builder{}
	for _, pack := range e.sortedPacks() {
		mayLand := (pack.pending || e.view.condemned.abandoned(pack.BlobID)) && !e.condemnedLongEnough(pack.BlobID)
		if mayLand && pack.BlobID[:1] == content.PackBlobIDPrefixSpecial {
			e.postponeIf(pack.tableDamage, pendingUnreadable)
		}
		for _, info := range pack.table {
			unindexed.Add(info)
		}
		for _, info := range e.unknownIn(pack) {
			switch {
			case info.ContentID.Prefix() != recordPrefix:
			case mayLand:
				batches = append(batches, info)
			case e.view.condemned.abandoned(pack.BlobID):
				e.abandonedBatches = append(e.abandonedBatches, info)
			}
		}
	}
	g.unindexed.Store(&unindexed)
	for _, info := range batches {
		found, err := g.readEntries(ctx, e.view, info, interner[labels]{})
		if ignoreDamage(err) != nil {
			return nil, err
		}
		e.postponeIf(err, pendingUnreadable)
		for _, entry := range found {
			e.ledger.recorded[entry.ID] = e.ledger.recorded[entry.ID] || !entry.Deleted
			if !e.expiry.expired(entry) {
				entries = append(entries, entry)
			}
		}
	}
	return entries, nil
}

// sumUpPacks goes through the index once, and sums up each pack.
func (e *evidence) sumUpPacks(ctx context.Context) error {
	for _, b := range e.ledger.batches {
		if !slices.Contains(e.toMerge, b.ContentID) {
			e.needs.add(b.ContentID, byRecord)
		}
	}
	for _, info := range e.catalog.unreadable {
		e.needs.add(info.ContentID, byRecord)
		e.use(info.PackBlobID).unreadableRecords = true
	}
	e.needs.sort()
	return e.view.each(ctx, index.AllIDs, func(info content.Info) error {
		reason, size := e.need(info.ContentID), int64(info.PackedLength)
		if reason >= byDeleted && !e.inLastingPack(info) && info.ContentID.Prefix() != recordPrefix {
			e.endangered = append(e.endangered, info)
		}
		if reason == unneeded && e.isDeadMark(info) {
			e.deadMarks++
		}
		if info.Deleted && e.packs[info.PackBlobID] == nil {
			return nil
		}
		use := e.use(info.PackBlobID)
		e.bytes[reason] += size
		switch {
		case reason == unneeded:
			use.garbageBytes += size
		case info.Deleted:
			use.neededMarks = true
		default:
			use.kept, use.keptBytes = use.kept+1, use.keptBytes+size
		}
		if !info.Deleted {
			use.live++
			if info.Timestamp().After(use.written) {
				use.written = info.Timestamp()
			}
		}
		return nil
	})
}
