package sparse

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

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
