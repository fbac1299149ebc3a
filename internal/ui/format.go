package ui

import (
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

// integer is what templates pass as a count: an int or an int64.
func integer(n any) int64 {
	if small, ok := n.(int); ok {
		return int64(small)
	}
	return n.(int64)
}

func formatAgo(t time.Time) string {
	if age := time.Since(t); age.Abs() < time.Minute {
		return "just now"
	}
	return humanize.Time(t)
}

// span is part of a message. Code is a command, or what stood between backquotes.
type span struct {
	Text string
	Code bool
}

// markUp picks out the code in a message, and makes its commands work as they stand.
func markUp(message string, settings suggest.Config) (spans []span) {
	message = printableLines(message)
	plain := func(text string) {
		for i, part := range strings.Split(text, "`") {
			spans = append(spans, span{part, i%2 == 1})
		}
	}
	done := 0
	for _, command := range suggest.Spans(message) {
		plain(strings.TrimSuffix(message[done:command.Start], "`"))
		spans = append(spans, span{settings.Command(message[command.Start:command.End]), true})
		done = len(message) - len(strings.TrimPrefix(message[command.End:], "`"))
	}
	plain(message[done:])
	return spans
}

// plainWord matches a first word that is no path, address or key, which have to keep their case.
var plainWord = regexp.MustCompile(`^[a-z]+([ ,]|$)`)

// prose makes one paragraph of a message and the next step on its second line.
func prose(message string, settings suggest.Config) (spans []span) {
	for line := range strings.SplitSeq(message, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		sentence := markUp(line, settings)
		if text := sentence[0].Text; plainWord.MatchString(text) {
			sentence[0].Text = strings.ToUpper(text[:1]) + text[1:]
		}
		end := " "
		if !strings.ContainsAny(line[len(line)-1:], ".:?") {
			end = ". "
		}
		spans = append(append(spans, sentence...), span{Text: end})
	}
	return spans
}

// printableLines is names.Printable for text that may have several lines.
func printableLines(text string) string {
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\t", " ").Replace(text), "\n")
	for i := range lines {
		lines[i] = names.Printable(lines[i])
	}
	return strings.Join(lines, "\n")
}
