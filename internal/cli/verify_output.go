package cli

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// shownProblems bounds the text for each backup. The JSON has more.
const shownProblems = 20

func (a *app) printVerification(v engine.Verification) {
	if v.Healing != nil {
		a.printHealing(*v.Healing)
	}
	if v.Rebuilt != nil {
		a.printRebuilt(*v.Rebuilt)
	}
	if v.KeyFileDamaged {
		a.printf("the key file is missing or damaged; a spare of it still opens the copy\n")
	}
	for _, problem := range v.Index {
		a.printf("%s\n", problem)
	}
	for _, file := range v.Files {
		a.printf("%s (%s lost)\n", file.Problem, human.Plural(file.Contents, "piece"))
	}
	for _, problem := range v.Records {
		a.printf("some records cannot be read, so what they describe is lost: %s\n", problem)
	}
	for _, b := range v.Vanished {
		if v.Repaired {
			a.printf("%s, could not be brought back and is given up\n", describeBrief(b))
		} else {
			a.printVanished(b)
		}
	}
	for _, b := range v.Affected {
		a.printAffected(b)
	}
	a.printLogGaps(v.LogGaps, v.Repaired)
	if a.quiet && v.OK {
		return
	}
	depth := "content not read (add --read-data)"
	if v.ReadPercent > 0 {
		depth = "read back " + human.Bytes(v.ReadBytes) + " (" + (*percentage)(&v.ReadPercent).String() + "% asked for)"
	}
	took := human.Duration(v.Finished.Sub(v.Started))
	if w := v.Walked; w != nil {
		took += " (the structure of " + human.Number(w.New) + " new and " + human.Number(w.InTurn) + " older)"
	}
	a.printf("Checked %s in %s: %s; %s.\n", human.Plural(v.Backups, "backup"), took, verificationOutcome(v), depth)
	if v.OK && v.Repaired {
		a.printf("Repaired: nothing relies on the damaged parts any more.\n")
	}
}

func (a *app) printVanished(b store.Brief) {
	a.printf("%s, has vanished although nobody deleted it\n", describeBrief(b))
}

func (a *app) printHealing(h engine.Healing) {
	if h.KeyFileFrom != "" {
		a.printf("took the key file from the copy %s\n", h.KeyFileFrom)
	}
	for _, from := range h.From {
		if from.IndexFiles > 0 {
			a.printf("took %s from the copy %s\n", human.Plural(from.IndexFiles, "index file"), from.Name)
		}
		if from.Contents > 0 {
			a.printf("took %s (%s) from the copy %s\n", human.Plural(from.Contents, "piece"), human.Bytes(from.Bytes), from.Name)
		}
	}
	for _, b := range h.Recovered {
		a.printf("brought back %s\n", describeBrief(b))
	}
}

func (a *app) printRebuilt(r store.Rebuilt) {
	for _, name := range r.Replaced {
		a.printf("replaced the damaged index file %s, which maintenance will remove\n", name)
	}
	if r.Entries > 0 {
		a.printf("rebuilt the index for %s from the stored data\n", human.Plural(r.Entries, "piece"))
	}
	for _, b := range r.Recovered {
		a.printf("brought back %s\n", describeBrief(b))
	}
}

func (a *app) printAffected(b engine.AffectedBackup) {
	a.printf("%s backup %s of %s, from %s, is damaged:\n", b.Source, b.ID, b.Resource, human.Zoned(b.Started))
	shown := b.Problems[:min(len(b.Problems), shownProblems)]
	for _, p := range shown {
		if p.Path == "" {
			a.printf("  %s\n", p.Message)
		} else {
			a.printf("  %s: %s\n", p.Path, p.Message)
		}
	}
	if len(b.Problems) > len(shown) {
		a.printf("  and %d more (see --json)\n", b.ProblemCount-len(shown))
	}
}

// verificationOutcome completes "Checked 3 backups: …".
func verificationOutcome(v engine.Verification) string {
	var found []string
	if v.DamagedBackups > 0 {
		found = append(found, strconv.Itoa(v.DamagedBackups)+" damaged")
	}
	switch {
	case len(v.Vanished) > 0 && v.Repaired:
		found = append(found, strconv.Itoa(len(v.Vanished))+" more given up")
	case len(v.Vanished) > 0:
		found = append(found, strconv.Itoa(len(v.Vanished))+" more vanished")
	case len(v.Records) > 0:
		found = append(found, "some records are lost")
	}
	if len(v.Index) > 0 {
		found = append(found, "the index is not whole")
	}
	if len(v.LogGaps) > 0 {
		found = append(found, "the log has a gap")
	}
	switch {
	case len(found) > 0:
		return strings.Join(found, ", ")
	case len(v.Files) > 0 || v.KeyFileDamaged:
		return "none of them damaged"
	}
	return "no damage found"
}

func (a *app) printDrill(result drill.Result) {
	if a.json {
		return
	}
	defer a.flush()
	for _, f := range slices.Concat(result.Differences, result.Errors) {
		a.printf("%s backup %s of %s: %s\n", f.Source, f.Backup, f.Resource, lines(strings.TrimPrefix(sprintf("%s: ", f.Path), ": ")+f.Message))
	}
	if !a.quiet && result.Compared > 0 {
		a.printf("Restore drill: %s.\n", describeDrill(result))
	}
}

func describeDrill(r drill.Result) string {
	text := sprintf("compared %s from %s with the source, ", human.Plural(r.Compared, "item"), human.Plural(r.Resources, "resource"))
	if len(r.Differences) == 0 {
		text += "all equal"
	} else {
		text += sprintf("%d FAILED", len(r.Differences))
	}
	if len(r.Errors) > 0 {
		text += sprintf("; %d could not be read from the source", len(r.Errors))
	}
	return text
}
