package store

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/bits"
	"sync"

	"github.com/kopia/kopia/repo/splitter"
	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/sparse"
)

// Chunks are 128 to 512 KiB: an edit costs about one of them, and each takes
// some 40 bytes of the repository's index.
const (
	chunkSplitter = "DYNAMIC-256K-BUZHASH"
	maxChunk      = 512 << 10
	// zeroChunk is the length at which the splitter cuts zeros.
	zeroChunk = 128 << 10
)

// The limits on the size of fixed blocks.
const (
	MinBlockSize = 64 << 10
	MaxBlockSize = 8 << 20
)

func isBlockSize(size int64) bool {
	return size >= MinBlockSize && size <= MaxBlockSize && size&(size-1) == 0
}

// SourceError is a failure of the reader given to Stream, not of the repository.
type SourceError struct{ Err error }

func (e SourceError) Error() string { return e.Err.Error() }
func (e SourceError) Unwrap() error { return e.Err }

// buffers pools byte slices by the logarithm of their length.
var buffers [24]sync.Pool

func takeBuffer(size int) *[]byte {
	if buf, ok := buffers[bits.Len(uint(size-1))].Get().(*[]byte); ok {
		return buf
	}
	buf := make([]byte, size)
	return &buf
}

func releaseBuffer(buf *[]byte) { buffers[bits.Len(uint(len(*buf)-1))].Put(buf) }

// Stream stores what r gives, in memory that does not depend on its length.
// It cuts at every blockSize bytes, or where the content says if that is zero.
// If r is a sparse.Reader, its holes are passed over. The result is the same.
func (w *Writer) Stream(ctx context.Context, r io.Reader, blockSize int) (Piece, error) {
	list, err := w.cut(ctx, r, blockSize)
	if err != nil {
		return Piece{}, err
	}
	return w.joinList(ctx, list, true)
}

// cut stores the chunks of r, apart from those of zeros.
func (w *Writer) cut(ctx context.Context, r io.Reader, blockSize int) (chunkList, error) {
	size, list := maxChunk, chunkList{zeroLength: zeroChunk}
	if blockSize != 0 {
		if !isBlockSize(int64(blockSize)) {
			return list, fmt.Errorf("a block size of %d bytes is not a power of two from 64 KiB to 8 MiB", blockSize)
		}
		size, list = blockSize, chunkList{zeroLength: int64(blockSize), fixed: true}
	}
	buf, n, ended, err := readFirst(r, size)
	if err != nil || ended {
		defer releaseBuffer(buf)
		if err == nil {
			list.only, err = w.chunk(ctx, "", (*buf)[:n])
		}
		return list, err
	}

	cut := func(data []byte) int { return len(data) }
	if blockSize == 0 {
		split := splitter.GetFactory(chunkSplitter)()
		defer split.Close()
		cut = func(data []byte) int {
			if at := split.NextSplitPoint(data); at > 0 {
				return at
			}
			return len(data)
		}
	}
	list.runs, err = w.chunks(ctx, r, buf, cut, list.zeroLength)
	return list, err
}

// readFirst is fill for a new buffer of some size. Most items are small and many are read at
// once, so it takes a smaller buffer as long as that will do.
func readFirst(r io.Reader, size int) (buf *[]byte, n int, ended bool, err error) {
	small := takeBuffer(MinBlockSize)
	n, ended, err = fill(r, *small)
	if err != nil || ended || size == MinBlockSize {
		return small, n, ended, err
	}
	buf = takeBuffer(size)
	copy(*buf, *small)
	releaseBuffer(small)
	more, ended, err := fill(r, (*buf)[n:])
	return buf, n + more, ended, err
}

// chunks stores the full buffer buf and the rest of r, several chunks at a time.
func (w *Writer) chunks(ctx context.Context, r io.Reader, buf *[]byte, cut func([]byte) int, zeroLength int64) ([]*chunkRun, error) {
	var (
		group, groupCtx = errgroup.WithContext(ctx)
		runs            []*chunkRun
		filled          = len(*buf)
		ended           bool
		readErr         error
	)
	for filled > 0 && readErr == nil && groupCtx.Err() == nil {
		current := buf
		data := (*current)[:cut((*current)[:filled])]
		buf = takeBuffer(len(*current))
		filled = copy(*buf, (*current)[len(data):filled])

		// Disks hold long runs of zeros, which need not be hashed over and over.
		if int64(len(data)) == zeroLength && isZeros(data) {
			releaseBuffer(current)
			if len(runs) == 0 || runs[len(runs)-1].zeros == 0 {
				runs = append(runs, new(chunkRun))
			}
			run := runs[len(runs)-1]
			run.zeros += zeroLength
			// If only zeros lie between this chunk and a hole, the hole would be cut into more such chunks.
			if !ended && isZeros((*buf)[:filled]) {
				var skipped int64
				skipped, readErr = skipHole(r, zeroLength)
				run.zeros += skipped
			}
		} else {
			run := new(chunkRun)
			runs = append(runs, run)
			w.repo.slots <- struct{}{}
			group.Go(func() (err error) {
				defer func() { releaseBuffer(current); <-w.repo.slots }()
				run.data, err = w.chunk(ctx, "", data)
				return err
			})
		}
		if !ended && readErr == nil {
			var n int
			n, ended, readErr = fill(r, (*buf)[filled:])
			filled += n
		}
	}
	releaseBuffer(buf)
	return runs, cmp.Or(group.Wait(), context.Cause(ctx), readErr)
}

// skipHole passes over as many whole units as r knows to be zeros.
func skipHole(r io.Reader, unit int64) (int64, error) {
	length := sparse.Hole(r) / unit * unit
	if err := sparse.Skip(r, length); err != nil {
		return 0, SourceError{err}
	}
	return length, nil
}

func fill(r io.Reader, buf []byte) (n int, ended bool, err error) {
	n, ended, err = sparse.Fill(r, buf)
	if err != nil {
		err = SourceError{err}
	}
	return n, ended, err
}
