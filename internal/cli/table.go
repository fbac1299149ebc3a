package cli

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"

	"github.com/tidemark-backup/tidemark/internal/text/columns"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// defaultWidth is for output that goes to no terminal, such as cron's mail.
const defaultWidth = 80

// pageOf is as wide as COLUMNS says, or else as the terminal.
func pageOf(f *os.File) columns.Page {
	page := columns.Page{Width: defaultWidth, BreakWords: isTerminal(f)}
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
	_, err := a.stdout.WriteString(strings.Join(lines, "\n") + "\n")
	return err
}
