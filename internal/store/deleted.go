package store

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
)

// DeletedBackup is a Deletion without its records, for those who go through all of them.
type DeletedBackup struct {
	Brief
	Until time.Time
	size  backupSize
	// kept is the time of its keeper. Of two keepers of one backup, the later counts.
	kept time.Time
}

// backupSize is the part of a backup's Stats from which garbage is estimated.
type backupSize struct {
	Bytes      int64 `json:"bytes"`
	AddedBytes int64 `json:"addedBytes"`
}

type sizedBackup struct {
	Stats backupSize `json:"stats"`
}

// DeletedBackups names the backups that Deletions returns, in far less memory. It is for
// reports and estimates: it does not check that a whole Deletion can be read.
func (c *Catalog) DeletedBackups(now time.Time) []DeletedBackup {
	var list []DeletedBackup
	places, owners := map[string]int{}, map[Brief]Brief{}
	c.each(deletedKind, func(keeper *Record) {
		var d struct {
			Backup struct {
				ID   string      `json:"id"`
				Time time.Time   `json:"time"`
				Data sizedBackup `json:"data"`
			} `json:"backup"`
			Until time.Time `json:"until"`
		}
		// Verification reports a record that cannot be read.
		_ = quickjson.Unmarshal(keeper.Data, &d)
		if c.isRemoved(keeper) || !c.canUndelete(keeper, d.Backup.ID, d.Until, now) {
			return
		}
		// The names are copied once for each resource, so that no shelf stays in memory.
		owner, known := owners[Brief{Source: keeper.Source, Resource: keeper.Resource, ResourceID: keeper.ResourceID}]
		if !known {
			owner = Brief{Source: strings.Clone(keeper.Source), Resource: strings.Clone(keeper.Resource), ResourceID: strings.Clone(keeper.ResourceID)}
			owners[owner] = owner
		}
		found := DeletedBackup{owner, d.Until, d.Backup.Data.Stats, keeper.Time}
		found.ID, found.Started = d.Backup.ID, d.Backup.Time
		switch i, seen := places[found.ID]; {
		case !seen:
			places[found.ID], list = len(list), append(list, found)
		case found.kept.After(list[i].kept):
			list[i] = found
		}
	})
	listed := c.IDs(Backup)
	list = slices.DeleteFunc(list, func(d DeletedBackup) bool { return d.ID == "" || listed[d.ID] })
	slices.SortFunc(list, func(a, b DeletedBackup) int { return cmp.Or(a.Started.Compare(b.Started), strings.Compare(a.ID, b.ID)) })
	return list
}
