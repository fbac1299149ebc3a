package engine

import (
	"encoding/json"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// storedBackup is a backup's record. The watch is no part of the public model.
type storedBackup struct {
	backup.Backup
	Watch watch `json:"watch,omitzero"`
}

// watch is what the alarm hands on from each backup to the next. So it needs none of the
// backups in between, which may have been pruned.
type watch struct {
	// Windows are those that are still open, oldest first.
	Windows []window `json:"windows,omitempty"`
	// Alarm is the ID of a backup whose alarm is open. It stands for all that follows, so
	// there are no windows meanwhile.
	Alarm string `json:"alarm,omitempty"`
	// Erasures counts those of the resource. The windows end with another one, since
	// what it took out of the backups would look deleted.
	Erasures int `json:"erasures,omitempty"`
}

// watchOf returns none for a record that cannot be read, so the windows begin anew.
func watchOf(b Saved) watch {
	var stored struct {
		Watch watch `json:"watch"`
	}
	if json.Unmarshal(b.Record.Data, &stored) != nil {
		return watch{}
	}
	return stored.Watch
}

// window is the time since one backup, its start. The harm within it is the difference
// between that backup and the newest. So an item counts once however often it is saved,
// and one that came and went does not count.
type window struct {
	// Root, Started and Items are those of the start. A pruned start can still be
	// read by its root for as long as it can be undeleted.
	Root    store.ObjectID `json:"root"`
	Started time.Time      `json:"started"`
	Items   int64          `json:"items"`
	// Ends is a day after the start was last known to be current, in Unix seconds.
	Ends int64 `json:"ends"`
	// Disturbed and Retyped are the most harm that there can be: what the last comparison
	// found, and the worst case of each backup since. Trees are compared only when that
	// passes the limits.
	Disturbed int64 `json:"disturbed,omitempty"`
	Retyped   int64 `json:"retyped,omitempty"`
}
