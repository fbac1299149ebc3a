package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// A batch is a content that holds records: those of one commit, or of many that
// maintenance has merged.
type batch struct {
	content.Info
	// records has shelves in place of the keepers of deleted backups. The method all has those too.
	records []Record
}

// batchCache remembers the records of each batch, which never change.
type batchCache struct {
	mu      sync.Mutex
	records map[content.ID][]Record
	// inherited has those of the Repo that this one is a fork of. They spare parsing a batch,
	// and only once this Repo has itself read and authenticated it.
	inherited map[content.ID][]Record
	// catalog is the last that was reusable, or nil.
	catalog atomic.Pointer[Catalog]
}

// forFork returns what a fork inherits. The map is never changed.
func (m *batchCache) forFork() map[content.ID][]Record {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.records == nil {
		return m.inherited
	}
	return m.records
}

// known returns the IDs of the cached batches, or nil if no records have been read.
func (m *batchCache) known() map[string]bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.records == nil {
		return nil
	}
	names := map[string]bool{}
	for id := range m.records {
		names[id.String()] = true
	}
	return names
}

// spareOf names the second copy of a merged batch, which holds the records of
// too many backups to be stored once. Without a prefix, the same bytes go to
// another kind of pack, and so never to the same file.
func spareOf(id content.ID) content.ID {
	spare, _ := content.IDFromHash("", id.Hash()) // The hash is a valid one.
	return spare
}

// readBatch returns a batch as it was stored. A batch in a condemned pack is read from
// that pack alone, never from a copy: it is the commit of an abandoned session, whose
// data is deleted right after the pack.
func (r *Repo) readBatch(ctx context.Context, v *view, info content.Info) ([]byte, error) {
	if v.condemned.has(info.PackBlobID) {
		packed, err := r.readStored(ctx, info)
		if err == nil && v.copy != nil && slices.Contains(v.copy.state.Unread, info.ContentID) {
			return nil, fileDamage{info.PackBlobID, blob.ErrBlobNotFound}
		}
		return packed, err
	}
	packed, err := r.readContent(ctx, info.ContentID)
	if errors.Is(err, ErrDamaged) {
		if spare, spareErr := r.readContent(ctx, spareOf(info.ContentID)); !errors.Is(spareErr, ErrDamaged) {
			return spare, spareErr
		}
	}
	return packed, err
}

func (r *Repo) loadBatch(ctx context.Context, v *view, info content.Info) ([]Record, error) {
	cached := r.cache != nil && info.PackedLength >= minCachedBatch && v.usable(info)
	if cached {
		if records, ok := r.readCachedBatch(info.ContentID); ok {
			return records, nil
		}
	}
	packed, err := r.readBatch(ctx, v, info)
	if err != nil {
		return nil, err
	}
	if records, parsed := r.batches.inherited[info.ContentID]; parsed {
		return records, nil
	}
	// Parsing takes twice the memory of its result.
	r.unpacking <- struct{}{}
	defer func() { <-r.unpacking }()
	records, err := decodeBatch(packed)
	if errors.Is(err, ErrNewerFormat) {
		return nil, err
	} else if err != nil {
		return nil, malformed(ObjectID(info.ContentID.String()), err)
	}
	if cached {
		r.cacheBatch(info.ContentID, records)
	}
	return records, nil
}

// eachManifest reads one manifest at a time, since a compacted batch holds them all. from and to
// place it in the batch's text, perhaps with the comma and the space before it.
func eachManifest(packed []byte, visit func(m *manifest, from, to int64) error) error {
	unzipper, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(unzipper)
	for _, want := range []json.Token{json.Delim('{'), "entries", json.Delim('[')} {
		if token, err := decoder.Token(); err != nil || token != want {
			return cmp.Or(err, errors.New("not a list of manifests"))
		}
	}
	for decoder.More() {
		var m manifest
		from := decoder.InputOffset()
		if err := decoder.Decode(&m); err != nil {
			return err
		}
		if err := visit(&m, from, decoder.InputOffset()); err != nil {
			return err
		}
	}
	// A list that is cut short must not pass for a shorter list.
	_, err = decoder.Token()
	return err
}

func decodeBatch(packed []byte) ([]Record, error) {
	var parsed shelver
	names := interner[string]{}
	err := eachManifest(packed, func(m *manifest, _, _ int64) error {
		switch l := m.Labels; {
		case m.Deleted:
			return parsed.add(Record{ID: m.ID, Kind: removalKind, Time: m.Modified})
		case l.Type == Snapshot:
			return parsed.add(Record{ID: m.ID, Kind: Snapshot, Time: m.Modified})
		case strings.HasPrefix(string(l.Type), kindPrefix):
			if err := checkFormat(l); err != nil {
				return err
			}
			return parsed.add(Record{
				ID: m.ID, Kind: Kind(*names.of(string(l.Type))), Source: *names.of(l.Source), ResourceID: *names.of(l.ResourceID), Resource: *names.of(l.Resource),
				Time: m.Modified, Root: l.Root, Snapshot: l.Snapshot, Data: m.Data,
			})
		}
		return nil
	})
	if err := cmp.Or(err, parsed.flush()); err != nil {
		return nil, err
	}
	// The copy has no spare capacity, and is kept for long.
	return slices.Clone(parsed.records), nil
}
