// Package columns lays text out for a terminal of a given width. It moves what
// does not fit to another line, and drops nothing.
package columns

import (
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

// measure does not depend on the locale, so that a log looks the same everywhere.
var measure = &runewidth.Condition{StrictEmojiNeutral: true}

// Width is the number of columns that a terminal gives to a text.
func Width(text string) int { return measure.StringWidth(text) }

// Pad adds spaces to a text until it has a width.
func Pad(text string, width int) string { return text + strings.Repeat(" ", max(0, width-Width(text))) }

// Shorten replaces the beginning of a text that is wider than width with an ellipsis.
func Shorten(text string, width int) string {
	if over := Width(text) - width; over > 0 {
		return measure.TruncateLeft(text, over+1, "…")
	}
	return text
}

// Page is where text goes.
type Page struct {
	// Width is math.MaxInt for a pipe or a file.
	Width int
	// BreakWords allows breaking a name that is wider than the page. Without it, a
	// program that searches the output still finds the name. A command is never broken.
	BreakWords bool
}

// Wrap breaks a text into lines between its words, and indents each.
func (p Page) Wrap(indent, text string) (lines []string) {
	room := max(p.Width-Width(indent), 1)
	for paragraph := range strings.SplitSeq(text, "\n") {
		spans, line, from := suggest.Spans(paragraph), "", 0
		for from < len(paragraph) {
			word, isCommand := wordAt(paragraph, from, spans)
			// What follows the colon is pasted, so it gets a line of its own.
			alone := isCommand && !strings.HasPrefix(word, "`")
			if line != "" && (alone || Width(line+word) > room) {
				lines, line = append(lines, indent+strings.TrimRight(line, " ")), ""
			}
			from += len(word) + 1
			for p.BreakWords && !isCommand && Width(word) > room {
				head := beginning(word, room)
				lines, word = append(lines, indent+head), word[len(head):]
			}
			line += word + " "
		}
		if line != "" {
			lines = append(lines, indent+strings.TrimRight(line, " "))
		}
	}
	return lines
}

// wordAt counts a whole command as one word.
func wordAt(text string, from int, commands []suggest.Span) (word string, isCommand bool) {
	nextSpace := func(at int) int { return at + strings.IndexByte(text[at:]+" ", ' ') }
	end := nextSpace(from)
	for _, command := range commands {
		if from <= command.Start && command.Start < end {
			end, isCommand = nextSpace(command.End), true
		}
	}
	return text[from:end], isCommand
}

// beginning is the part of a long word that goes on one line. It ends after a slash if it can.
func beginning(word string, room int) string {
	head := measure.Truncate(word, max(room, 2), "")
	if slash := strings.LastIndexByte(head, '/'); slash > len(head)/2 {
		return head[:slash+1]
	}
	if head == "" {
		return word
	}
	return head
}

// Name is like Wrap for a name or a path, whose spaces are no place to break it
// unless the page breaks words.
func (p Page) Name(indent, name string) []string {
	if p.BreakWords {
		return p.Wrap(indent, name)
	}
	return []string{indent + name}
}

// Hanging is like Name, with a label in place of the first line's indent.
func (p Page) Hanging(label, name string) []string {
	indent := Pad("", Width(label))
	lines := p.Name(indent, name)
	if len(lines) == 0 {
		return []string{label}
	}
	lines[0] = label + strings.TrimPrefix(lines[0], indent)
	return lines
}
