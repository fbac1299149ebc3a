//go:build !linux

package sparse

import (
	"io"
	"io/fs"
)

// MayHaveHoles is false, since only Linux is asked for holes.
func MayHaveHoles(fs.FileInfo) bool { return false }

// NextData takes the rest of a file for data.
func NextData(_ io.Seeker, offset, size int64) (start, end int64) { return offset, size }
