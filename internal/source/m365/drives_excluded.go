package m365

import (
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Excludes goes by the patterns that the backup was made with.
func (Drives) Excludes(_ backup.Backup, root backup.Entry) func(path string) bool {
	// Patterns that cannot be read leave nothing out, so that no item is overlooked.
	patterns, _ := drive.ExclusionsOf(root)
	return func(path string) bool { return patterns.Covers(strings.Split(path, "/"), false) }
}
