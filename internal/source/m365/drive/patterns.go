package drive

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tidemark-backup/tidemark/internal/source/local/files/ignore"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Exclusions are gitignore patterns for the paths of a backup, which match in any letter
// case. In a site, a path begins with the name of a library or a subsite. The zero value
// leaves nothing out.
type Exclusions struct {
	patterns []string
	rules    ignore.Rules
	// beginnings has each leading part of the patterns that name a path.
	beginnings []ignore.Rules
}

// separator is a backslash that quotes nothing which a drive's names can hold.
var separator = regexp.MustCompile(`\\([^][!# ]|$)`)

// ParseExclusions reads patterns, with either slash between names.
func ParseExclusions(patterns []string) (e Exclusions, _ error) {
	for _, typed := range patterns {
		pattern := matchable(separator.ReplaceAllString(typed, "/$1"))
		if strings.Trim(pattern, "!/ ") == "" || strings.ContainsAny(pattern, "\r\n") {
			return Exclusions{}, fmt.Errorf("the pattern %q names nothing: give one name or path, such as *.tmp or /Videos/", typed)
		}
		if err := e.rules.Add(pattern); err != nil {
			return Exclusions{}, err
		}
		e.patterns = append(e.patterns, typed)
		names := strings.Split(strings.Trim(strings.TrimPrefix(pattern, "!"), "/ "), "/")
		for i, name := range names {
			var beginning ignore.Rules
			if (i < len(names)-1 || strings.HasPrefix(name, "**")) && beginning.Add("/"+strings.Join(names[:i+1], "/")) == nil {
				e.beginnings = append(e.beginnings, beginning)
			}
		}
	}
	return e, nil
}

// ExclusionsOf returns those that a backup was made with, given its root.
func ExclusionsOf(root backup.Entry) (Exclusions, error) {
	if root.Drive == nil || root.Drive.Exclude == "" {
		return Exclusions{}, nil
	}
	return ParseExclusions(strings.Split(root.Drive.Exclude, "\n"))
}

// String is the form in which a backup stores them.
func (e Exclusions) String() string { return strings.Join(e.patterns, "\n") }

// Any reports whether there are patterns.
func (e Exclusions) Any() bool { return len(e.patterns) > 0 }

// Covers reports whether a path, given as names, is left out or lies in a folder that is.
func (e Exclusions) Covers(path []string, isFolder bool) bool {
	if !e.Any() {
		return false
	}
	path = matchablePath(path)
	for depth := 1; depth <= len(path); depth++ {
		if excluded, _ := e.rules.Match(path[:depth], isFolder || depth < len(path)); excluded {
			return true
		}
	}
	return false
}

// sameBelow reports whether the patterns leave out the same things in a folder at either path.
func (e Exclusions) sameBelow(a, b []string) bool {
	a, b = matchablePath(a), matchablePath(b)
	return !slices.ContainsFunc(e.beginnings, func(beginning ignore.Rules) bool {
		atA, _ := beginning.Match(a, true)
		atB, _ := beginning.Match(b, true)
		return atA != atB
	})
}

func (e Exclusions) bringsBack() bool {
	return slices.ContainsFunc(e.patterns, func(pattern string) bool { return strings.HasPrefix(pattern, "!") })
}

func matchable(name string) string { return strings.ToLower(norm.NFC.String(name)) }

func matchablePath(path []string) []string {
	names := make([]string, len(path))
	for i, name := range path {
		names[i] = matchable(name)
	}
	return names
}

// with returns the path of something in a folder.
func with(folder []string, name string) []string { return append(slices.Clip(folder), name) }
