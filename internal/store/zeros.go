package store

import (
	"bytes"
	"context"
	"slices"
)

// A long run of zeros is stored as pieces of longZeros bytes, each of which is an indirect
// object of blocks of zeros. An empty terabyte then has thousands of pieces, not millions.
// They are no longer than this because plain kopia and earlier releases hold a piece in memory.
const (
	longZeros = 64 << 20
	zeroBlock = 1 << 20
)

// zeroBytes is never written to, so it takes no memory.
var zeroBytes [MaxBlockSize]byte

func isZeros(data []byte) bool { return bytes.Equal(data, zeroBytes[:len(data)]) }

// zeros stores a piece of zeros, whose length is longZeros or at most MaxBlockSize.
func (w *Writer) zeros(ctx context.Context, length int64) (Piece, error) {
	if length != longZeros {
		return w.chunk(ctx, "", zeroBytes[:length])
	}
	block, err := w.zeros(ctx, zeroBlock)
	if err != nil {
		return Piece{}, err
	}
	id, err := w.join(ctx, "", slices.Repeat([]Piece{block}, longZeros/zeroBlock), chunksPerIndex)
	return Piece{Object: id, Length: length}, err
}

// zeroFinder knows the pieces that Stream makes of zeros. An ID is a keyed hash of the
// content, so such a piece need not be read.
type zeroFinder struct {
	writer   *Writer
	byLength map[int64]ObjectID
}

func (r *Repo) newZeroFinder() zeroFinder {
	return zeroFinder{r.newDiscardingWriter(), map[int64]ObjectID{}}
}

func (f zeroFinder) isZeros(piece Piece) bool {
	if piece.Length != longZeros && !isBlockSize(piece.Length) {
		return false
	}
	id, known := f.byLength[piece.Length]
	if !known {
		zeros, err := f.writer.zeros(context.Background(), piece.Length)
		if err != nil {
			return false
		}
		id, f.byLength[piece.Length] = zeros.Object, zeros.Object
	}
	return id == piece.Object
}

// ChangedBlocks counts the blocks of an object that an earlier one does not have at the same
// offset. Both were stored in fixed blocks. earlier may be empty.
func (r *Repo) ChangedBlocks(ctx context.Context, earlier, later ObjectID, blockSize int) (changed int64, err error) {
	if earlier == later {
		return 0, nil
	}
	var before []Piece
	if earlier != "" {
		before, err = r.Pieces(ctx, earlier)
		if err != nil {
			return 0, err
		}
	}
	after, err := r.Pieces(ctx, later)
	if err != nil {
		return 0, err
	}
	// offset is the place in the later object, and start that of before[0] in the earlier one.
	var offset, start int64
	finder := r.newZeroFinder()
	for _, piece := range after {
		zeros, end := finder.isZeros(piece), offset+max(1, piece.Length)
		// A piece of many blocks is compared in stretches, one for each earlier piece that it covers.
		for offset < end {
			for len(before) > 0 && before[0].Length > 0 && start+before[0].Length <= offset {
				start, before = start+before[0].Length, before[1:]
			}
			stretchEnd, same := end, false
			if len(before) > 0 {
				same = start == offset && before[0].Object == piece.Object || zeros && finder.isZeros(before[0])
				if piece.Length == longZeros && before[0].Length > 0 {
					stretchEnd = min(end, start+before[0].Length)
				}
			}
			if !same {
				changed += blocksIn(stretchEnd, blockSize) - blocksIn(offset, blockSize)
			}
			offset = stretchEnd
		}
	}
	return changed, nil
}

// blocksIn is how many blocks begin before an offset.
func blocksIn(offset int64, blockSize int) int64 {
	return (offset + int64(blockSize) - 1) / int64(blockSize)
}
