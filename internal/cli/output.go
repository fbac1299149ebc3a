package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// sprintf formats with every string argument made safe for a terminal. An
// error keeps its lines, indented so that none can pass for a line of ours.
func sprintf(format string, args ...any) string {
	safe := make([]any, len(args))
	for i, arg := range args {
		switch arg := arg.(type) {
		case string:
			safe[i] = names.Printable(arg)
		case error:
			safe[i] = lines(arg.Error())
		case lines:
			safe[i] = arg
		case fmt.Stringer:
			safe[i] = names.Printable(arg.String())
		default:
			safe[i] = arg
		}
	}
	return fmt.Sprintf(format, safe...)
}

// lines is a message that may have a second line with the next step.
type lines string

func (l lines) String() string {
	parts := strings.Split(string(l), "\n")
	for i := range parts {
		parts[i] = names.Printable(parts[i])
	}
	return strings.Join(parts, "\n    ")
}

// printf writes a result to standard output.
func (a *app) printf(format string, args ...any) {
	a.print(a.suggested.Prose(sprintf(format, args...)))
}

// printNames is printf for names from a backup, which stay as they are even if they
// look like a command.
func (a *app) printNames(format string, args ...any) { a.print(sprintf(format, args...)) }

func (a *app) print(text string) {
	if a.logResults {
		level := slog.LevelInfo
		if a.quiet {
			level = slog.LevelWarn // Only problems are printed then.
		}
		a.message(level, "", strings.TrimSpace(text))
		return
	}
	a.output.Lock()
	defer a.output.Unlock()
	if a.bar != nil && isTerminal(os.Stdout) {
		a.bar.show(text)
	} else {
		_, _ = a.stdout.WriteString(text) // close reports it.
	}
}

// flush shows results now, for commands that run long.
func (a *app) flush() {
	a.output.Lock()
	defer a.output.Unlock()
	_ = a.stdout.Flush() // close reports it.
}

// printJSON writes a command's one JSON document.
func (a *app) printJSON(document any) error {
	text, err := encodeJSON(document)
	if err != nil {
		return err
	}
	for line := range strings.Lines(text) {
		if _, err := a.stdout.WriteString(a.suggestInJSON(line)); err != nil {
			return err
		}
	}
	return nil
}

// encodeJSON puts each value on a line of its own.
func encodeJSON(document any) (string, error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(document)
	return text.String(), err
}

var (
	// jsonString matches a line that holds a string. Its groups are the key, if any, and the value.
	jsonString = regexp.MustCompile(`^ *(?:"([^"]*)": )?(".*"),?\n$`)
	// nameKeys are those whose values are somebody's names, not tidemark's words.
	nameKeys = []string{"id", "name", "description", "path", "from", "to", "resource", "resourceId", "subject", "destination", "example"}
)

// suggestInJSON adds the settings file to the commands in a line from encodeJSON.
func (a *app) suggestInJSON(line string) string {
	if a.suggested == "" || !strings.Contains(line, "tidemark ") {
		return line
	}
	var value string
	at := jsonString.FindStringSubmatchIndex(line)
	if at == nil || at[2] >= 0 && slices.Contains(nameKeys, line[at[2]:at[3]]) || json.Unmarshal([]byte(line[at[4]:at[5]]), &value) != nil {
		return line
	}
	encoded, _ := encodeJSON(a.suggested.Prose(value)) // Any string can be encoded.
	return line[:at[4]] + strings.TrimSuffix(encoded, "\n") + line[at[5]:]
}

// printIfJSON is for a command whose other output is only messages.
func (a *app) printIfJSON(document any) error {
	if !a.json {
		return nil
	}
	return a.printJSON(document)
}

// jsonArray streams a JSON array, one element a line.
type jsonArray struct {
	out   io.Writer
	count int
}

func (j *jsonArray) add(element any) error {
	text, err := json.Marshal(element)
	if err != nil {
		return err
	}
	separator := ",\n"
	j.count++
	if j.count == 1 {
		separator = "[\n"
	}
	_, err = fmt.Fprintf(j.out, "%s%s", separator, text)
	return err
}

func (j *jsonArray) end() error {
	closing := "\n]\n"
	if j.count == 0 {
		closing = "[]\n"
	}
	_, err := io.WriteString(j.out, closing)
	return err
}

// say tells the user something that --quiet leaves out.
func (a *app) say(format string, args ...any) {
	if !a.quiet {
		a.message(slog.LevelInfo, "", sprintf(format, args...))
	}
}

// warn tells the user of a problem that does not change the exit code.
func (a *app) warn(format string, args ...any) {
	a.message(slog.LevelWarn, "warning: ", sprintf(format, args...))
}

// fail tells the user of an error.
func (a *app) fail(err error) { a.message(slog.LevelError, "error: ", lines(a.explain(err)).String()) }

// problems names each error and warning, with what it is about.
func (a *app) problems(about string, errs, warnings []backup.Problem) {
	describe := func(p backup.Problem) string {
		var text string
		for _, part := range []string{about, p.Path} {
			if part != "" {
				text += sprintf("%s: ", part)
			}
		}
		return text + lines(p.Message).String()
	}
	for _, p := range warnings {
		a.message(slog.LevelWarn, "warning: ", describe(p))
	}
	for _, p := range errs {
		a.message(slog.LevelError, "error: ", describe(p))
	}
}

func (a *app) message(level slog.Level, label, text string) {
	text = a.suggested.Prose(text)
	if a.logFormat == "json" {
		a.newLogger().Log(context.Background(), level, text)
		return
	}
	_, _ = io.WriteString(messageWriter{a}, label+text+"\n") // There is nowhere left to complain.
}

// messageWriter is standard error, kept in order with results and the progress bar.
type messageWriter struct{ a *app }

func (w messageWriter) Write(p []byte) (int, error) {
	w.a.output.Lock()
	defer w.a.output.Unlock()
	if w.a.bar != nil {
		w.a.bar.show(string(p))
		return len(p), nil
	}
	if isTerminal(os.Stdout) {
		_ = w.a.stdout.Flush() // close reports it.
	}
	return w.a.stderr.Write(p)
}

func (a *app) newLogger() *slog.Logger {
	opts := &slog.HandlerOptions{Level: slog.LevelWarn}
	opts.ReplaceAttr = func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == slog.MessageKey {
			return slog.String(attr.Key, a.suggested.Prose(attr.Value.String()))
		}
		return attr
	}
	switch {
	case a.verbose:
		opts.Level = slog.LevelDebug
	case a.logFormat == "json" && !a.quiet:
		opts.Level = slog.LevelInfo
	}
	if a.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(messageWriter{a}, opts))
	}
	return slog.New(slog.NewTextHandler(messageWriter{a}, opts))
}
