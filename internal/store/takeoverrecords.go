package store

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// chooseRecords decides which records the repository gets besides those of the chosen state.
// standing says that no earlier time was asked for.
func (t *takeOver) chooseRecords(ctx context.Context, v *view, standing bool) error {
	r, now := t.copy, t.copy.Now()
	head, err := r.catalogOfState(ctx, v, v.copy.state)
	if err != nil {
		return err
	}
	kept, err := r.keptRecords(ctx, v)
	if err != nil {
		return err
	}
	// The index as a whole also has what the original has lost, the backups that were withheld,
	// those of a run that did not end, and any that another program has written.
	whole := t.survey.catalog
	t.carryRecords(head, whole)

	listed, ids := t.chosen.Records(Backup, nil), t.chosen.IDs(Backup)
	list := func(record Record) {
		if !ids[record.ID] {
			ids[record.ID], listed = true, append(listed, record)
			t.added = append(t.added, Addition{Record: record, Totals: Deletion{Backup: record}.totals()})
		}
	}
	others := slices.Concat(head.Records(Backup, nil), backupsOf(head.Deletions(now)))
	for _, k := range slices.Backward(kept) {
		// Nobody deleted what the original has lost, so that is listed again.
		if k.lost && (standing || !k.Time.After(t.plan.Time)) && !t.chosen.isRemoved(&k.Record) {
			list(k.Record)
		}
		others = append(others, k.Record)
	}
	if standing {
		newer, err := t.findNewer(ctx, listed, v.copy.history)
		if err != nil {
			return err
		}
		for _, record := range newer {
			list(record)
		}
	}
	others = newVersions(listed, slices.Concat(others, whole.Records(Backup, nil), backupsOf(whole.Deletions(now))))

	t.roots = slices.Concat(listed, others, t.chosen.Records(deletedKind, nil))
	incomplete, err := t.whole.findIncomplete(ctx, t.survey.files, slices.Concat(listed, others))
	if err != nil {
		return err
	}
	t.plan.Backups, t.plan.Incomplete = len(listed), append(t.plan.Incomplete, briefsOfRecords(incomplete)...)
	named := map[string]bool{}
	for _, erasure := range slices.Concat(head.erasures, whole.erasures) {
		if !named[erasure.id] && slices.ContainsFunc(t.roots, func(r Record) bool { return r.Time.UnixNano() < erasure.Before[r.ID] }) {
			named[erasure.id], t.plan.UndoneErasures = true, append(t.plan.UndoneErasures, erasure.time)
		}
	}
	return t.keepUndeletable(others, ids)
}

// carryRecords adds the holds, the features and the kinds of Carry that the chosen state lacks.
func (t *takeOver) carryRecords(head, whole *Catalog) {
	always := []Kind{featuresKind, HoldKind}
	for _, kind := range slices.Concat(always, t.opts.Carry) {
		if kind == ErasureKind || kind == claimKind || kind == purgeKind {
			continue
		}
		records := head.Records(kind, nil)
		// Records that refer to each other, as those of the log do, are not taken with gaps.
		if slices.Contains(always, kind) || len(whole.Damaged)+len(whole.goneBatches) == 0 {
			records = append(records, whole.Records(kind, nil)...)
		}
		known := t.chosen.IDs(kind)
		for _, record := range records {
			if !known[record.ID] {
				known[record.ID], t.added = true, append(t.added, Addition{Record: record})
			}
		}
	}
}

// findNewer returns the whole backups that are newer than those listed for their resource, and
// that nobody has deleted. The run that sent them did not end, or its state is lost.
func (t *takeOver) findNewer(ctx context.Context, listed []Record, h *copyHistory) ([]Record, error) {
	spreads, deleted := spreadsOf(listed), versionsOf(recordsOf(h.deletedAfter("")))
	newer := t.survey.catalog.Records(Backup, func(r *Record) bool {
		return r.Time.After(spreads[resourceKey(r.Source, r.ResourceID)].newest) && !deleted[versionOf(*r)] && !t.chosen.isRemoved(r)
	})
	incomplete, err := t.whole.findIncomplete(ctx, t.survey.files, newer)
	lacking := versionsOf(incomplete)
	return slices.DeleteFunc(newer, func(r Record) bool { return lacking[versionOf(r)] }), err
}

func backupsOf(deletions []Deletion) (records []Record) {
	for _, d := range deletions {
		records = append(records, d.Backup)
	}
	return records
}

// newVersions returns those of some backups that add to the listed ones, the later version of
// an ID first. What an erasure has left of a listed backup adds nothing.
func newVersions(listed, others []Record) (added []Record) {
	seen, current := versionsOf(listed), map[string]Record{}
	for _, record := range listed {
		current[record.ID] = record
	}
	slices.SortStableFunc(others, func(a, b Record) int { return b.Time.Compare(a.Time) })
	for _, record := range others {
		if same, isListed := current[record.ID]; !seen[versionOf(record)] && (!isListed || record.Time.Before(same.Time)) {
			seen[versionOf(record)], added = true, append(added, record)
		}
	}
	return added
}

// keepUndeletable gives each backup a record that keeps it as a deleted one. It gets a new ID
// if its own is taken, or if an erasure has used it up.
func (t *takeOver) keepUndeletable(backups []Record, taken map[string]bool) error {
	with := map[backupRoot][]Record{}
	for _, d := range t.chosen.AllDeletions() {
		with[versionOf(d.Backup)] = d.With
	}
	for _, record := range backups {
		d := Deletion{Backup: record, With: with[versionOf(record)], Deleted: t.copy.Now(), Until: t.plan.Until}
		if taken[record.ID] || t.chosen.isErased(record.ID, record.Time) {
			var err error
			d.Backup, err = renamed(record)
			if err != nil {
				return err
			}
		}
		keeper, err := d.keeper()
		if err != nil {
			return err
		}
		taken[d.Backup.ID], t.added = true, append(t.added, keeper)
		t.plan.Undeletable = append(t.plan.Undeletable, briefOf(&d.Backup))
	}
	t.plan.Undeletable = SortBriefs(t.plan.Undeletable)
	return nil
}

// renamed leaves alone the fields of the backup that this program does not know.
func renamed(record Record) (_ Record, err error) {
	record.ID, record.Snapshot = NewRecordID(), NewSnapshotID()
	fields := map[string]json.RawMessage{}
	if err := json.Unmarshal(record.Data, &fields); err != nil {
		return record, err
	}
	fields["id"] = json.RawMessage(`"` + record.ID + `"`)
	record.Data, err = json.Marshal(fields)
	return record, err
}

// chosenEntries returns the manifests that the repository begins with.
func (t *takeOver) chosenEntries(ctx context.Context) (entries []*ledgerEntry, err error) {
	readable := *t.chosen
	readable.Damaged = nil
	l, err := t.copy.readLedger(ctx, &readable)
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(l.winners)) {
		entry := l.winners[id]
		// The removals are needed only if a repair may bring back older batches.
		if entry.Deleted && len(t.plan.Damage) > 0 || !t.chosen.isRemoved(&Record{ID: id, Time: entry.Modified}) && entry.Labels.Type != mergeKind && entry.Labels.Type != givenUpKind {
			entries = append(entries, entry)
		}
	}
	manifests, err := t.whole.manifestsOf(t.whole.withDefaults(t.added), nil)
	if err != nil {
		return nil, err
	}
	if len(manifests) == 0 {
		return entries, nil
	}
	packed, err := encodeBatch(manifests)
	if err != nil {
		return nil, err
	}
	added, err := decodeEntries(packed, interner[labels]{})
	return append(entries, added...), err
}

// oldBatches returns the batches that the new ones replace. One of the chosen state that
// cannot be read stays, for a repair to name.
func (t *takeOver) oldBatches(ctx context.Context) (ids []content.ID, err error) {
	s := t.survey
	err = s.view.each(ctx, index.PrefixRange(recordPrefix), func(info content.Info) error {
		if (!info.Deleted || s.files.has(info.PackBlobID)) && !t.cannotRead(info.ContentID) {
			ids = append(ids, info.ContentID)
		}
		return nil
	})
	return ids, err
}

func (t *takeOver) cannotRead(batch content.ID) bool {
	return !t.chosen.givenUp[batch] && slices.ContainsFunc(t.chosen.unreadable, func(info content.Info) bool { return info.ContentID == batch })
}

// replaceRecords commits the repository's records as merged batches, and returns their rosters.
func (t *takeOver) replaceRecords(ctx context.Context) (map[content.ID][]Brief, error) {
	entries, err := t.chosenEntries(ctx)
	if err != nil {
		return nil, err
	}
	replaced, err := t.oldBatches(ctx)
	if err != nil {
		return nil, err
	}
	rosters := map[content.ID][]Brief{}
	return rosters, t.whole.transact(ctx, func(ctx context.Context, commit *transaction) error {
		for first := true; first || len(entries) > 0; first = false {
			some := entries[:min(len(entries), manifestsPerBatch)]
			copies, briefs, err := commit.storeMerged(ctx, some, replaced)
			if err != nil {
				return err
			}
			rosters[copies[0].ContentID], entries, replaced = briefs, entries[len(some):], nil
		}
		return commit.uploadAndRefresh(ctx)
	})
}

// correctIndex returns the entries that make the sum of all index files fit the packs: the
// index offers what the backups need, offers nothing that the place lacks, and explains
// every pack.
func (t *takeOver) correctIndex(ctx context.Context) (entries []content.Info, err error) {
	s, now := t.survey, t.whole.Now()
	var mu sync.Mutex
	needed := map[uint64]bool{}
	// The plan has named the backups with damage.
	_, err = t.whole.newReachWalker(func(_ context.Context, id content.ID) error {
		mu.Lock()
		defer mu.Unlock()
		needed[shortHash(id)] = true
		return nil
	}).walk(ctx, rootsOf(t.roots...))
	if err != nil {
		return nil, err
	}
	inUse := map[blob.ID]bool{}
	err = s.view.each(ctx, index.AllIDs, func(info content.Info) error {
		id := info.ContentID
		if !info.Deleted {
			inUse[info.PackBlobID] = true
		}
		if id.Prefix() == recordPrefix {
			if !info.Deleted && !t.cannotRead(id) {
				entries = append(entries, markOf(info, now))
			}
			return nil
		}
		if !info.Deleted && s.files.holds(info) || info.Deleted && !needed[shortHash(id)] {
			return nil
		}
		places := s.view.allEntries(id)
		if i := slices.IndexFunc(places, s.files.holds); i >= 0 {
			places[i].Deleted, places[i].TimestampSeconds = false, timestampAfter(info, now)
			entries = append(entries, places[i])
			return nil
		}
		if info.Deleted {
			return nil
		}
		// A partial pack has most of its contents.
		_, err := t.whole.readStored(ctx, info)
		if errors.Is(err, ErrDamaged) {
			entries = append(entries, markOf(info, now))
		}
		return ignoreDamage(err)
	})
	if err != nil || len(t.chosen.view.damaged) > 0 {
		// With a damaged index, the packs that it does not name are for a repair to read.
		return entries, err
	}
	// The survey has passed over the packs that a condemnation explains, and the condemnations
	// will go. It has also passed over those that only a mark names. After an erasure, the
	// original's index may have forgotten all of such a pack but the mark of a batch.
	unused := slices.DeleteFunc(s.sortedPacks(), func(pack *packState) bool { return inUse[pack.BlobID] })
	if err := t.whole.readTables(ctx, unused); err != nil {
		return nil, err
	}
	for _, pack := range s.sortedPacks() {
		for _, info := range s.unknownIn(pack) {
			if needed[shortHash(info.ContentID)] && info.ContentID.Prefix() != recordPrefix {
				entries = append(entries, info)
			} else {
				// The mark keeps its table's time, so that any entry which lands later beats it.
				info.Deleted = true
				entries = append(entries, info)
			}
		}
	}
	return entries, nil
}
