package notify

import (
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxListed is how many entries each section of a mail has.
const maxListed = 50

// subject has the cause as early as it can, since a list of mail shows little.
func (r *Report) subject() string {
	text := fmt.Sprintf("tidemark %s (%s)", r.Outcome, oneLine(r.Name))
	if r.Cause != "" {
		text += ": " + withoutMarkup(r.Cause)
	} else if len(r.Resolved) > 0 {
		text += ": resolved: " + withoutMarkup(r.Resolved[0])
	}
	return text
}

// letter is the report as plain text.
func (r *Report) letter() string {
	var text strings.Builder
	text.WriteString(oneLine(r.Text) + "\n")
	section := func(heading string, entries []string) {
		total := len(entries)
		if total == 0 {
			return
		}
		fmt.Fprintf(&text, "\n%s:\n", heading)
		entries = entries[:min(len(entries), maxListed)]
		for _, entry := range entries {
			// Further lines are indented, so that no name can pass for an entry.
			indent := "- "
			for line := range strings.SplitSeq(entry, "\n") {
				text.WriteString(indent + names.Printable(line) + "\n")
				indent = "  "
			}
		}
		if total > len(entries) {
			fmt.Fprintf(&text, "- and %d more\n", total-len(entries))
		}
	}
	var troubled, deselected []string
	for _, b := range r.Backups {
		if b.Status == backup.Failed || b.Status == backup.Partial {
			troubled = append(troubled, describeTrouble(b, b.Errors))
		}
	}
	for _, b := range r.Missed {
		troubled = append(troubled, describeTrouble(b, b.Warnings))
	}
	for _, d := range r.Deselected {
		deselected = append(deselected, d.Source+" "+names.Printable(d.Resource))
	}
	section("Errors", r.Errors)
	section("Backups", troubled)
	section("Warnings", r.Warnings)
	section("No longer backed up", deselected)
	section("Resolved", r.Resolved)
	if r.Outcome == Test {
		text.WriteString("\nThis is a test. Mail about a run will arrive the same way.\n")
		return text.String()
	}
	fmt.Fprintf(&text, "\nStarted:   %s\nTook:      %s\nExit code: %d\n", human.Zoned(r.Started), human.Duration(r.Finished.Sub(r.Started)), r.ExitCode)
	if r.Tenant != "" {
		fmt.Fprintf(&text, "Tenant:    %s\n", oneLine(r.Tenant))
	}
	return text.String()
}

func describeTrouble(b backup.Backup, problems []backup.Problem) string {
	const maxProblems = 3
	text := about(b) + ": " + string(b.Status)
	for _, p := range problems[:min(len(problems), maxProblems)] {
		text += "\n"
		if p.Path != "" {
			text += names.Printable(p.Path) + ": "
		}
		text += p.Message
	}
	if len(problems) > maxProblems {
		text += fmt.Sprintf("\nand %d more", len(problems)-maxProblems)
	}
	return text
}
