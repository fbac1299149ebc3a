package store

import (
	"encoding/json"
	"slices"
	"time"
)

// DeletedBackup is a Deletion without its records, for those who go through all of them.
type DeletedBackup struct {
	Brief
	Until time.Time
	size  backupSize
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
	keepers := c.find(func(r *Record) bool { return r.Kind == deletedKind })
	all := make([]DeletedBackup, len(keepers))
	eachWhole(keepers, func(i int, keeper Record) {
		var d struct {
			Backup struct {
				ID   string      `json:"id"`
				Time time.Time   `json:"time"`
				Data sizedBackup `json:"data"`
			} `json:"backup"`
			Until time.Time `json:"until"`
		}
		// Verification reports a record that cannot be read.
		_ = json.Unmarshal(keeper.Data, &d)
		if c.canUndelete(&keeper, d.Backup.ID, d.Until, now) {
			all[i] = DeletedBackup{briefOf(&keeper), d.Until, d.Backup.Data.Stats}
			all[i].ID, all[i].Started = d.Backup.ID, d.Backup.Time
		}
	})
	// Of two keepers of one backup, the later counts.
	list, places := all[:0], make(map[string]int, len(all))
	for _, found := range all {
		if i, seen := places[found.ID]; seen {
			list[i] = found
		} else {
			places[found.ID], list = len(list), append(list, found)
		}
	}
	listed := c.IDs(Backup)
	list = slices.DeleteFunc(list, func(d DeletedBackup) bool { return d.ID == "" || listed[d.ID] })
	slices.SortStableFunc(list, func(a, b DeletedBackup) int { return a.Started.Compare(b.Started) })
	return list
}
