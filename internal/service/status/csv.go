package status

import (
	"encoding/csv"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// formulaStart finds where a spreadsheet could begin a formula: at the start of
// a cell, and after a separator, since Excel may split at semicolons instead.
var formulaStart = regexp.MustCompile(`(^|[;,])([\s\p{Z}"]*[=+\-@＝＋－＠])`)

// Inert makes text of a cell, with an apostrophe.
func Inert(text string) string {
	return formulaStart.ReplaceAllString(names.Printable(strings.ReplaceAll(text, "\n", ": ")), "$1'$2")
}

// WriteCSV writes a row for each resource.
func (r *Report) WriteCSV(w io.Writer) error { return csv.NewWriter(w).WriteAll(r.CSVRows()) }

// CSVRows returns the headings, and a row for each resource.
func (r *Report) CSVRows() [][]string {
	rows := [][]string{{
		"source", "resource", "resource_id", "state", "last_complete", "last_complete_backup", "age_seconds",
		"items", "bytes", "failed_items", "failures_in_a_row", "alarms", "last_error", "tenant", "host", "condition",
	}}
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	for _, res := range r.Resources {
		var complete, last [3]string
		if b := res.LastComplete; b != nil {
			complete = [3]string{b.Started.UTC().Format(time.RFC3339), b.ID, number(max(0, b.AgeSeconds))}
		}
		if b := res.Last; b != nil {
			last = [3]string{number(b.Items), number(b.Bytes), number(b.Failed)}
		}
		rows = append(rows, []string{
			Inert(res.Source), Inert(res.Name), Inert(res.ID), string(res.State), complete[0], complete[1], complete[2],
			last[0], last[1], last[2], strconv.Itoa(res.Failures), strconv.Itoa(len(res.Alarms)), Inert(res.LastError),
			Inert(res.Tenant), Inert(res.Host), string(res.Condition),
		})
	}
	return rows
}
