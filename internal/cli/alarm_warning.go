package cli

import (
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// warnOfAlarm warns if an open alarm affects a backup, and leads to the last good one.
func (a *app) warnOfAlarm(ctx context.Context, saved engine.Saved) {
	alarm, err := a.service.Timeline().Engine.OpenAlarmOn(ctx, saved)
	switch {
	case err != nil:
		a.warn("cannot tell whether an alarm affects backup %s: %s", saved.ID, err)
	case alarm == nil:
	case alarm.LastGood == "":
		a.warn("backup %s %s\n    no backup from before that is left", saved.ID, describeAlarm(saved.ID, *alarm))
	default:
		a.warn("backup %s %s\n    the last good backup is %s: choose it with --backup %s\n    to go back to it: %s",
			saved.ID, describeAlarm(saved.ID, *alarm), alarm.LastGood, alarm.LastGood, a.commandToUndo(saved.Backup, *alarm))
	}
}

// warnOfRepair is for a backup that became the newest only because a repair took it.
func (a *app) warnOfRepair(ref *backupRef, saved engine.Saved) {
	if saved.PrecedesRepair() && ref.id == "" {
		a.warn("backup %s was taken %s, so it holds whatever had gone wrong by then\n    choose an earlier one with --at or --backup", saved.ID, saved.Name)
	}
}

// describeAlarm completes a sentence about a backup that an alarm affects.
func describeAlarm(backupID string, alarm engine.OpenAlarm) string {
	if backupID == alarm.Backup {
		return "is suspicious, and its alarm has not been cleared: " + alarm.Reason
	}
	if alarm.RaisedLater {
		return fmt.Sprintf("holds some of the changes for which backup %s of %s raised an alarm that has not been cleared: %s", alarm.Backup, human.Minute(alarm.Started), alarm.Reason)
	}
	return fmt.Sprintf("comes after the suspicious backup %s of %s, whose alarm has not been cleared: %s", alarm.Backup, human.Minute(alarm.Started), alarm.Reason)
}

// commandToUndo returns b's resource to its state before an alarm.
func (a *app) commandToUndo(b backup.Backup, alarm engine.OpenAlarm) string {
	b.LastGood = alarm.LastGood
	return a.recoveryCommand(b)
}

// suspectJSON is added to a hit or a version that an alarm casts doubt on.
type suspectJSON struct {
	Alarm    *engine.OpenAlarm `json:"alarm,omitempty"`
	LastGood *goodVersionJSON  `json:"lastGood,omitempty"`
}

type goodVersionJSON struct {
	timeline.Sighting
	Path    string `json:"path"`
	Size    int64  `json:"size"`
	Restore string `json:"restore"`
}

func (a *app) suspectJSON(s *timeline.Suspect) suspectJSON {
	if s == nil {
		return suspectJSON{}
	}
	doc := suspectJSON{Alarm: &s.Alarm}
	if good := s.Good; good != nil {
		doc.LastGood = &goodVersionJSON{good.Sighting, names.UTF8(good.Path), good.Entry.Size, a.suggested.Command(good.Restore)}
	}
	return doc
}
