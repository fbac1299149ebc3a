package restore

import (
	"fmt"
	"path"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// maxName is counted in UTF-16 units.
const maxName = 255

var (
	banned   = regexp.MustCompile(`[\x00-\x1f"*:<>?/\\|]|(?i)_vti_|^~\$|^ | $|\.$`)
	reserved = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com\d|lpt\d|\.lock|desktop\.ini)$`)
)

func nameLength(name string) int { return len(utf16.Encode([]rune(name))) }

// Allowed reports whether a name passes the rules that Microsoft publishes. A
// drive may hold older names that do not.
func Allowed(name string) bool {
	return name != "" && utf8.ValidString(name) && nameLength(name) <= maxName && !banned.MatchString(name) && !reserved.MatchString(name)
}

// Likeness returns an allowed name that resembles name. It is the same on each run for the same ID.
func Likeness(name, id string) string {
	name = strings.ToValidUTF8(name, "_")
	for banned.MatchString(name) {
		name = banned.ReplaceAllString(name, "_")
	}
	return strings.TrimLeft(names.Suffixed(name, id), " ")
}

// Beside returns the nth name, counting from 1, for an item whose own is taken.
func Beside(name, label string, n int) string {
	extension := path.Ext(name)
	if extension == name || len(extension) > 16 {
		extension = ""
	}
	if n > 1 {
		label = fmt.Sprint(label, " ", n)
	}
	stem, tail := []rune(strings.TrimSuffix(name, extension)), " ("+label+")"+extension
	for nameLength(string(stem)+tail) > maxName {
		stem = stem[:len(stem)-1]
	}
	return string(stem) + tail
}
