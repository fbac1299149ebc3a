package cli

import (
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"

	"github.com/tidemark-backup/tidemark/internal/text/columns"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// pageOf is as wide as COLUMNS says, or else as the terminal. A pipe or a file has no
// width, so that grep and awk find each row on one line.
func pageOf(f *os.File) columns.Page {
	page := columns.Page{Width: math.MaxInt}
	if isTerminal(f) {
		page = columns.Page{Width: 80, BreakWords: true}
	}
	if width, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && width > 0 {
		page.Width = width
	} else if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
		page.Width = width
	}
	return page
}

// table aligns rows on standard output, within its width.
type table struct {
	app  *app
	body *columns.Table
}

func (a *app) table(headings ...string) table {
	return table{a, &columns.Table{Headings: headings, Subject: []string{"SETTINGS", "SOURCE", "RESOURCE"}}}
}

func (t table) row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = names.Printable(cell)
	}
	// Only the last column has sentences, and so commands.
	if last := len(t.body.Headings) - 1; last < len(safe) {
		safe[last] = t.app.suggested.Prose(safe[last])
	}
	t.body.Rows = append(t.body.Rows, columns.Row{Cells: safe})
}

// below adds a text under the last row.
func (t table) below(text string) {
	row := &t.body.Rows[len(t.body.Rows)-1]
	for line := range strings.SplitSeq(text, "\n") {
		row.Below = append(row.Below, t.app.suggested.Prose(names.Printable(line)))
	}
}

func (t table) end() error { return t.app.printLines(pageOf(os.Stdout).Lines(*t.body)) }

// printLines writes lines that are safe for a terminal already, and adds nothing to them.
func (a *app) printLines(lines []string) error {
	a.output.Lock()
	defer a.output.Unlock()
	for _, line := range lines {
		if _, err := a.stdout.WriteString(line + "\n"); err != nil {
			return err
		}
	}
	return nil
}

// printStep writes a row of a plan. A name that does not fit goes on below its beginning.
func (a *app) printStep(page columns.Page, label, name string) {
	name = names.Printable(name)
	rows := []string{label + name}
	if columns.Width(rows[0]) > page.Width {
		rows = page.Hanging(label, name)
	}
	for _, row := range rows {
		a.printNames("%s\n", row)
	}
}

// listing writes rows one by one, for lists that are too long to be measured first.
// Its texts are names from a backup, so it adds nothing to them.
type listing struct {
	app  *app
	page columns.Page
}

func (a *app) listing() listing { return listing{a, pageOf(os.Stdout)} }

// join writes the beginning of a row and a name on one line or, if they do not fit, on two.
func (l listing) join(beginning, gap, name string) {
	beginning, name = names.Printable(beginning), names.Printable(name)
	if line := beginning + gap + name; columns.Width(line) <= l.page.Width {
		l.write(line)
		return
	}
	if columns.Width(beginning) <= l.page.Width {
		l.write(beginning)
	} else {
		l.write(l.page.Wrap("", beginning)...)
	}
	l.write(l.page.Name("    ", name)...)
}

// text writes a sentence, on as many lines as it takes.
func (l listing) text(indent, text string) { l.write(l.page.Wrap(indent, names.Printable(text))...) }

func (l listing) write(lines ...string) { _ = l.app.printLines(lines) } // close reports it.
