package sparse

import (
	"errors"
	"io"
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

// MayHaveHoles reports whether a file takes less room than its size. No other is asked for its
// holes, since some file systems have reported data as one.
func MayHaveHoles(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && info.Mode().IsRegular() && stat.Blocks*512 < info.Size()
}

// NextData returns the first stretch from offset on that is not a hole, in a regular file
// of some size. It moves the file's position.
func NextData(file io.Seeker, offset, size int64) (start, end int64) {
	start, err := file.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return size, size
	}
	if err == nil {
		end, err = file.Seek(start, unix.SEEK_HOLE)
	}
	if err != nil || start < offset || end <= start {
		return offset, size
	}
	return min(start, size), min(end, size)
}
