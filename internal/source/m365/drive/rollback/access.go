package rollback

import (
	"reflect"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func sharingOf(at *tree.Located) *backup.Sharing {
	if at.Drive == nil {
		return nil
	}
	return at.Drive.Sharing
}

func isKnown(s *backup.Sharing) bool { return s != nil && s.Error == "" }

// isPrivate reports whether an entry's own sharing keeps out someone who has
// access to a folder above it.
func isPrivate(at *tree.Located) bool {
	own := sharingOf(at)
	if !isKnown(own) || isSiteOrLibrary(at) {
		return false
	}
	lacks := func(wide backup.Permission) bool {
		// What looks like the same group may be its members above and its owners here.
		unclear := slices.ContainsFunc(wide.Grantees, drive.IsUnclearGroup) && !slices.Contains(wide.Roles, "owner")
		return unclear || !slices.ContainsFunc(own.Permissions, func(p backup.Permission) bool { return reflect.DeepEqual(p, wide) })
	}
	return above(at.Parent, func(folder *tree.Located) bool {
		return isKnown(sharingOf(folder)) && slices.ContainsFunc(sharingOf(folder).Permissions, lacks)
	})
}

// mayBePrivate also holds where the sharing could not be read.
func mayBePrivate(at *tree.Located) bool {
	if own := sharingOf(at); own == nil || isSiteOrLibrary(at) {
		return false
	} else if !isKnown(own) || !isKnown(sharingOf(libraryOf(at))) {
		return true
	}
	return isPrivate(at)
}
