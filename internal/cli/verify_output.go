package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// shownProblems bounds the text for each backup. The JSON has more.
const shownProblems = 20

func (a *app) printVerification(v engine.Verification) {
	if v.Rebuilt != nil {
		a.printRebuilt(*v.Rebuilt)
	}
	for _, problem := range v.Index {
		a.printf("%s\n", problem)
	}
	for _, file := range v.Files {
		a.printf("%s (%s lost)\n", file.Problem, plural(file.Contents, "piece"))
	}
	for _, problem := range v.Records {
		a.printf("some records cannot be read, so the backups that they describe are lost: %s\n", problem)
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
	if a.quiet && v.OK {
		return
	}
	depth := "content not read (add --read-data)"
	if v.ReadPercent > 0 {
		depth = "read back " + formatBytes(v.ReadBytes) + " (" + (*percentage)(&v.ReadPercent).String() + "% asked for)"
	}
	a.printf("Checked %s in %s: %s; %s.\n", plural(v.Backups, "backup"), formatDuration(v.Finished.Sub(v.Started)), verificationOutcome(v), depth)
	if v.OK && v.Repaired {
		a.printf("Repaired: nothing relies on the damaged parts any more.\n")
	}
}

func (a *app) printVanished(b store.Brief) {
	a.printf("%s, has vanished although nobody deleted it\n", describeBrief(b))
}

func (a *app) printRebuilt(r store.Rebuilt) {
	for _, name := range r.Replaced {
		a.printf("replaced the damaged index file %s, which maintenance will remove\n", name)
	}
	if r.Entries > 0 {
		a.printf("rebuilt the index for %s from the stored data\n", plural(r.Entries, "piece"))
	}
	for _, b := range r.Recovered {
		a.printf("brought back %s\n", describeBrief(b))
	}
}

func (a *app) printAffected(b engine.AffectedBackup) {
	a.printf("%s backup %s of %s, from %s, is damaged:\n", b.Source, b.ID, b.Resource, formatZoned(b.Started))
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
		found = append(found, "others are lost")
	}
	if len(v.Index) > 0 {
		found = append(found, "the index is not whole")
	}
	switch {
	case len(found) > 0:
		return strings.Join(found, ", ")
	case len(v.Files) > 0:
		return "none of them damaged"
	}
	return "no damage found"
}

// verificationError gives the exit code and the next step after damage.
func verificationError(v engine.Verification) error {
	const rest = "a backup that stays damaged still gives out all that is intact; delete it once you do not need that"
	switch {
	case v.Repaired && len(v.Vanished) > 0:
		return exitError{exitPartial, fmt.Errorf("the repair gave up %s, whose records are lost\n"+
			"if you have a copy of the lost files, put them back within a week; then make a backup, and run `tidemark repo verify`",
			plural(len(v.Vanished), "backup"))}
	case v.Repaired:
		return exitError{exitPartial, errors.New("what is lost is marked, and the repair is not finished yet\n" +
			"make a backup, which fetches it again, then run `tidemark repo verify`\n" + rest)}
	case len(v.Index) > 0:
		return errors.New("the repository's index is damaged, and nothing is deleted until it is mended\n" +
			"run `tidemark repo verify --repair`, which rebuilds it from the stored data and brings back the backups that it finds there")
	case len(v.Vanished) > 0 && len(v.Files) == 0:
		return errors.New("backups have vanished, and nothing is deleted until that is settled\n" +
			"put the repository's lost files back if you have a copy; if not, run `tidemark repo verify --repair`")
	case len(v.Files)+len(v.Records) == 0 && !slices.ContainsFunc(v.Affected, func(b engine.AffectedBackup) bool { return b.Newest }):
		return errors.New("older backups are damaged, and no new one builds on them\n" + rest)
	}
	return errors.New("the repository is damaged\n" +
		"put the named files back if you have a copy; if not, run `tidemark repo verify --repair` and then make a backup")
}
