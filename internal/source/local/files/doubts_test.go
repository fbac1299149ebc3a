//go:build linux

package files

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestAnExclusionThatDoesNotDoWhatItSeemsToIsPointedOut(t *testing.T) {
	t.Parallel()
	const empty = "this backup is empty"
	for _, test := range []struct {
		patterns string
		items    int
		warnings []string
	}{
		{"*|!*.xlsx", 0, []string{empty, "!*.xlsx finds nothing in folders, since * leaves out the folders themselves: add !*/"}},
		{"*|!*/|!*.xlsx", 2, nil},
		{"/*|!/notes.txt|!**/*.xlsx", 1, []string{"add !*/"}},
		{"books/|!books/2025/q1.xlsx", 2, []string{"add !/books/ and /books/* before it"}},
		{"books/|!/books/|/books/*|!/books/2025/|/books/2025/*|!books/2025/q1.xlsx", 3, nil},
		{"*|!notes.txt|!*/|Temp/", 1, nil},
		{"*|!Temp/", 0, []string{empty, "add !/Temp/** after it"}},
		{"*|!Temp/|!/Temp/**", 1, nil},
		{"/*|!/books", 2, nil},
		{"books/|*.tmp|!keep.tmp", 1, nil},
		{"*.bak", 4, nil},
		{"~/Temp", 4, []string{"is not expanded"}},
		{`books\2025`, 4, []string{"write / between names"}},
		{"*.{tmp,bak}", 4, []string{"has braces"}},
		{"*.tmp,*.bak", 4, []string{"not a list"}},
		{"~$*", 4, nil},
	} {
		for _, inFile := range []bool{false, true} {
			top, options := t.TempDir(), Options{Exclude: strings.Split(test.patterns, "|")}
			for _, name := range []string{"books/2025/q1.xlsx", "books/all.xlsx", "Temp/a.tmp", "notes.txt"} {
				write(filepath.Join(top, name), name)
			}
			if inFile {
				write(filepath.Join(top, ignoreFile), strings.Join(options.Exclude, "\n"))
				options.Exclude = []string{ignoreFile}
			}
			wantWarnings(t, top, options, test.items, test.warnings...)
		}
	}
}

func TestAPatternThatMissesByLetterCaseIsPointedOut(t *testing.T) {
	t.Parallel()
	top := t.TempDir()
	write(filepath.Join(top, "Temp/a.log"), "a")
	write(filepath.Join(top, "b.LOG"), "b")
	wantWarnings(t, top, Options{Exclude: []string{"temp/"}}, 2, "temp/ matches nothing, but would in another letter case")
	wantWarnings(t, top, Options{Exclude: []string{"*.log"}}, 1)
	wantWarnings(t, top, Options{Exclude: []string{"./Temp"}}, 1)
}

func wantWarnings(t *testing.T, top string, options Options, items int, warnings ...string) {
	t.Helper()
	b := walked(t, top, options)
	ok := len(b.items) == items && len(b.Warnings) == len(warnings)
	for i := 0; ok && i < len(warnings); i++ {
		ok = strings.Contains(b.Warnings[i].Message, warnings[i])
	}
	if !ok {
		t.Errorf("%q: %d items and %v, want %d and %q", options.Exclude, len(b.items), b.Warnings, items, warnings)
	}
}
