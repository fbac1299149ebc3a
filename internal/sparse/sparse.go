// Package sparse reads, compares and writes files without working through their holes.
package sparse

import (
	"bytes"
	"context"
	"io"
	"math"
)

// page is the smallest hole that common file systems keep.
const page = 4096

var zeros [page]byte

// WriteAt writes data at offset, but for its pages of zeros. The file must
// read as zeros there, and the caller sets its final size.
func WriteAt(file io.WriterAt, data []byte, offset int64) error {
	return WriteRuns(file, data, offset, page, func(from, to int) bool {
		return !bytes.Equal(data[from:to], zeros[:to-from])
	})
}

// WriteRuns cuts data into pieces of size bytes and writes the wanted ones,
// with one call for each run of neighbours.
func WriteRuns(file io.WriterAt, data []byte, offset int64, size int, wanted func(from, to int) bool) error {
	start := 0
	flush := func(end int) error {
		if start >= end {
			return nil
		}
		_, err := file.WriteAt(data[start:end], offset+int64(start))
		return err
	}
	for from := 0; from < len(data); from += size {
		if to := min(from+size, len(data)); !wanted(from, to) {
			if err := flush(from); err != nil {
				return err
			}
			start = to
		}
	}
	return flush(len(data))
}

// Blank says how many bytes of a destination, from an offset on, read as zeros already.
type Blank func(offset int64) int64

// AllBlank is the Blank of a new file, whose size the caller sets.
func AllBlank(int64) int64 { return math.MaxInt64 }

// Copy passes r to write one full buffer at a time, so that pieces stay aligned,
// and returns the length. What came with an error is not passed on. Nor are the
// holes of r, as far as the destination is blank there. blank may be nil.
func Copy(ctx context.Context, r io.Reader, buffer []byte, blank Blank, write func(data []byte, offset int64) error) (offset int64, err error) {
	for ended := false; !ended; {
		if err := ctx.Err(); err != nil {
			return offset, err
		}
		if hole := Hole(r); hole > 0 && blank != nil {
			hole = min(hole, blank(offset))
			hole -= hole % int64(len(buffer))
			if err := Skip(r, hole); err != nil {
				return offset, err
			}
			offset += hole
		}
		var filled int
		filled, ended, err = Fill(r, buffer)
		if err == nil {
			err = write(buffer[:filled], offset)
		}
		if err != nil {
			return offset, err
		}
		offset += int64(filled)
	}
	return offset, nil
}
