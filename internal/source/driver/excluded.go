package driver

import (
	"strings"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Excluder is a Driver that knows more about what a backup left out on request than
// the paths in its Excluded say.
type Excluder interface {
	// Excludes returns the test for the path of an item, from the backup's root.
	Excludes(b backup.Backup, root backup.Entry) func(path string) bool
}

// Excludes returns the test for whether a backup lacks an item because it was told to.
func Excludes(d Driver, b backup.Backup, root backup.Entry) func(path string) bool {
	if e, ok := d.(Excluder); ok {
		return e.Excludes(b, root)
	}
	return ListedIn(b.Excluded)
}

// ListedIn returns the test for being at or below one of some paths. A remark in
// brackets may follow each of them.
func ListedIn(excluded []string) func(path string) bool {
	listed := map[string]bool{}
	for _, line := range excluded {
		listed[strings.Trim(line, "/")] = true
		if remark := strings.LastIndex(line, " ("); remark > 0 && strings.HasSuffix(line, ")") {
			listed[strings.Trim(line[:remark], "/")] = true
		}
	}
	return func(path string) bool {
		for !listed[path] {
			slash := strings.LastIndexByte(path, '/')
			if slash < 0 {
				return false
			}
			path = path[:slash]
		}
		return true
	}
}
