// Package ignore decides which paths a list of gitignore patterns leaves out.
//
// It gives git's answer for any bytes in a name, in time bounded by the product
// of the lengths of pattern and path.
package ignore

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Rules are the patterns of one ignore file, in its order.
type Rules []pattern

// Parse reads an ignore file in UTF-8, or in UTF-16 with a byte order mark. The
// error names the lines that can match nothing; the others are still returned.
func Parse(file []byte) (Rules, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("it is not text: save it as UTF-8")
	}
	var rules Rules
	var first error
	bad := 0
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))
	for i, line := range strings.Split(lines, "\n") {
		if strings.HasPrefix(line, "#") {
			continue
		}
		if err := rules.Add(line); err != nil {
			bad++
			if first == nil {
				first = fmt.Errorf("line %d: %w", i+1, err)
			}
		}
	}
	if bad > 1 {
		first = fmt.Errorf("%w (and %d more lines)", first, bad-1)
	}
	return rules, first
}

// Add appends one pattern. A blank one adds nothing.
func (r *Rules) Add(line string) error {
	line = trimSpaces(line)
	if line == "" {
		return nil
	}
	p, err := compile(line)
	if err != nil {
		return fmt.Errorf("pattern %.80q %w", line, err)
	}
	*r = append(*r, p)
	return nil
}

// Match judges a path, given as its names below the directory that the rules
// belong to. The last pattern that matches decides. Match does not look at the
// path's parents: the caller never enters a directory that is left out.
func (r Rules) Match(path []string, isDir bool) (excluded, decided bool) {
	i := r.deciding(path, isDir)
	return i >= 0 && !r[i].negated, i >= 0
}

// deciding returns the index of the last pattern that matches, or -1.
func (r Rules) deciding(path []string, isDir bool) int {
	for i := range slices.Backward(r) {
		if r[i].matches(path, isDir) {
			return i
		}
	}
	return -1
}

// trimSpaces drops trailing spaces that no backslash protects.
func trimSpaces(line string) string {
	end := 0
	for i := 0; i < len(line); i++ {
		if line[i] == '\\' {
			i++
			end = min(i+1, len(line))
		} else if line[i] != ' ' {
			end = i + 1
		}
	}
	return line[:end]
}
