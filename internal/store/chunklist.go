package store

import "context"

// chunkList is a stream that has been cut.
type chunkList struct {
	// runs is empty if the stream was short enough to be only one piece.
	runs []*chunkRun
	only Piece
	// zeroLength is that of a chunk of zeros, and fixed says that all chunks but the last have it.
	zeroLength int64
	fixed      bool
}

// chunkRun is one chunk of data, or else some bytes in chunks of zeros.
type chunkRun struct {
	data  Piece
	zeros int64
}

// joinList stores the object that a list describes. With fold, it uses pieces of longZeros.
func (w *Writer) joinList(ctx context.Context, list chunkList, fold bool) (whole Piece, err error) {
	if len(list.runs) == 0 {
		return list.only, nil
	}
	pieces, zeros := make([]Piece, 0, len(list.runs)), map[int64]Piece{}
	for _, run := range list.runs {
		if run.zeros == 0 {
			pieces, whole.Length = append(pieces, run.data), whole.Length+run.data.Length
		}
		for end := whole.Length + run.zeros; whole.Length < end; {
			length := list.zeroLength
			// Among blocks, a long piece keeps its place when a neighbour changes.
			if fold && end-whole.Length >= longZeros && (!list.fixed || whole.Length%longZeros == 0) {
				length = longZeros
			}
			if _, stored := zeros[length]; !stored {
				zeros[length], err = w.zeros(ctx, length)
				if err != nil {
					return Piece{}, err
				}
			}
			pieces, whole.Length = append(pieces, zeros[length]), whole.Length+length
		}
	}
	layout := chunksPerIndex
	if list.fixed {
		layout = blocksPerIndex
	}
	whole.Object, err = w.join(ctx, "", pieces, layout)
	return whole, err
}
