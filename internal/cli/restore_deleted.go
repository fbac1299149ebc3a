package cli

import (
	"context"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// warnBeforeRestore warns of a backup that may hold damage. The usual advice to choose
// the last good backup would be wrong with --deleted, which goes back there by itself.
func (a *app) warnBeforeRestore(ctx context.Context, req *restoreRequest, saved engine.Saved) {
	if !req.Deleted {
		a.warnOfRepair(&req.ref, saved)
	}
	alarm, err := a.service.Timeline().Engine.OpenAlarmOn(ctx, saved)
	if err != nil || alarm == nil || !req.Deleted {
		a.warnOfAlarm(ctx, saved)
		return
	}
	a.warn("backup %s %s\n    --deleted brings back only what has vanished, not what was rewritten\n    to go back to the last good backup: %s",
		saved.ID, describeAlarm(saved.ID, *alarm), a.commandToUndo(saved.Backup, *alarm))
}

// describeVanished says what a restore with --deleted has found, and what it leaves out.
func (a *app) describeVanished(req *restoreRequest, plan *service.Transfer) {
	v := plan.Vanished
	if v == nil {
		return
	}
	text := "By " + human.Zoned(plan.Backup.Started) + ", " + describeCounts(v) + " had vanished"
	if !req.Since.IsZero() {
		text += " since " + human.Zoned(req.Since)
	}
	if req.UpToNow && plan.Backup.Started.Before(req.began) {
		text += ". What was deleted later counts after the next backup"
	}
	a.say("%s.", text)
	if leftOut := describeLeftOut(v.LeftOut); leftOut != "" {
		a.say("Left out: %s.", leftOut)
	}
}

func describeCounts(v *timeline.Vanished) string {
	text := human.Plural(len(v.Items)-v.EmptyFolders, "item")
	if v.EmptyFolders > 0 {
		text += " and " + human.Plural(v.EmptyFolders, "empty folder")
	}
	return text
}

func describeLeftOut(c timeline.LeftOut) string {
	var parts []string
	for _, part := range []struct {
		count int64
		why   string
	}{
		{c.Returned, "restored already"},
		{c.Superseded, "whose name another file took"},
		{c.Excluded, "excluded from later backups"},
		{c.InTrash, "that no backup has outside the deleted or junk mail"},
		{c.Ransomed, "that replaced others in a suspicious backup"},
	} {
		if part.count > 0 {
			parts = append(parts, human.Plural(part.count, "item")+" "+part.why)
		}
	}
	return strings.Join(parts, "; ")
}
