//go:build !linux

package sparse

import "io"

// NextData takes the rest of a file for data.
func NextData(_ io.Seeker, offset, size int64) (start, end int64) { return offset, size }
