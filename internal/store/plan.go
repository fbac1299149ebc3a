package store

import (
	"maps"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

const (
	// A session's marker protects its packs this long, as it does in kopia.
	sessionGrace = 96 * time.Hour
	// A living process ends its session with each checkpoint, so this is enough
	// for a run without waits.
	noWaitSessionGrace = time.Hour

	// A pack is emptied once 1/wasteShare of it is unused, or if it is one of
	// minSmallPacks that are smaller than smallPack.
	wasteShare    = 5
	smallPack     = 2 << 20
	minSmallPacks = 16
	// Most of what frequent backups write is garbage once the default retention and undelete
	// period are over. To join it sooner would copy all of it, and double its entries in the index.
	joinAfter = 10 * 24 * time.Hour
	// What a pack holds besides contents: a header, padding and its own table.
	packOverhead    = 8 << 10
	contentOverhead = 64
)

// Plan is what one run of maintenance does. Sizes are as stored.
type Plan struct {
	// Expire are the deleted backups that can no longer be undeleted afterwards.
	Expire []Brief `json:"expire"`
	// Delete are the packs that an earlier run condemned, and that this one has
	// found to hold nothing that is needed and is not in another pack too.
	Delete []PlannedPack `json:"delete"`
	// Postponed, if set, says why no pack is deleted this time.
	Postponed string `json:"postponed,omitempty"`
	// Condemn are the packs that a later run may delete.
	Condemn []PlannedPack `json:"condemn"`
	// Abandon are the sessions of dead writers, whose packs are condemned too.
	Abandon []content.SessionID `json:"abandon"`
	// Rescue counts the needed contents that are copied to a safe pack.
	Rescue int `json:"rescue"`
	// Merge are the batches of records that become one.
	Merge []content.ID `json:"merge"`
	Index IndexPlan    `json:"index"`
	// ShrinkIndex says that the index begins to drop the entries of deleted packs, since it has many.
	ShrinkIndex bool `json:"shrinkIndex,omitempty"`
	// Tidy are small files that have served their purpose.
	Tidy []blob.ID `json:"tidy"`
	// Erasures counts those whose bytes are still stored when the run begins.
	Erasures int `json:"pendingErasures,omitempty"`
	// ErasuresWait, if set, says what keeps this run from getting on with some of them.
	ErasuresWait string `json:"erasuresWait,omitempty"`

	// These are as in Maintenance, with StoredBytes after the deletions.
	UsedBytes        int64 `json:"usedBytes"`
	UndeletableBytes int64 `json:"undeletableBytes"`
	StoredBytes      int64 `json:"storedBytes"`
	WaitingBytes     int64 `json:"waitingBytes"`

	// rescues says where each content to rescue was last known to be.
	rescues []content.Info
	// movedMarks keep some contents known when the index shrinks.
	movedMarks []content.Info
	purge      purgePlan
	// withoutWalk says that all garbage is left for a later run. expectedBytes is how much a later
	// run may find: after a walk, what was too young to be condemned.
	withoutWalk   bool
	expectedBytes int64
}

// PlannedPack is a pack that is on its way out.
type PlannedPack struct {
	Name  blob.ID `json:"name"`
	Bytes int64   `json:"bytes"`
	// CopyBytes of it are needed, and are copied to a new pack first.
	CopyBytes int64 `json:"copyBytes,omitempty"`
}

// decide makes a plan from the evidence, without any request. The packs that it would
// delete are only candidates until checkDeletions has read their tables.
func decide(e *evidence) Plan {
	p := Plan{
		Expire: e.expiring(), Delete: []PlannedPack{}, Condemn: []PlannedPack{}, Abandon: e.deadSessions(),
		Merge: append([]content.ID{}, e.toMerge...), UsedBytes: e.bytes[byRecord], UndeletableBytes: e.bytes[byDeleted],
		Postponed: e.postponed,
	}
	small := map[byte][]PlannedPack{}
	for _, pack := range e.sortedPacks() {
		id, use := pack.BlobID, e.use(pack.BlobID)
		planned := PlannedPack{Name: id, Bytes: pack.Length, CopyBytes: use.keptBytes}
		written := use.written
		if use.live == 0 {
			written = pack.Timestamp
		}
		waste := pack.Length - use.keptBytes - packOverhead - int64(use.kept)*contentOverhead
		p.StoredBytes += pack.Length

		switch {
		case e.condemnedLongEnough(id) && use.live == 0 && !use.neededMarks && e.postponed == "":
			p.Delete = append(p.Delete, planned)
		case e.view.condemned.has(id), slices.Contains(p.Abandon, sessionOf(id)):
			p.WaitingBytes += pack.Length
		case pack.pending, use.unreadableRecords, pack.tableDamage != nil && !pack.named:
		case e.toPurge[id]:
			p.Condemn = append(p.Condemn, planned)
		case !e.isOld(written):
			p.WaitingBytes, p.expectedBytes = p.WaitingBytes+use.garbageBytes, p.expectedBytes+use.garbageBytes
		case use.kept == 0 || waste >= pack.Length/wasteShare:
			p.Condemn = append(p.Condemn, planned)
		case e.mayJoin(pack.Length, written):
			small[id[0]] = append(small[id[0]], planned)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(small)) {
		if len(small[kind]) >= minSmallPacks {
			p.Condemn = append(p.Condemn, small[kind]...)
		}
	}

	// A batch is merged and never copied: a copy that landed late would bring it back.
	condemning := p.condemning()
	for _, b := range e.ledger.batches {
		if condemning[b.PackBlobID] && !slices.Contains(p.Merge, b.ContentID) {
			p.Merge = append(p.Merge, b.ContentID)
		}
	}
	for _, pack := range p.Condemn {
		p.WaitingBytes += pack.Bytes
	}
	p.rescues = e.rescues()
	return p
}

func (e *evidence) mayJoin(length int64, written time.Time) bool {
	return length < smallPack && (e.noWaits || e.expiry.now.Sub(written).Abs() >= joinAfter)
}

func (p *Plan) condemning() map[blob.ID]bool {
	names := map[blob.ID]bool{}
	for _, pack := range p.Condemn {
		names[pack.Name] = true
	}
	return names
}

func (e *evidence) expiring() []Brief {
	expiring := []Brief{}
	for _, d := range e.deletedBackups() {
		hadPeriod, held := !d.Until.IsZero(), e.expiry.held(d.Source, d.ResourceID)
		if hadPeriod && !held && (e.expiry.allDeleted || e.expiry.now.After(d.Until)) {
			expiring = append(expiring, d.Brief)
		}
	}
	// Nothing asks for the list after this, and the merge that follows needs the memory.
	e.deleted = nil
	return expiring
}

func (e *evidence) deadSessions() []content.SessionID {
	sessions := []content.SessionID{}
	for _, marker := range e.markers {
		if !e.view.condemned.abandoned(marker.BlobID) && e.expiry.now.Sub(marker.Timestamp) > sessionGrace {
			sessions = append(sessions, sessionOf(marker.BlobID))
		}
	}
	for session, when := range e.abandoned {
		if when.IsZero() {
			sessions = append(sessions, session)
		}
	}
	for _, owner := range e.owners {
		if owner.sign == dead || owner.silence > noWaitSessionGrace {
			sessions = append(sessions, sessionOf(owner.file))
		}
	}
	slices.Sort(sessions)
	return slices.Compact(sessions)
}

// rescues returns the needed contents that have no unmarked entry in a lasting pack, as
// far as any stored pack is known to hold them.
func (e *evidence) rescues() (rescues []content.Info) {
	inTables := map[content.ID]bool{}
	for _, pack := range e.sortedPacks() {
		for _, info := range pack.table {
			id := info.ContentID
			if _, known := e.view.entry(id); !known && !inTables[id] && e.need(id) >= byDeleted && id.Prefix() != recordPrefix {
				rescues = append(rescues, info)
			}
			inTables[id] = true
		}
	}
	stored := func(info content.Info) bool { return e.packs[info.PackBlobID] != nil }
	for _, info := range e.endangered {
		if stored(info) || inTables[info.ContentID] || slices.ContainsFunc(e.view.allEntries(info.ContentID), stored) {
			rescues = append(rescues, info)
		}
	}
	return rescues
}

// planTidying chooses the small files to remove. Delete has to be final by then.
func (p *Plan) planTidying(e *evidence) {
	p.Tidy = []blob.ID{}
	tidy := func(files []blob.Metadata, due func(blob.Metadata) bool) {
		for _, file := range files {
			if due(file) {
				p.Tidy = append(p.Tidy, file.BlobID)
			}
		}
	}
	// Even a run without waits leaves these to the process that may be using them.
	leftBehind := func(file blob.Metadata) bool { return e.expiry.now.Sub(file.Timestamp) > Grace }
	tidy(e.files.of(probeFile), func(file blob.Metadata) bool { return leftBehind(file) && !slices.Contains(e.probes, file.BlobID) })
	tidy(e.view.condemned.damaged, leftBehind)
	tidy(e.staleMarkers, func(blob.Metadata) bool { return true })
	tidy(e.markers, func(marker blob.Metadata) bool { return e.condemnedLongEnough(marker.BlobID) })
	tidy(e.files.of(rosterFile), func(roster blob.Metadata) bool { return e.catalog.wasMerged(batchOfRoster(roster.BlobID)) })
	for _, note := range e.view.listing.of(replacementFile) {
		i := slices.IndexFunc(e.view.replaced, func(file blob.ID) bool { return replacementOf(file) == note.BlobID })
		switch {
		case i < 0:
			// Its index file is gone, or reads again.
			p.Tidy = append(p.Tidy, note.BlobID)
		case e.isOld(note.Timestamp):
			p.Tidy = append(p.Tidy, e.view.replaced[i])
		}
	}
	for _, run := range e.running {
		if run.sign == dead || run.silence > Grace {
			p.Tidy = append(p.Tidy, run.file)
		}
	}
	p.tidyCondemnations(e)
}

// stays returns the test for a pack that is stored, and that the plan does not delete.
func (p *Plan) stays(e *evidence) func(blob.ID) bool {
	deleting := map[blob.ID]bool{}
	for _, pack := range p.Delete {
		deleting[pack.Name] = true
	}
	return func(pack blob.ID) bool { return e.packs[pack] != nil && !deleting[pack] }
}

// tidyCondemnations removes the condemnations whose packs are gone.
func (p *Plan) tidyCondemnations(e *evidence) {
	notes, stays := e.view.condemned.notes, p.stays(e)
	for _, id := range slices.Sorted(maps.Keys(notes)) {
		inUse := notes[id].Forget && (e.expiry.now.Sub(notes[id].Time) < forgottenMemory || len(p.Index.Rewrite)+len(p.Index.Delete) > 0)
		if !inUse && !slices.ContainsFunc(notes[id].Packs, stays) {
			p.Tidy = append(p.Tidy, id)
		}
	}
}
