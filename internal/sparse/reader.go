package sparse

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
)

// Reader is content that knows where some of its zeros are without reading them. Passing
// over a hole has the same effect as reading it.
type Reader interface {
	io.Reader
	// Hole returns how many of the next bytes are known to be zeros.
	Hole() int64
	// Skip passes over n bytes, which is at most what Hole has just returned.
	Skip(n int64) error
}

// Hole is Reader.Hole for any reader.
func Hole(r io.Reader) int64 {
	if holes, ok := r.(Reader); ok {
		return holes.Hole()
	}
	return 0
}

// Skip is Reader.Skip for any reader, with the same limit on n.
func Skip(r io.Reader, n int64) error {
	if n == 0 {
		return nil
	}
	return r.(Reader).Skip(n)
}

// File is the Reader of an open file, whose holes its file system knows.
type File struct {
	file io.ReadSeeker
	size int64
	// lost is set once the file's position is not where the next byte is.
	lost error
}

// NewFile returns a Reader whose holes do not go beyond size.
func NewFile(file io.ReadSeeker, size int64) *File { return &File{file: file, size: size} }

func (f *File) Read(p []byte) (int, error) {
	if f.lost != nil {
		return 0, f.lost
	}
	return f.file.Read(p)
}

// Hole is zero on a system or a disk that does not tell.
func (f *File) Hole() int64 {
	offset, err := f.file.Seek(0, io.SeekCurrent)
	if err != nil || offset >= f.size || f.lost != nil {
		return 0
	}
	start, _ := NextData(f.file, offset, f.size)
	_, f.lost = f.file.Seek(offset, io.SeekStart)
	return start - offset
}

// Skip implements Reader.
func (f *File) Skip(n int64) error {
	if f.lost == nil {
		_, f.lost = f.file.Seek(n, io.SeekCurrent)
	}
	return f.lost
}

// Equal reports whether two readers give the same bytes. It does not read a hole that both have.
func Equal(ctx context.Context, a, b io.Reader) (bool, error) {
	const size = 32 << 10
	bufferA, bufferB := make([]byte, size), make([]byte, size)
	for {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		if hole := Hole(b); hole > 0 {
			hole = min(hole, Hole(a))
			if err := errors.Join(Skip(a, hole), Skip(b, hole)); err != nil {
				return false, err
			}
		}
		inA, _, errA := Fill(a, bufferA)
		inB, _, errB := Fill(b, bufferB)
		if err := cmp.Or(errA, errB); err != nil {
			return false, err
		}
		if same := bytes.Equal(bufferA[:inA], bufferB[:inB]); !same || inA < size {
			return same, nil
		}
	}
}

// Fill reads until buffer is full or r ends. Unlike io.ReadFull, it keeps a clean
// end apart from a reader's own io.ErrUnexpectedEOF, which is a broken transfer.
func Fill(r io.Reader, buffer []byte) (n int, ended bool, err error) {
	for n < len(buffer) {
		m, err := r.Read(buffer[n:])
		n += m
		if err == io.EOF {
			return n, true, nil
		} else if err != nil {
			return n, false, err
		}
	}
	return n, false, nil
}
