package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sort"

	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/object"
)

// A sequential reader fetches up to readAhead past its position, and all readers
// together about sharedReadAhead.
const (
	readAhead       = 8 << 20
	sharedReadAhead = 32 << 20
)

// ReadAll returns a whole object, for those known to be small.
func (r *Repo) ReadAll(ctx context.Context, id ObjectID) ([]byte, error) {
	if id.indirect() {
		return r.readPieces(ctx, id)
	}
	contentID, compressed, err := id.content()
	if err != nil {
		return nil, err
	}
	data, err := r.readContent(ctx, contentID)
	if err != nil || !compressed {
		return data, err
	}
	// Only plain kopia compresses an object apart from its content.
	var plain bytes.Buffer
	if err := compression.DecompressByHeader(&plain, bytes.NewReader(data)); err != nil {
		return nil, malformed(id, err)
	}
	return plain.Bytes(), nil
}

func (r *Repo) readPieces(ctx context.Context, id ObjectID) (whole []byte, err error) {
	pieces, err := r.Pieces(ctx, id)
	for i := 0; err == nil && i < len(pieces); i++ {
		var data []byte
		data, err = r.readPiece(ctx, pieces[i])
		whole = append(whole, data...)
	}
	return whole, err
}

func (r *Repo) readPiece(ctx context.Context, piece Piece) ([]byte, error) {
	data, err := r.ReadAll(ctx, piece.Object)
	if err == nil {
		err = piece.checkLength(int64(len(data)))
	}
	return data, err
}

func (p Piece) checkLength(stored int64) error {
	if stored != p.Length {
		return fmt.Errorf("%w: object %s has %d bytes instead of %d", ErrDamaged, p.Object, stored, p.Length)
	}
	return nil
}

// Pieces lists the chunks or blocks of an object. One that was stored whole is
// its own only piece, whose Length is not filled in.
func (r *Repo) Pieces(ctx context.Context, id ObjectID) ([]Piece, error) {
	if !id.indirect() {
		return []Piece{{Object: id}}, nil
	}
	text, err := r.ReadAll(ctx, id.pieceList())
	if err != nil {
		return nil, err
	}
	var list struct {
		Entries []object.IndirectObjectEntry `json:"entries"`
	}
	if err := json.Unmarshal(text, &list); err != nil {
		return nil, malformed(id, err)
	}
	pieces := make([]Piece, len(list.Entries))
	for i, entry := range list.Entries {
		pieces[i] = Piece{Object: ObjectID(entry.Object.String()), Length: entry.Length}
	}
	return pieces, nil
}

// Open returns an object's content. Each chunk is authenticated before any of
// it is returned. ctx governs all reads. Content of several pieces is a sparse.Reader.
func (r *Repo) Open(ctx context.Context, id ObjectID) (io.ReadSeekCloser, error) {
	pieces, err := r.Pieces(ctx, id)
	if err != nil {
		return nil, err
	}
	if len(pieces) == 1 {
		data, err := r.ReadAll(ctx, pieces[0].Object)
		if err != nil {
			return nil, err
		}
		return wholeReader{bytes.NewReader(data)}, nil
	}
	reader := &pieceReader{repo: r, pieces: pieces, ends: make([]int64, len(pieces)), zeros: r.newZeroFinder()}
	reader.ctx, reader.cancel = context.WithCancel(ctx)
	r.readers.Add(1)
	context.AfterFunc(reader.ctx, func() { r.readers.Add(-1) })
	for i, piece := range pieces {
		reader.size += piece.Length
		reader.ends[i] = reader.size
	}
	return reader, nil
}

type wholeReader struct{ *bytes.Reader }

func (wholeReader) Close() error { return nil }

// pieceReader reads ahead further the longer it is read in order, so that a
// restore keeps the storage busy and a seek costs one chunk.
type pieceReader struct {
	ctx    context.Context
	cancel context.CancelFunc
	repo   *Repo
	pieces []Piece
	ends   []int64
	size   int64
	zeros  zeroFinder

	position int64
	// The bytes from holeStart to holeEnd are the run of zeros that was looked at last.
	holeStart, holeEnd int64
	// fetches are those of pieces[first:], and streak counts the pieces read in order
	// since the last jump.
	fetches       []*pieceFetch
	first, streak int
}

type pieceFetch struct {
	done chan struct{}
	data []byte
	err  error
}

func (p *pieceReader) Read(buf []byte) (int, error) {
	data, err := p.next()
	n := copy(buf, data)
	p.position += int64(n)
	return n, err
}

// WriteTo hands whole chunks to w, without a buffer between.
func (p *pieceReader) WriteTo(w io.Writer) (total int64, err error) {
	for p.position < p.size {
		data, err := p.next()
		if err != nil {
			return total, err
		}
		n, err := w.Write(data)
		p.position += int64(n)
		total += int64(n)
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// next returns the bytes from the position to the end of their piece.
func (p *pieceReader) next() ([]byte, error) {
	if p.position >= p.size {
		return nil, io.EOF
	}
	if hole := p.Hole(); hole > 0 {
		return zeroBytes[:min(hole, zeroBlock)], context.Cause(p.ctx)
	}
	i := p.current()
	if skip := i - p.first; skip >= 0 && skip <= len(p.fetches) {
		clear(p.fetches[:skip])
		p.fetches, p.streak = p.fetches[skip:], p.streak+skip
	} else {
		p.fetches, p.streak = nil, 0
	}
	p.first = i
	ahead := min(readAhead, sharedReadAhead/max(1, p.repo.readers.Load()))
	for j := i + len(p.fetches); j < len(p.pieces) && j <= i+p.streak && (j <= i+2 || p.ends[j]-p.ends[i] <= ahead); j++ {
		if j > i && p.pieces[j] == p.pieces[j-1] {
			p.fetches = append(p.fetches, p.fetches[len(p.fetches)-1])
		} else {
			p.fetches = append(p.fetches, p.start(p.pieces[j]))
		}
	}
	current := p.fetches[0]
	<-current.done
	if current.err != nil {
		p.fetches = nil
		return nil, current.err
	}
	return current.data[p.pieces[i].Length-(p.ends[i]-p.position):], nil
}

// current is the number of the piece at the position.
func (p *pieceReader) current() int {
	return sort.Search(len(p.ends), func(i int) bool { return p.ends[i] > p.position })
}

// Hole implements sparse.Reader.
func (p *pieceReader) Hole() int64 {
	if p.position < p.holeStart || p.position >= p.holeEnd {
		p.holeStart, p.holeEnd = p.position, p.position
		for i := p.current(); i < len(p.pieces) && p.zeros.isZeros(p.pieces[i]); i++ {
			p.holeEnd = p.ends[i]
		}
	}
	return p.holeEnd - p.position
}

// Skip implements sparse.Reader.
func (p *pieceReader) Skip(n int64) error {
	p.position += n
	return nil
}

// start returns nil for zeros, which are never fetched.
func (p *pieceReader) start(piece Piece) *pieceFetch {
	if p.zeros.isZeros(piece) {
		return nil
	}
	f := &pieceFetch{done: make(chan struct{})}
	go func() {
		defer close(f.done)
		f.data, f.err = p.repo.readPiece(p.ctx, piece)
	}()
	return f
}

func (p *pieceReader) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += p.position
	case io.SeekEnd:
		offset += p.size
	}
	if offset < 0 {
		return 0, errors.New("seek before the start of an object")
	}
	p.position = offset
	return offset, nil
}

func (p *pieceReader) Close() error {
	p.cancel()
	return nil
}
