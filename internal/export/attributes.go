package export

import (
	"fmt"
	"io/fs"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// modeOf returns the permissions of an entry that has some, with its special bits.
func modeOf(entry backup.Entry, otherwise fs.FileMode) fs.FileMode {
	if entry.POSIX == nil {
		return otherwise
	}
	mode := fs.FileMode(entry.POSIX.Mode).Perm()
	for bit, flag := range map[uint32]fs.FileMode{0o4000: fs.ModeSetuid, 0o2000: fs.ModeSetgid, 0o1000: fs.ModeSticky} {
		if entry.POSIX.Mode&bit != 0 {
			mode |= flag
		}
	}
	return mode
}

// period is the times that a destination can hold. Others would wrap around.
type period struct{ first, last time.Time }

// nearest returns the time to give an entry, with a note if that is not its own. An
// entry without a time gets the present.
func (p period) nearest(modified time.Time) (time.Time, []string) {
	nearest := modified
	switch {
	case modified.IsZero():
		return time.Now(), nil
	case modified.Before(p.first):
		nearest = p.first
	case modified.After(p.last):
		nearest = p.last
	default:
		return modified, nil
	}
	return nearest, []string{fmt.Sprintf("dated %s, since the export cannot hold %s", nearest.UTC().Format(time.DateOnly), modified.UTC().Format(time.DateOnly))}
}
