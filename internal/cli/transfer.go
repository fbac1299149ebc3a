package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type transferJSON struct {
	Source      string        `json:"source"`
	Resource    string        `json:"resource"`
	ResourceID  string        `json:"resourceId,omitempty"`
	Tenant      string        `json:"tenant,omitempty"`
	Host        string        `json:"host,omitempty"`
	Status      backup.Status `json:"status"`
	Backup      string        `json:"backup"`
	Destination string        `json:"destination"`
	DryRun      bool          `json:"dryRun"`
	engine.Report
	Alarm *engine.OpenAlarm `json:"alarm,omitempty"`
	// LeftOut is there with --deleted.
	LeftOut *timeline.LeftOut `json:"leftOut,omitempty"`
	// Items is the plan of a dry run.
	Items []plannedJSON `json:"items,omitempty"`
}

type plannedJSON struct {
	Path    string        `json:"path"`
	Action  source.Action `json:"action"`
	Differs bool          `json:"differs,omitempty"`
	// Backup is the one that a vanished item comes from.
	Backup string `json:"backup,omitempty"`
}

func (a *app) transferDocument(plan *service.Transfer, done service.Transferred) transferJSON {
	b := plan.Backup
	doc := transferJSON{
		Source: b.Source, Resource: names.UTF8(b.Resource), ResourceID: b.ResourceID, Tenant: b.Tenant, Host: b.Host, Status: done.Status(),
		Backup: b.ID, Destination: plan.Destination, DryRun: plan.DryRun, Report: done.Report, Alarm: done.Alarm,
	}
	if plan.Vanished != nil {
		doc.LeftOut = &plan.Vanished.LeftOut
	}
	for _, item := range done.Planned {
		doc.Items = append(doc.Items, plannedJSON{names.UTF8(item.Path), item.Action, item.Differs, item.Backup})
	}
	if plan.Notice != "" {
		doc.Warnings = append(doc.Warnings, backup.Problem{Message: plan.Notice})
	}
	doc.Warnings = append(doc.Warnings, alarmWarning(b.ID, done.Alarm)...)
	if done.Skipped {
		doc.Warnings = append(doc.Warnings, a.stopProblem(b.Backup, done.Err, true))
	} else if done.Err != nil {
		doc.Errors = append(doc.Errors, a.stopProblem(b.Backup, done.Err, false))
	}
	return doc
}

// alarmWarning is for a script that reads a document's warnings, and knows nothing of its alarm.
func alarmWarning(backupID string, alarm *engine.OpenAlarm) []backup.Problem {
	if alarm == nil {
		return nil
	}
	text := "backup " + backupID + " " + describeAlarm(backupID, *alarm)
	if alarm.LastGood != "" {
		text += "\nthe last good backup is " + alarm.LastGood
	}
	return []backup.Problem{{Message: text}}
}

// transfer applies a restore or an export. where is its destination as the user
// reads it, and streaming says that standard output carries the content itself.
func (a *app) transfer(ctx context.Context, plan *service.Transfer, verb, where string, streaming bool) error {
	done := a.service.ApplyTransfer(ctx, plan)
	if !a.json {
		a.printPlanned("", done.Planned)
	}
	a.problems("", done.Errors, done.Warnings)
	a.warnOfDiffering("", done.Report)
	switch summary := summarizeTransfer(plan, done, verb, where); {
	case a.json:
		if err := a.printJSON(a.transferDocument(plan, done)); err != nil {
			return errors.Join(done.Err, err)
		}
	case a.quiet || !done.Left:
	case streaming:
		a.say("%s", summary)
	default:
		a.printf("%s\n", summary)
	}
	if advice := a.shutdown.advice.Load(); advice != nil && done.Code == outcome.Failed && done.Err != nil && done.Left && ctx.Err() == nil {
		done.Err = fmt.Errorf("%w\nonce that is mended, carry on with: %s", done.Err, string(*advice))
	}
	return done.Code.Or(explainNoMatch(done.Err, plan.Backup))
}

func (a *app) printPlanned(indent string, items []service.Planned) {
	page := pageOf(os.Stdout)
	for _, item := range items {
		var remark string
		if item.Backup != "" {
			remark = "  (from backup " + item.Backup + ")"
		}
		a.printStep(page, fmt.Sprintf("%swould be %-8s  ", indent, item.Action), item.Path+remark)
	}
}

// differingShown is how many of the items that were kept although they differ are named.
const differingShown = 50

func (a *app) warnOfDiffering(about string, r engine.Report) {
	if r.Differs == 0 {
		return
	}
	text := names.Printable(about) + "skipped " + human.Plural(r.Differs, "item") + " that the backup has in another version:"
	for _, path := range r.Differing[:min(r.Differs, differingShown)] {
		text += "\n  " + names.Printable(path)
	}
	if more := r.Differs - differingShown; more > 0 {
		text += "\n  and " + human.Number(more) + " more, which --json lists"
	}
	a.warn("%s", lines(text+"\nto replace what differs, add --collisions update; to have both versions, --collisions copy"))
}

func summarizeTransfer(plan *service.Transfer, done service.Transferred, verb, where string) string {
	r := done.Report
	written := fmt.Sprintf("%s (%s) to %s", human.Plural(r.Written(), "item"), human.Bytes(r.Bytes), where)
	text := fmt.Sprintf("%s %s in %s", verb, written, human.Duration(done.Took))
	switch {
	case plan.IsEmpty() && len(r.Errors) > 0:
		text = "Nothing was restored"
	case plan.IsEmpty():
		text = "Nothing to restore: nothing has vanished from " + plan.Backup.Resource
	case plan.DryRun:
		text = "Dry run, nothing was changed. It would write " + written
	}
	for _, part := range []struct {
		count int64
		what  string
	}{
		{r.Replaced, "replaced"}, {r.Copied, "under a new name"}, {r.Moved, "moved back"},
		{r.Skipped - r.Differs, "skipped"}, {r.Differs, "skipped and different"},
	} {
		if part.count > 0 {
			text += fmt.Sprintf("; %d %s", part.count, part.what)
		}
	}
	if len(r.Errors) > 0 {
		text += "; " + human.Plural(len(r.Errors), "error")
	}
	return text
}
