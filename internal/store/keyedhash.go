package store

import (
	"cmp"
	"context"
	"io"
	"slices"
)

// KeyedHash stands for a text that must not be stored. Only someone with the
// repository's keys can test a guess against it.
func (r *Repo) KeyedHash(text string) []byte {
	// The beginning keeps it apart from the ID of a content with the same bytes.
	return r.keys.hash([]byte("tidemark keyed hash\x00" + text))
}

// ObjectsOf returns the IDs that some content may be stored under, and stores nothing. The first
// is the one that Stream gives it. Earlier releases gave another to content with a long run of zeros.
func (r *Repo) ObjectsOf(ctx context.Context, content io.Reader) ([]ObjectID, error) {
	w := r.newDiscardingWriter()
	list, err := w.cut(ctx, content, 0)
	if err != nil {
		return nil, err
	}
	folded, errFolded := w.joinList(ctx, list, true)
	flat, errFlat := w.joinList(ctx, list, false)
	return slices.Compact([]ObjectID{folded.Object, flat.Object}), cmp.Or(errFolded, errFlat)
}
