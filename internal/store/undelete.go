package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// deletedKind is the kind of record that keeps a deleted backup's data until
// its time is up. Its data is a Deletion.
const deletedKind Kind = "tidemark-deleted"

// Deletion is a backup that was deleted and can be brought back.
type Deletion struct {
	Backup Record `json:"backup"`
	// With has the records that are about the backup, and go and return with it.
	With    []Record  `json:"with,omitempty"`
	Deleted time.Time `json:"deleted"`
	// Until is zero if there was no undelete period.
	Until time.Time `json:"until"`

	// keptBy are the records that keep it. Two machines may each have written one.
	keptBy []Record
	// erasures is ErasuresOf its resource in the catalog that it was read from.
	erasures int
}

// AllDeletions also returns the deleted backups whose time is up, and whose records
// maintenance has not dropped yet.
func (c *Catalog) AllDeletions() []Deletion { return c.Deletions(time.Time{}) }

// Deletions returns the backups that can be undeleted at a time, oldest first. Under a
// hold, their time is never up.
func (c *Catalog) Deletions(now time.Time) []Deletion {
	var list []Deletion
	places := map[string]int{}
	for _, keeper := range c.Records(deletedKind, nil) {
		var d Deletion
		if quickjson.Unmarshal(keeper.Data, &d) != nil || !c.canUndelete(&keeper, d.Backup.ID, d.Until, now) {
			continue
		}
		i, seen := places[d.Backup.ID]
		if !seen {
			i, places[d.Backup.ID], list = len(list), len(list), append(list, d)
		}
		d.keptBy, d.erasures = append(list[i].keptBy, keeper), c.ErasuresOf(keeper.Source, keeper.ResourceID)
		list[i] = d
	}
	for _, record := range c.Records(Backup, func(r *Record) bool { _, deleted := places[r.ID]; return deleted }) {
		list[places[record.ID]].keptBy = nil
	}
	list = slices.DeleteFunc(list, func(d Deletion) bool { return d.keptBy == nil })
	slices.SortStableFunc(list, func(a, b Deletion) int { return a.Backup.Time.Compare(b.Backup.Time) })
	return list
}

func (c *Catalog) canUndelete(keeper *Record, backupID string, until, now time.Time) bool {
	return !now.After(until) || len(c.HoldsOn(keeper)) > 0 || c.undeleting[backupID]
}

// keeper returns a new record that keeps the deleted backup.
func (d Deletion) keeper() (Addition, error) {
	data, err := json.Marshal(d)
	b := d.Backup
	return Addition{Record: Record{ID: NewRecordID(), Kind: deletedKind, Source: b.Source, ResourceID: b.ResourceID, Resource: b.Resource, Root: b.Root, Data: data}}, err
}

// totals are what plain kopia shows of the backup.
func (d Deletion) totals() backup.Totals {
	var model backup.Backup
	_ = json.Unmarshal(d.Backup.Data, &model) // Verification reports a record that cannot be read.
	return model.Stats.Totals
}

// Delete removes backups, all or none, unless one is under a hold. The caller fills in
// Backup and With. For as long as keepFor, their data stays and Undelete can bring them back.
func (r *Repo) Delete(ctx context.Context, deletions []Deletion, keepFor time.Duration) error {
	catalog, err := r.Catalog(ctx)
	if err != nil {
		return err
	}
	var (
		add    []Addition
		remove []Record
	)
	for _, d := range deletions {
		remove = append(append(remove, d.Backup), d.With...)
		// Even without an undelete period there is a record, whose time is up from the
		// start. It saves the backup if a hold lands between this commit's check and its end.
		d.Deleted, d.Until = r.Now(), time.Time{}
		if keepFor > 0 {
			d.Until = d.Deleted.Add(keepFor)
		}
		keeper, err := d.keeper()
		if err != nil {
			return err
		}
		keeper.ofOldBackup, keeper.Erasures = true, catalog.ErasuresOf(keeper.Source, keeper.ResourceID)
		add = append(add, keeper)
	}
	if err := r.Commit(ctx, add, remove); err != nil || len(deletions) == 0 {
		return err
	}
	return r.confirmDeleted(ctx, deletions)
}

// confirmDeleted looks for a hold or an erasure that landed after a deletion's last check.
// After a hold it undeletes all of the backups.
func (r *Repo) confirmDeleted(ctx context.Context, deletions []Deletion) error {
	catalog, err := r.Catalog(ctx)
	if err != nil {
		return err
	}
	chosen, listed := map[string]bool{}, catalog.IDs(Backup)
	var held, replaced error
	for _, d := range deletions {
		chosen[d.Backup.ID] = true
		if held == nil && len(catalog.HoldsOn(&d.Backup)) > 0 {
			held = catalog.CheckNotHeld(d.Backup)
		}
		if listed[d.Backup.ID] && catalog.isErased(d.Backup.ID, d.Backup.Time) {
			replaced = fmt.Errorf("backup %s was not deleted: %w\nrun the command again", d.Backup.ID, ErrChangedMeanwhile)
		}
	}
	if held == nil {
		return replaced
	}
	var add []Addition
	for _, d := range catalog.AllDeletions() {
		if chosen[d.Backup.ID] {
			add = append(add, catalog.undeletion(d, d.totals())...)
		}
	}
	if err := r.Commit(ctx, add, nil); err != nil {
		return fmt.Errorf("a hold began during the deletion. It keeps its backups among the deleted ones, but undeleting them failed: %w", err)
	}
	return held
}

// undeletion returns the records that bring a backup back.
func (c *Catalog) undeletion(d Deletion, totals backup.Totals) (add []Addition) {
	for _, record := range slices.Concat([]Record{d.Backup}, d.With) {
		// The removal may have been merged away, and may yet be written again.
		removal := justAfter(record.Time)
		if c.removed[record.ID].After(removal) {
			removal = c.removed[record.ID]
		}
		record.Time = justAfter(removal)
		add = append(add, Addition{Record: record})
	}
	add[0].Totals, add[0].Replaces = totals, d.keptBy
	add[0].ofOldBackup, add[0].Erasures = true, d.erasures
	return add
}

// Undelete brings a backup back under its ID, once it has found all its packs.
func (r *Repo) Undelete(ctx context.Context, d Deletion, totals backup.Totals) error {
	return r.undelete(ctx, d, totals, false)
}

func (r *Repo) undelete(ctx context.Context, d Deletion, totals backup.Totals, evenIfDamaged bool) error {
	notErased := func(c *Catalog) error {
		if c.isErased(d.Backup.ID, d.Backup.Time) {
			return fmt.Errorf("backup %s was not brought back: %w\nrun the command again", d.Backup.ID, ErrChangedMeanwhile)
		}
		return nil
	}
	catalog, err := r.Catalog(ctx)
	if err != nil {
		return err
	}
	add := catalog.undeletion(d, totals)
	add[0].evenIfDamaged = evenIfDamaged
	err = r.commit(ctx, change{add: add, access: Write, check: notErased})
	if refused, ok := errors.AsType[Refused](err); ok {
		return fmt.Errorf("backup %s cannot be brought back: %w", d.Backup.ID, refused)
	} else if err != nil {
		return err
	}
	catalog, err = r.Catalog(ctx)
	if err != nil {
		return err
	}
	return notErased(catalog)
}

// DropOverriddenRemovals merges away the removals that Undelete has overridden. The first
// release lets a removal win whatever its time, so it would not list the backup, and its
// maintenance would free it. If this fails, the next maintenance does the same.
func (r *Repo) DropOverriddenRemovals(ctx context.Context) error {
	direct, err := r.Uncached(ctx)
	if err != nil {
		return err
	}
	defer direct.Close(ctx)
	if err := direct.mergeRecordsNow(ctx, nil); err != nil {
		return err
	}
	return r.Refresh(ctx)
}
