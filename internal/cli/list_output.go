package cli

import (
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// listedJSON is an element of `backup list --json`.
type listedJSON struct {
	backup.Backup
	// OpenAlarm affects this backup. It may have been raised by another one.
	OpenAlarm *engine.OpenAlarm `json:"openAlarm,omitempty"`
	// Holds has the names of the holds that keep it.
	Holds []string `json:"holds,omitempty"`
}

func pointOfBackup(b engine.Saved) point {
	return point{series: [2]string{b.Source, b.ResourceID}, at: b.Record.Time, state: string(b.Status)}
}

// printBackups takes all backups of some resources, and prints those of a period.
func (a *app) printBackups(all []engine.Saved, p period) error {
	alarms, list := engine.OpenAlarmsIn(all), narrow(p, all, pointOfBackup)
	if len(list) == 0 && len(all) > 0 {
		a.say("No backup is from that time. They are from %s to %s.", human.Time(all[0].Started), human.Zoned(all[len(all)-1].Started))
	}
	if a.json {
		listed := make([]listedJSON, len(list))
		for i, b := range list {
			listed[i] = listedJSON{b.Backup, alarms[b.ID], b.Holds}
		}
		return a.printJSON(listed)
	}
	if len(list) == 0 {
		return nil
	}
	lastGood := map[string]bool{}
	for _, alarm := range alarms {
		lastGood[alarm.LastGood] = true
	}
	groups, foldedBy := foldFor(a, p, list, func(b engine.Saved) point {
		at := pointOfBackup(b)
		at.state += "\n" + b.Name
		at.alone = b.Suspicious || b.ClearedAlarm != "" || lastGood[b.ID]
		return at
	})
	// Whoever looks for a moment among many backups needs to see what happened in each.
	searching := foldedBy != "" || p != period{} || a.folds() && crowded(all, pointOfBackup)
	current := map[[2]string]string{}
	for _, b := range list {
		if at := pointOfBackup(b); !at.at.After(p.at) {
			current[at.series] = b.ID
		}
	}

	t := a.table("ID", "STARTED", "SOURCE", "RESOURCE", "STATUS", "ITEMS", "SIZE", "ADDED", "NOTE")
	for _, group := range groups {
		b := group[len(group)-1]
		notes, added := backupNotes(b, alarms[b.ID]), int64(0)
		for _, member := range group {
			added += member.Stats.AddedBytes
		}
		if searching {
			notes = append([]string{changesOf(group)}, notes...)
		}
		if searching && lastGood[b.ID] {
			notes = append(notes, "LAST GOOD")
		}
		if current[pointOfBackup(b).series] == b.ID {
			notes = append(notes, "--at takes this one")
		}
		t.row(b.ID, human.Time(b.Started), b.Source, a.labelCell(b.Resource, b.ResourceID), string(b.Status), human.Number(b.Stats.Items),
			human.Bytes(b.Stats.Bytes), human.Bytes(added), strings.Join(notes, "; "))
		if b.Suspicious {
			t.below("to go back: " + a.recoveryCommand(b.Backup))
		}
	}
	defer a.sayFolded("backup list", len(list), "backup", foldedBy)
	return t.end()
}

// changesOf sums up what some backups of a resource found.
func changesOf(group []engine.Saved) string {
	var sum timeline.Tally
	for _, b := range group {
		sum.Add(timeline.TallyOf(b.Backup))
	}
	switch {
	case len(group) > 1:
		return fmt.Sprintf("%s: %s", lastOf(len(group), group[0].Started), sum)
	case group[0].Base == "":
		return "first backup"
	}
	return sum.String()
}

func backupNotes(b engine.Saved, alarm *engine.OpenAlarm) (notes []string) {
	if b.Name != "" {
		notes = append(notes, b.Name)
	}
	if len(b.Holds) > 0 {
		notes = append(notes, "under "+store.DescribeHolds(b.Holds))
	}
	if b.Status == backup.Partial {
		notes = append(notes, human.Plural(max(b.Stats.Failed, int64(len(b.Errors))), "error"))
	}
	if b.Status == backup.Complete && b.Stats.Failed > 0 {
		notes = append(notes, human.Number(b.Stats.Failed)+" accepted")
	}
	switch {
	case b.Suspicious:
		notes = append(notes, "SUSPICIOUS: "+b.Alarm)
	case alarm == nil:
	case alarm.RaisedLater:
		notes = append(notes, "leads up to the open alarm on "+alarm.Backup)
	default:
		notes = append(notes, "after the open alarm on "+alarm.Backup)
	}
	if b.ClearedAlarm != "" {
		notes = append(notes, "suspicious, alarm cleared: "+b.ClearedAlarm)
	}
	return notes
}
