package columns

import (
	"slices"
	"strings"
)

const gap = "  "

// Table is rows of cells under headings.
type Table struct {
	Headings []string
	// Subject has the headings of the columns that say what a row is about.
	Subject []string
	Rows    []Row
}

// Row has a cell for each heading, or fewer.
type Row struct {
	Cells []string
	// Below are texts that go under the row.
	Below []string
}

func (r Row) cell(column int) string {
	if column < len(r.Cells) {
		return r.Cells[column]
	}
	return ""
}

// layout is one way to show a table. It has the indexes of the columns that stand in
// a title above their rows, in the row itself, and under it.
type layout struct{ above, within, below []int }

// Lines returns a table with one line for each row, if that fits the page.
// Otherwise the last column goes under its row or, if that is not enough, the subject
// goes above the rows that share it, and as many columns under them as it takes.
func (p Page) Lines(t Table) (lines []string) {
	widths := make([]int, len(t.Headings))
	for column, heading := range t.Headings {
		for _, row := range t.Rows {
			if cell := row.cell(column); cell != "" {
				widths[column] = max(widths[column], Width(heading), Width(cell))
			}
		}
	}
	l, indent := p.choose(t, widths), ""
	if len(l.above) > 0 {
		indent = gap
	}
	align := func(row Row) string {
		line := indent
		for _, column := range l.within {
			line += Pad(row.cell(column), widths[column]) + gap
		}
		return strings.TrimRight(line, " ")
	}
	lines = append(lines, align(Row{Cells: t.Headings}))
	for _, group := range l.groups(t.Rows) {
		lines = append(lines, p.title(l.subjectOf(group[0]))...)
		for _, row := range group {
			lines = append(lines, align(row))
			for _, text := range slices.Concat(l.movedBelow(t, row), row.Below) {
				lines = append(lines, p.Wrap(indent+gap, text)...)
			}
		}
	}
	return lines
}

func (p Page) choose(t Table, widths []int) layout {
	var all, subject, others []int
	for column, heading := range t.Headings {
		switch {
		case widths[column] == 0:
			continue
		case slices.Contains(t.Subject, heading):
			subject = append(subject, column)
		default:
			others = append(others, column)
		}
		all = append(all, column)
	}
	fits := func(columns []int, indent int) bool {
		total := indent - len(gap)
		for _, column := range columns {
			total += widths[column] + len(gap)
		}
		return total <= p.Width
	}
	last := len(all) - 1
	switch {
	case fits(all, 0) || len(others) == 0:
		return layout{within: all}
	case !slices.Contains(subject, all[last]) && fits(all[:last], 0):
		return layout{within: all[:last], below: all[last:]}
	}
	keep := len(others)
	for keep > 1 && !fits(others[:keep], len(gap)) {
		keep--
	}
	return layout{above: subject, within: others[:keep], below: others[keep:]}
}

func (l layout) subjectOf(row Row) (cells []string) {
	for _, column := range l.above {
		if cell := row.cell(column); cell != "" {
			cells = append(cells, cell)
		}
	}
	return cells
}

// groups keeps the order of the rows within each subject, and that of the subjects' first rows.
func (l layout) groups(rows []Row) (groups [][]Row) {
	index := map[string]int{}
	for _, row := range rows {
		subject := strings.Join(l.subjectOf(row), "\n")
		if _, known := index[subject]; !known {
			index[subject], groups = len(groups), append(groups, nil)
		}
		groups[index[subject]] = append(groups[index[subject]], row)
	}
	return groups
}

// title puts as many of the cells on each line as fit.
func (p Page) title(cells []string) (lines []string) {
	for _, cell := range cells {
		if last := len(lines) - 1; last >= 0 && Width(lines[last]+" "+cell) <= p.Width {
			lines[last] += " " + cell
		} else {
			lines = append(lines, p.Name("", cell)...)
		}
	}
	return lines
}

// movedBelow labels the cells that have left their columns. A note needs no label.
func (l layout) movedBelow(t Table, row Row) []string {
	var parts []string
	for _, column := range l.below {
		switch cell := row.cell(column); {
		case cell == "":
		case t.Headings[column] == "NOTE":
			parts = append(parts, cell)
		default:
			parts = append(parts, strings.ToLower(t.Headings[column])+": "+cell)
		}
	}
	if len(parts) == 0 {
		return nil
	}
	return []string{strings.Join(parts, ", ")}
}
