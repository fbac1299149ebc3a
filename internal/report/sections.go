package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/service/review"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// days is a table with a strip of days in each row.
type days struct {
	Heading string
	Ticks   []tick
	Groups  []group
}

type group struct {
	Label string
	Rows  []dayRow
}

type dayRow struct {
	// Words says what the strip shows, and Count on how many days it is complete.
	Name, Words, Count, Today string
	Tone                      tone
	Boxes                     []box
}

type legendEntry struct {
	Words string
	Boxes []box
}

func newLegendEntry(l look) legendEntry {
	return legendEntry{l.Words, []box{{Class: l.Class, Title: l.Words, Y: 100 - l.Height, Width: 100, Height: l.Height}}}
}

// shortMarks are those of a day that lacks a complete backup.
var shortMarks = []review.Mark{review.Failed, review.Partial, review.Missed}

func (p page) newDays(heading string) days {
	return days{Heading: heading, Ticks: ticksOf(p.review.Period, 5)}
}

func (p page) newDayRow(name string, strip review.Strip) dayRow {
	row := dayRow{Name: name, Count: outOf(strip.Count(review.Complete), strip.Due()), Boxes: stripBoxes(p.review.Period, strip)}
	row.Words = cmp.Or(shortfallInWords(p.review.Period, strip, shortMarks...), "no day fell short")
	return row
}

func (p page) Protection() plot { return protectionPlot(p.review.Review) }

// Legend leaves out the rare marks that no row has.
func (p page) Legend() (entries []legendEntry) {
	for _, mark := range drawnMarks {
		rare := mark == review.Empty || mark == review.Unrecorded
		if !rare || slices.ContainsFunc(p.review.Rows, func(row *review.Row) bool { return row.Count(mark) > 0 }) {
			entries = append(entries, newLegendEntry(looks[mark]))
		}
	}
	return entries
}

var conditionTones = map[status.State]tone{
	status.Protected: good, status.Unprotected: bad, status.Overdue: bad, status.Alarmed: bad,
	status.Failing: warn, status.Deselected: warn, status.Unavailable: warn,
}

func (p page) sourceLabel(source string) string { return p.about.Drivers.Of(source).Traits().Label }

func (p page) Resources() days {
	table := p.newDays("Resource")
	for i, resource := range p.review.Rows {
		if i == 0 || resource.Source != p.review.Rows[i-1].Source {
			table.Groups = append(table.Groups, group{Label: p.sourceLabel(resource.Source)})
		}
		row, last := p.newDayRow(resource.Label(), resource.Strip), &table.Groups[len(table.Groups)-1]
		row.Today, row.Tone = string(resource.Condition), conditionTones[resource.Condition]
		last.Rows = append(last.Rows, row)
	}
	return table
}

// MissedDays are named once, since they usually hit all resources.
func (p page) MissedDays() string {
	missed := review.Strip{Marks: make([]review.Mark, p.review.Days)}
	for place := range missed.Marks {
		if p.review.Tally(place)[review.Missed] > 0 {
			missed.Marks[place] = review.Missed
		}
	}
	if missed.Count(review.Missed) == 0 {
		return ""
	}
	return "For one resource or more, there was " + shortfallInWords(p.review.Period, missed, review.Missed) + "."
}

// Shortfalls spells out the days on which a backup was tried and fell short.
func (p page) Shortfalls() table {
	t := table{Columns: []column{short("Source"), text("Resource"), text("Days"), text("Last known cause")}}
	for _, row := range p.review.Rows {
		if row.Count(review.Failed, review.Partial) > 0 {
			when := shortfallInWords(p.review.Period, row.Strip, review.Failed, review.Partial)
			t.add(p.sourceLabel(row.Source), row.Label(), when, firstLine(cmp.Or(row.LastError, row.Cause, "not kept")))
		}
	}
	if len(t.Rows) == 0 {
		t.Note = "On no day did a resource's backups all fail or stay partial."
	}
	return t
}

func (p page) FailedRuns() table {
	return entriesTable(p.review.FailedRuns, "The log has no run in this period that failed or was partial.")
}

func (p page) Verification() string {
	v := p.review.Status.Verification
	if v == nil {
		return "The repository has never been verified."
	}
	found := "found no damage"
	if !v.OK {
		found = "found damage"
	}
	checked, rounds := "the backups", ""
	if w := v.Walked; w != nil {
		checked = fmt.Sprintf("%s new and %s older backups", human.Number(w.New), human.Number(w.InTurn))
		rounds = fmt.Sprintf(" That of all backups has been checked since %s.", human.Minute(v.Structure.AllSince))
	}
	if !v.Data.AllSince.IsZero() {
		rounds += fmt.Sprintf(" All data has been read back since %s.", human.Minute(v.Data.AllSince))
	}
	return fmt.Sprintf("The last verification, on %s, %s. It read back %g%% of the data, and checked the structure of %s.%s",
		human.Minute(v.Started), found, v.ReadPercent, checked, rounds)
}

func (p page) Drills() table {
	t := entriesTable(p.review.Drills, "The log has no restore drill in this period.")
	t.Columns[len(t.Columns)-1].Heading = "Compared"
	return t
}

func (p page) Copies() days {
	table := p.newDays("Copy")
	var rows []dayRow
	for _, c := range p.review.Status.Copies {
		row := p.newDayRow(c.Name, p.review.Copies[c.Name])
		switch flaws := c.Flaws(); {
		case len(flaws) > 0:
			row.Today, row.Tone = strings.Join(flaws, ", "), bad
		case c.LastComplete.IsZero():
			row.Today, row.Tone = "not made yet", warn
		default:
			row.Today, row.Tone = "made "+date(c.LastComplete), good
		}
		rows = append(rows, row)
	}
	if len(rows) > 0 {
		table.Groups = []group{{Rows: rows}}
	}
	return table
}

func (p page) Holds() table {
	t := table{Columns: []column{text("Hold"), short("Since"), text("Covers"), text("Reason")}}
	for _, hold := range p.review.Status.Holds {
		var covered []string
		for _, target := range hold.Targets {
			covered = append(covered, target.String())
		}
		t.add(hold.Name, date(hold.Since), strings.Join(covered, ", "), strings.Join(hold.Reasons, "; "))
	}
	if len(t.Rows) == 0 {
		t.Note = "No hold is in force."
	}
	return t
}

func (p page) Storage() string {
	u := p.review.Usage
	switch {
	case u == nil:
		return "The repository could not be measured."
	case p.review.Narrowed:
		return "The repository also holds other resources. Data that is the same in several is stored once."
	}
	return fmt.Sprintf("The repository takes %s. Its %s hold %s, which is %s once equal data is stored only once, and %s after compression. All of it is encrypted.",
		human.Bytes(u.StoredBytes), human.Plural(u.Backups, "backup"), human.Bytes(u.BackedUpBytes), human.Bytes(u.UniqueBytes), human.Bytes(u.CompressedBytes))
}

func (p page) Growth() *plot {
	if p.review.Usage == nil || p.review.Narrowed {
		return nil
	}
	return new(storagePlot(p.review.Period, p.review.Usage.History))
}

func (p page) GrowthLegend() []legendEntry {
	if growth := p.Growth(); growth == nil || !slices.ContainsFunc(growth.Boxes, func(b box) bool { return b.Class == estimated.Class }) {
		return nil
	}
	return []legendEntry{newLegendEntry(measured), newLegendEntry(estimated)}
}

// largestShown is how many resources the table of sizes has.
const largestShown = 10

func (p page) Largest() table {
	t := table{Columns: []column{short("Source"), text("Resource"), number("Backups"), number("Its own"), number("Shared with others")}}
	var all []store.ResourceUsage
	if p.review.Usage != nil {
		all = p.review.Usage.Resources
	}
	for _, r := range all[:min(len(all), largestShown)] {
		t.add(p.sourceLabel(r.Source), r.Resource, human.Number(r.Backups), human.Bytes(r.OwnBytes), human.Bytes(r.SharedBytes))
	}
	if len(all) > largestShown {
		t.Note = fmt.Sprintf("These are the %d largest of %s.", largestShown, human.Number(len(all)))
	}
	return t
}

func (p page) Actions() table {
	return entriesTable(p.review.Actions, "The log has none in this period.")
}
