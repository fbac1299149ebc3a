package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type transferJSON struct {
	Backup      string `json:"backup"`
	Destination string `json:"destination"`
	DryRun      bool   `json:"dryRun"`
	engine.Report
	// Items is the plan of a dry run.
	Items []plannedJSON `json:"items,omitempty"`
}

type plannedJSON struct {
	Path   string        `json:"path"`
	Action source.Action `json:"action"`
}

// transfer applies a restore or an export. where is its destination as the user
// reads it, and streaming says that standard output carries the content itself.
func (a *app) transfer(ctx context.Context, plan *service.Transfer, verb, where string, streaming bool) error {
	doc, started := transferJSON{Backup: plan.Backup.ID, Destination: plan.Destination, DryRun: plan.DryRun}, time.Now()
	done := a.service.ApplyTransfer(ctx, plan, func(path string, action source.Action) {
		switch {
		case !plan.DryRun:
			a.log.Debug("item done", "path", path, "action", action)
		case a.json:
			doc.Items = append(doc.Items, plannedJSON{names.UTF8(path), action})
		default:
			a.printf("would be %-8s  %s\n", string(action), path)
		}
	})
	a.problems("", done.Errors, done.Warnings)
	a.warnOfDiffering(done.Report)
	summary := summarizeTransfer(done.Report, plan.DryRun, verb, where, time.Since(started))
	switch {
	case a.json:
		doc.Report = done.Report
		if done.Err != nil {
			doc.Errors = append(doc.Errors, backup.Problem{Message: a.explain(done.Err)})
		}
		if err := a.printJSON(doc); err != nil {
			return errors.Join(done.Err, err)
		}
	case a.quiet || !done.Left:
	case streaming:
		a.say("%s", summary)
	default:
		a.printf("%s\n", summary)
	}
	return done.Code.Or(explainNoMatch(done.Err, plan.Backup))
}

// differingShown is how many of the items that were kept although they differ are named.
const differingShown = 50

func (a *app) warnOfDiffering(r engine.Report) {
	if r.Differs == 0 {
		return
	}
	text := "skipped " + human.Plural(r.Differs, "item") + " that the backup has in another version:"
	for _, path := range r.Differing[:min(r.Differs, differingShown)] {
		text += "\n  " + names.Printable(path)
	}
	if more := r.Differs - differingShown; more > 0 {
		text += "\n  and " + human.Number(more) + " more, which --json lists"
	}
	a.warn("%s", lines(text+"\nto replace what differs, add --collisions update; to have both versions, --collisions copy"))
}

func summarizeTransfer(r engine.Report, dryRun bool, verb, where string, took time.Duration) string {
	written := fmt.Sprintf("%s (%s) to %s", human.Plural(r.Written(), "item"), human.Bytes(r.Bytes), where)
	text := fmt.Sprintf("%s %s in %s", verb, written, human.Duration(took))
	if dryRun {
		text = "Dry run, nothing was changed. It would write " + written
	}
	for _, part := range []struct {
		count int64
		what  string
	}{{r.Replaced, "replaced"}, {r.Copied, "under a new name"}, {r.Moved, "moved back"}, {r.Skipped - r.Differs, "skipped"}, {r.Differs, "skipped and different"}} {
		if part.count > 0 {
			text += fmt.Sprintf("; %d %s", part.count, part.what)
		}
	}
	if len(r.Errors) > 0 {
		text += "; " + human.Plural(len(r.Errors), "error")
	}
	return text
}
