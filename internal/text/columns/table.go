package columns

import (
	"math"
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
type layout struct {
	above, within, below []int
	// remark is the last column, if that stands in the rows that have room for it
	// and under the others. It is empty otherwise.
	remark []int
}

// remarkWidth is the width from which a last column counts as sentences.
const remarkWidth = 20

// paddedWidth is the widest cell that widens its column on a page without a width.
// Otherwise one long path would make every line of a pipe as long as its own.
const paddedWidth = 48

// leastNameWidth is the narrowest that a column of names is made. Most addresses fit in it.
const leastNameWidth = 24

// Lines returns a table with one line for each row, if that fits the page. A long
// remark in the last column goes under its row, and a row goes on below a long name.
// If that is not enough, the subject goes above the rows that share it, and as many
// columns under them as it takes.
func (p Page) Lines(t Table) (lines []string) {
	widths := make([]int, len(t.Headings))
	for column, heading := range t.Headings {
		for _, row := range t.Rows {
			switch width := Width(row.cell(column)); {
			case width > paddedWidth && p.Width == math.MaxInt:
				widths[column] = max(widths[column], Width(heading), 1)
			case width > 0:
				widths[column] = max(widths[column], Width(heading), width)
			}
		}
	}
	p.narrowNames(t, widths)
	l, indent := p.choose(t, widths), ""
	if len(l.above) > 0 {
		indent = gap
	}
	align := func(row Row) (aligned, leftOver []string) {
		line := indent
		for _, column := range l.within {
			cell := row.cell(column)
			if Width(cell) > widths[column] && p.Width != math.MaxInt {
				aligned = append(aligned, p.Hanging(line, cell)...)
				line, cell = Pad("", Width(line)), ""
			}
			line += Pad(cell, widths[column]) + gap
		}
		for _, column := range l.remark {
			if cell := row.cell(column); Width(line+cell) <= p.Width && len(l.below) == 0 {
				line += cell
			} else {
				leftOver = []string{cell}
			}
		}
		return append(aligned, strings.TrimRight(line, " ")), leftOver
	}
	lines, _ = align(Row{Cells: t.Headings})
	for _, group := range l.groups(t.Rows) {
		lines = append(lines, p.title(l.subjectOf(group[0]))...)
		for _, row := range group {
			aligned, leftOver := align(row)
			lines = append(lines, aligned...)
			for _, text := range slices.Concat([]string{l.movedBelow(t, row)}, leftOver, row.Below) {
				lines = append(lines, p.Wrap(indent+gap, text)...)
			}
		}
	}
	return lines
}

// narrowNames makes the subject's last column just narrow enough for the table to fit,
// if that leaves it usable. One long address then costs its own row a line, and no other.
func (p Page) narrowNames(t Table, widths []int) {
	names, total := -1, -len(gap)
	for column, width := range widths {
		if width == 0 {
			continue
		}
		total += width + len(gap)
		if slices.Contains(t.Subject, t.Headings[column]) {
			names = column
		}
	}
	if excess := total - p.Width; names >= 0 && excess > 0 && widths[names]-excess >= leastNameWidth {
		widths[names] -= excess
	}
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
	if fits(all, 0) || len(others) == 0 {
		return layout{within: all}
	}
	var remark []int
	if last := all[len(all)-1]; !slices.Contains(subject, last) && (widths[last] >= remarkWidth || t.Headings[last] == "NOTE") {
		remark, all, others = []int{last}, all[:len(all)-1], others[:len(others)-1]
		// A note may always go below. Any other column keeps room for its heading.
		if fits(all, len(gap)+Width(t.Headings[last])) || t.Headings[last] == "NOTE" && fits(all, 0) {
			return layout{within: all, remark: remark}
		}
	}
	keep := len(others)
	for keep > 1 && !fits(others[:keep], len(gap)) {
		keep--
	}
	return layout{above: subject, within: others[:keep], below: others[keep:], remark: remark}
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

// movedBelow labels the cells that have left their columns.
func (l layout) movedBelow(t Table, row Row) string {
	var parts []string
	for _, column := range l.below {
		if cell := row.cell(column); cell != "" {
			parts = append(parts, strings.ToLower(t.Headings[column])+": "+cell)
		}
	}
	return strings.Join(parts, ", ")
}
