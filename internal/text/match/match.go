// Package match compares what people type with names, paths and subjects.
package match

import (
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Fold drops letter case, and whether accents were typed composed or not.
func Fold(text string) string { return strings.ToLower(norm.NFC.String(text)) }

// FoldPath is like Fold, and also takes a backslash for a slash.
func FoldPath(text string) string { return strings.ReplaceAll(Fold(text), `\`, "/") }

// Contains reports whether text has a part. It folds further than Fold does, so
// that "strasse" is found in "Straße".
func Contains(text, part string) bool {
	fold := func(s string) string { return norm.NFC.String(cases.Fold().String(s)) }
	return part == "" || strings.Contains(fold(text), fold(part))
}

// Address reports whether what was typed is a user's address or a site's URL,
// which may lack its https://.
func Address(address, typed string) bool {
	typed = strings.TrimSuffix(typed, "/")
	return strings.EqualFold(address, typed) || strings.EqualFold(address, "https://"+typed)
}

// Search reports whether text contains a pattern, or matches it as a glob. The
// pattern has to come from FoldPath.
func Search(pattern, text string) bool {
	text = FoldPath(text)
	if strings.Contains(text, pattern) {
		return true
	}
	if !strings.ContainsAny(pattern, "*?[{") {
		return false
	}
	// In a name or a subject, a slash is a letter like any other.
	matched, _ := doublestar.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(text, "/", "\x00"))
	return matched
}

// Glob is a name or a pattern for a whole name or path.
type Glob struct {
	text       string
	ignoreCase bool
}

// NewGlob prepares a pattern. Text that is no valid pattern matches only itself.
func NewGlob(text string, ignoreCase bool) Glob {
	if ignoreCase {
		text = FoldPath(text)
	}
	return Glob{text, ignoreCase}
}

// IsPath reports whether the glob is for paths rather than names.
func (g Glob) IsPath() bool { return strings.Contains(g.text, "/") }

// Matches reports whether a name or a path matches.
func (g Glob) Matches(text string) bool {
	if g.ignoreCase {
		text = Fold(text)
	}
	pattern := strings.TrimPrefix(g.text, "/")
	matched, _ := doublestar.Match(pattern, text)
	return matched || pattern == text
}
