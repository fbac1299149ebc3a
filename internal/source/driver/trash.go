package driver

import "github.com/tidemark-backup/tidemark/internal/tree"

// InTrash reports whether an entry is, or is in, a folder whose items count as deleted.
func InTrash(d Describer, at *tree.Located) bool {
	for ; at != nil; at = at.Parent {
		if at.IsFolder() && d.Describe(&at.Entry).Trash {
			return true
		}
	}
	return false
}
