package store

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/object"
)

// ObjectID names stored bytes. Equal bytes, written the same way, have equal IDs.
type ObjectID string

// indirect reports whether the object is stored in pieces.
func (id ObjectID) indirect() bool { return id != "" && id[0] == 'I' }

// pieceList is the object that lists the pieces of an indirect one.
func (id ObjectID) pieceList() ObjectID { return id[1:] }

// content returns the one content of an object that is not indirect.
func (id ObjectID) content() (contentID content.ID, compressed bool, err error) {
	parsed, err := object.ParseID(string(id))
	if err != nil {
		return contentID, false, malformed(id, err)
	}
	contentID, compressed, _ = parsed.ContentID()
	return contentID, compressed, nil
}

// Content with a prefix goes to the metadata packs, which are fetched and cached in sections.
// The first three prefixes are kopia's.
const (
	directoryPrefix content.IDPrefix = "k"
	recordPrefix    content.IDPrefix = "m"
	piecesPrefix    content.IDPrefix = "x"
	metadataPrefix  content.IDPrefix = "t"
)

const (
	// Below this size, a zstd frame costs about what it saves.
	minCompressed = 256
	// maxMetadataChunk keeps the largest metadata far below a content's limit.
	maxMetadataChunk = 4 << 20
)

// Writer stores objects and counts what they add. It is safe for concurrent use.
type Writer struct {
	repo  *Repo
	added atomic.Int64
	// since is the index as it was known when the Writer began.
	since *view
	// discards has the Writer work out IDs, and store nothing.
	discards bool

	mu sync.Mutex
	// relied has the short hash of each content that the Writer stored, or found
	// stored. Commit looks whether maintenance has marked any of them since.
	relied []uint64
	// packs are those in which it found something stored.
	packs map[blob.ID]bool
}

// NewWriter returns a Writer whose count starts at zero.
func (r *Repo) NewWriter() *Writer {
	return &Writer{repo: r, since: r.view.Load(), packs: map[blob.ID]bool{}}
}

// newDiscardingWriter returns a Writer that only works out IDs.
func (r *Repo) newDiscardingWriter() *Writer { return &Writer{repo: r, discards: true} }

// relyOn makes a content part of what the Writer stores, and reports whether the
// repository has it already.
func (w *Writer) relyOn(ctx context.Context, id content.ID) bool {
	r := w.repo
	_, _, own := r.sessions.find(id)
	v := r.view.Load()
	info, indexed := v.entry(id)
	found := !own && indexed && r.reliable(ctx, v, info)

	w.mu.Lock()
	defer w.mu.Unlock()
	w.relied = append(w.relied, shortHash(id))
	if found {
		w.packs[info.PackBlobID] = true
	}
	return own || found
}

func (w *Writer) reliedPacks() []blob.ID {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Sorted(maps.Keys(w.packs))
}

// Reuse reports whether an object that was stored earlier can be made part of a new one:
// the index has all of it, unmarked and in packs that exist and are not condemned. It
// reads none of the object's data.
func (w *Writer) Reuse(ctx context.Context, id ObjectID) bool {
	return id != "" && w.repo.eachPart(ctx, id, func(part content.ID) error {
		if !w.relyOn(ctx, part) {
			return content.ErrContentNotFound
		}
		return nil
	}) == nil
}

// Added is the stored size of the content that the repository did not have.
func (w *Writer) Added() int64 { return w.added.Load() }

// Metadata stores a document where it is cached on reading.
func (w *Writer) Metadata(ctx context.Context, data []byte) (ObjectID, error) {
	return w.metadata(ctx, metadataPrefix, data)
}

func (w *Writer) metadata(ctx context.Context, prefix content.IDPrefix, data []byte) (ObjectID, error) {
	var pieces []Piece
	for len(data) > 0 || pieces == nil {
		n := min(len(data), maxMetadataChunk)
		piece, err := w.chunk(ctx, prefix, data[:n])
		if err != nil {
			return "", err
		}
		pieces, data = append(pieces, piece), data[n:]
	}
	return w.join(ctx, prefix, pieces, chunksPerIndex)
}

// Piece is a stretch of an object.
type Piece struct {
	Object ObjectID `json:"obj"`
	Length int64    `json:"length"`
}

// chunk stores data as one content, unless the repository has it.
func (w *Writer) chunk(ctx context.Context, prefix content.IDPrefix, data []byte) (Piece, error) {
	id, err := content.IDFromHash(prefix, w.repo.keys.hash(data))
	if err != nil {
		return Piece{}, err
	}
	piece := Piece{Object: ObjectID(id.String()), Length: int64(len(data))}
	if w.discards || w.relyOn(ctx, id) {
		return piece, nil
	}
	codec := compression.HeaderZstdFastest
	if len(data) < minCompressed {
		codec = content.NoCompression
	}
	info, err := w.repo.store(ctx, prefix, data, codec)
	w.added.Add(int64(info.PackedLength))
	return piece, err
}

// How many entries of an object's index share a content. Blocks keep their
// offsets, so a short run makes a changed block cost little index. An insertion
// shifts the offset of every later chunk, and there short runs gain nothing.
var (
	blocksPerIndex = indexCuts{every: 32, byOffset: true}
	chunksPerIndex = indexCuts{every: 4096}
)

// indexCuts says where the index of an object is cut into contents.
type indexCuts struct {
	// every is the number of entries in a content.
	every int
	// byOffset cuts the lowest level where it would be cut if all pieces were as long as the
	// one at hand. The cuts then stay where they are when a run of zeros is broken up.
	byOffset bool
}

// after reports whether a content ends with piece number i, which itself ends at end.
func (c indexCuts) after(i int, piece Piece, end int64) bool {
	if c.byOffset {
		return end%(int64(c.every)*piece.Length) == 0
	}
	return (i+1)%c.every == 0
}

// join stores the concatenation of pieces as one of kopia's indirect objects.
// A long index is itself stored in pieces, and so on upwards.
func (w *Writer) join(ctx context.Context, prefix content.IDPrefix, pieces []Piece, cuts indexCuts) (ObjectID, error) {
	if len(pieces) == 1 {
		return pieces[0].Object, nil
	}
	if prefix == "" {
		prefix = piecesPrefix
	}
	var (
		index  []Piece
		offset int64
		text   = []byte(`{"stream":"kopia:indirect","entries":[`)
	)
	for i, piece := range pieces {
		id, err := object.ParseID(string(piece.Object))
		if err != nil {
			return "", err
		}
		entry, err := json.Marshal(object.IndirectObjectEntry{Start: offset, Length: piece.Length, Object: id})
		if err != nil {
			return "", err
		}
		offset += piece.Length
		text = append(text, entry...)
		last := i == len(pieces)-1
		if last {
			text = append(text, "]}"...)
		} else {
			text = append(text, ',')
		}
		if last || cuts.after(i, piece, offset) {
			part, err := w.chunk(ctx, prefix, text)
			if err != nil {
				return "", err
			}
			index, text = append(index, part), text[:0]
		}
	}
	id, err := w.join(ctx, prefix, index, indexCuts{every: cuts.every})
	return "I" + id, err
}
