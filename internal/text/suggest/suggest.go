// Package suggest makes the commands that tidemark suggests work as they stand,
// by adding the settings file that is in use.
//
// Texts are stored and passed around without it, since another machine may keep
// its settings elsewhere. A front end adds it when it shows them.
package suggest

import (
	"iter"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// Config is the path that suggested commands pass to --config. The zero Config
// changes nothing.
type Config string

// For returns the Config of a settings file. Its commands work in any directory.
func For(path string) Config {
	if absolute, err := filepath.Abs(path); path != "" && err == nil {
		return Config(absolute)
	}
	return Config(path)
}

// verbs tell a command from a sentence that begins with the program's name.
const verbs = "backup|diff|doctor|export|find|history|mount|repo|restore|rollback|run|selftest|settings|status|ui"

var (
	whole = regexp.MustCompile(`^tidemark (` + verbs + `)( |$)`)
	// start matches a command's first words, and in its first group what leads up to them.
	start = regexp.MustCompile("(?m)(`|: |^ *)tidemark (?:" + verbs + ")(?:[ `]|$)")
)

// Command adds the settings file to a command line. Any other text, and a command
// that names its settings or reads none, stays as it is.
func (c Config) Command(line string) string {
	if c == "" || !whole.MatchString(line) || strings.HasPrefix(line, "tidemark settings example") {
		return line
	}
	for i := range unquoted(line) {
		if strings.HasPrefix(line[i:], " --config") || strings.HasPrefix(line[i:], " --help") {
			return line
		}
	}
	return line + " --config " + names.Quote(string(c))
}

// Prose adds the settings file to each command in a text.
func (c Config) Prose(text string) string {
	if c == "" {
		return text
	}
	for _, span := range slices.Backward(Spans(text)) {
		text = text[:span.Start] + c.Command(text[span.Start:span.End]) + text[span.End:]
	}
	return text
}

// Span is where a command stands in a text, in bytes and without its backticks.
type Span struct{ Start, End int }

// Spans finds the commands in a text. One either stands in backticks, or follows a
// colon or the beginning of a line and takes the rest of that line.
func Spans(text string) (spans []Span) {
	if !strings.Contains(text, "tidemark ") {
		return nil
	}
	done := 0
	for _, match := range start.FindAllStringSubmatchIndex(text, -1) {
		from := match[3]
		if from < done {
			continue
		}
		line, _, _ := strings.Cut(text[from:], "\n")
		end := len(line)
		if text[match[2]:from] == "`" {
			end = closingBacktick(line)
		}
		if end > 0 {
			done = from + end
			spans = append(spans, Span{from, done})
		}
	}
	return spans
}

// closingBacktick passes over the backticks in quoted names. It is -1 if there is none.
func closingBacktick(line string) int {
	for i := range unquoted(line) {
		if line[i] == '`' {
			return i
		}
	}
	return -1
}

// unquoted yields the positions in a command line that names.Quote has not quoted.
func unquoted(line string) iter.Seq[int] {
	return func(yield func(int) bool) {
		quoted := false
		for i := 0; i < len(line); i++ {
			switch {
			case line[i] == '\'':
				quoted = !quoted
			case quoted:
			case line[i] == '\\':
				i++
			case !yield(i):
				return
			}
		}
	}
}
