package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// stepsShown is how much of a plan is listed before the question.
const stepsShown = 30

var stepWords = []struct {
	action        driver.Action
	planned, done string
}{
	{driver.Overwrite, "to overwrite", "overwritten"},
	{driver.Move, "to move back", "moved back"},
	{driver.Recreate, "to bring back", "brought back"},
	{driver.Redate, "to redate", "redated"},
	{driver.Reflag, "to reflag", "reflagged"},
	{driver.Restrict, "to make private again", "made private again"},
	{driver.CheckIn, "to check in", "checked in"},
	{driver.SetAside, "to set aside", "set aside"},
}

func describeSteps(steps []*driver.Step, done bool) string {
	counts, bytes := map[driver.Action]int64{}, int64(0)
	for _, s := range steps {
		counts[s.Action]++
		bytes += s.Bytes
	}
	var parts []string
	for _, words := range stepWords {
		word := words.planned
		if done {
			word = words.done
		}
		if n := counts[words.action]; n > 0 {
			parts = append(parts, human.Number(n)+" "+word)
		}
	}
	if done {
		return fmt.Sprintf("%s; uploaded %s", strings.Join(parts, ", "), human.Bytes(bytes))
	}
	return fmt.Sprintf("%s; %s to upload", strings.Join(parts, ", "), human.Bytes(bytes))
}

func setsAside(steps []*driver.Step) bool {
	return slices.ContainsFunc(steps, func(s *driver.Step) bool { return s.Action == driver.SetAside || s.SetsAside })
}

func (a *app) showPlan(req *rollbackRequest, r *service.Rollback) {
	about := r.Source + " " + r.Resource
	defer a.flush()
	if r.Err != nil {
		errs, warnings := a.rollbackProblems(req, r)
		a.problems(about, errs, warnings)
		return
	}
	steps, page := r.Plan.Steps, pageOf(os.Stdout)
	switch {
	case a.json || a.quiet && a.yes && !req.dryRun:
	case len(steps) == 0:
		a.printf("%s: there is nothing to roll back to reach backup %s\n", about, r.Goal.ID)
		if r.Cause != nil && r.Status() == backup.Complete {
			a.adviseToClear(r)
		}
	default:
		a.printf("%s: %s\n", about, describeSteps(steps, false))
		for i, s := range steps {
			if i == stepsShown && !req.dryRun {
				a.printf("  and %s more, which --dry-run lists\n", human.Number(int64(len(steps)-i)))
				break
			}
			a.printStep(page, fmt.Sprintf("  %-9s  ", s.Action), describeMove(s.From, s.Path, s.Folder))
		}
		if setsAside(steps) {
			a.printf("  What is set aside goes to the folder \"%s\".\n", r.Plan.Aside)
		}
	}
	a.flush()
	a.problems(about, r.Plan.Errors, r.Plan.Warnings)
}

func (a *app) showOutcome(req *rollbackRequest, r *service.Rollback) {
	about := r.Source + " " + r.Resource
	a.problems(about, r.Errors, r.Warnings)
	if r.Err != nil && !errors.Is(r.Err, errInterrupted) {
		a.problems(about, []backup.Problem{{Message: a.explain(r.Err)}}, nil)
	}
	if a.json || a.quiet && r.Status() == backup.Complete {
		return
	}
	done := r.Done()
	text := describeSteps(done, true)
	if len(done) == 0 {
		// A step that failed may have been taken in part.
		text = "no step was completed"
	}
	if left := len(r.Plan.Steps) - len(done); left > 0 {
		text += "; " + human.Plural(left, "step") + " not done"
	}
	a.printf("%s: %s, %s\n", about, string(r.Status()), text)
	if len(done) > 0 {
		a.printf("  to undo it: %s\n", req.commandFor(r.Source, r.Before.ID))
	}
	if r.Cause != nil && r.Status() == backup.Complete {
		a.adviseToClear(r)
	}
	a.flush()
}

func (a *app) rollbackProblems(req *rollbackRequest, r *service.Rollback) (errs, warnings []backup.Problem) {
	errs, warnings = []backup.Problem{}, []backup.Problem{}
	if r.Plan != nil {
		errs = append(append(errs, r.Plan.Errors...), r.Errors...)
		warnings = append(append(warnings, r.Plan.Warnings...), r.Warnings...)
	}
	if r.Err == nil {
		return errs, warnings
	}
	problem := a.stopProblem(r.Goal.Backup, r.Err, r.Skipped)
	switch {
	case errors.Is(r.Err, service.ErrRolledBack):
		problem.Message = describeRolledBack(req, r)
	case errors.Is(r.Err, service.ErrNoRollback):
		problem.Message += "\nto get its last good backup: " + a.commandToUndo(r.Goal.Backup, *r.Cause)
	case errors.Is(r.Err, service.ErrNoGoodBackup):
		problem.Message += "\nto see whether one can be undeleted: tidemark backup list " + r.Source + " --deleted"
	}
	if r.Skipped {
		return errs, append(warnings, problem)
	}
	return append(errs, problem), warnings
}

// rollbackJSON is an element of `rollback --json`.
type rollbackJSON struct {
	Source     string        `json:"source"`
	Resource   string        `json:"resource"`
	ResourceID string        `json:"resourceId,omitempty"`
	Status     backup.Status `json:"status"`
	DryRun     bool          `json:"dryRun"`
	// Backup is the one that it goes back to, and UndoBackup the one taken first.
	Backup     string `json:"backup,omitempty"`
	UndoBackup string `json:"undoBackup,omitempty"`
	// Alarm is set if Backup may hold the damage, and Cause is the one that --alarmed went by.
	Alarm       *engine.OpenAlarm `json:"alarm,omitempty"`
	Cause       *engine.OpenAlarm `json:"cause,omitempty"`
	AsideFolder string            `json:"asideFolder,omitempty"`
	Steps       []stepJSON        `json:"steps"`
	Errors      []backup.Problem  `json:"errors"`
	Warnings    []backup.Problem  `json:"warnings"`
}

type stepJSON struct {
	Action driver.Action `json:"action"`
	Path   string        `json:"path"`
	From   string        `json:"from,omitempty"`
	Kind   backup.Kind   `json:"kind,omitempty"`
	Done   bool          `json:"done"`
}

func (a *app) rollbackDocument(req *rollbackRequest, r *service.Rollback) rollbackJSON {
	doc := rollbackJSON{
		Source: r.Source, Resource: r.Resource, Status: r.Status(), DryRun: req.dryRun,
		Backup: r.Goal.ID, UndoBackup: r.Before.ID, Steps: []stepJSON{},
		ResourceID: r.Goal.ResourceID, Alarm: r.Alarm, Cause: r.Cause,
	}
	doc.Errors, doc.Warnings = a.rollbackProblems(req, r)
	doc.Warnings = append(doc.Warnings, alarmWarning(r.Goal.ID, r.Alarm)...)
	if r.Plan == nil {
		return doc
	}
	if setsAside(r.Plan.Steps) {
		doc.AsideFolder = r.Plan.Aside
	}
	for _, s := range r.Plan.Steps {
		step := stepJSON{Action: s.Action, Path: names.UTF8(s.Path), From: names.UTF8(s.From), Done: s.Done}
		if s.Folder {
			step.Kind = backup.Folder
		}
		doc.Steps = append(doc.Steps, step)
	}
	return doc
}

func (a *app) printRollbacks(req *rollbackRequest, all []*service.Rollback) error {
	if !a.json {
		return nil
	}
	docs := []rollbackJSON{}
	for _, r := range all {
		docs = append(docs, a.rollbackDocument(req, r))
	}
	return a.printJSON(docs)
}
