package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
)

// ledgerEntry is what maintenance decides on of one manifest. The manifest itself stays
// compressed in its batch until a merge copies it.
type ledgerEntry struct {
	ID string
	// Labels are shared between entries, so they lack Root and Snapshot.
	Labels   *labels
	Modified time.Time
	// Data is kept only for holds and given-up batches.
	Data json.RawMessage
	// root is the directory that the manifest keeps, or file the single object.
	root, file ObjectID
	// until is a keeper's Deletion.Until. It is nil if that cannot be read.
	until *time.Time
	// batch is the batch as it was stored. from and to place the manifest in its text.
	batch    *[]byte
	from, to int64

	Deleted, checkpoint bool
}

func (r *Repo) readEntries(ctx context.Context, v *view, batch content.Info, shared interner[labels]) ([]*ledgerEntry, error) {
	packed, err := r.readBatch(ctx, v, batch)
	if err != nil {
		return nil, err
	}
	entries, err := decodeEntries(packed, shared)
	if err != nil {
		return nil, malformed(ObjectID(batch.ContentID.String()), err)
	}
	return entries, nil
}

func decodeEntries(packed []byte, shared interner[labels]) (entries []*ledgerEntry, err error) {
	err = eachManifest(packed, func(m *manifest, from, to int64) error {
		entry := &ledgerEntry{ID: m.ID, Modified: m.Modified, Deleted: m.Deleted, batch: &packed, from: from, to: to}
		common := m.Labels
		common.Root, common.Snapshot = "", ""
		entry.Labels, entries = shared.of(common), append(entries, entry)
		return entry.readData(m)
	})
	return entries, err
}

func (e *ledgerEntry) readData(m *manifest) error {
	switch m.Labels.Type {
	case givenUpKind, HoldKind:
		e.Data = m.Data
	case deletedKind:
		var d Deletion
		if quickjson.Unmarshal(m.Data, &d) == nil {
			e.until = new(d.Until)
		}
	}
	if m.Deleted {
		return nil
	}
	e.root, e.checkpoint = m.Labels.Root, m.Labels.Type == Checkpoint
	if m.Labels.Type != Snapshot {
		return nil
	}
	var snap struct {
		Incomplete string   `json:"incomplete"`
		Root       DirEntry `json:"rootEntry"`
	}
	if err := quickjson.Unmarshal(m.Data, &snap); err != nil {
		return fmt.Errorf("snapshot %s: %w", m.ID, err)
	}
	e.checkpoint = snap.Incomplete != ""
	if snap.Root.Type == TypeDir {
		e.root = snap.Root.Object
	} else {
		e.file = snap.Root.Object
	}
	return nil
}

// forRoster returns as much of the manifest as a roster has.
func (e *ledgerEntry) forRoster() manifest {
	return manifest{ID: e.ID, Labels: *e.Labels, Modified: e.Modified, Deleted: e.Deleted, Data: e.Data}
}

// textsOf returns the manifests of some entries as they were written.
func textsOf(entries []*ledgerEntry) ([]json.RawMessage, error) {
	texts, byBatch := make([]json.RawMessage, len(entries)), map[*[]byte][]int{}
	for i, entry := range entries {
		byBatch[entry.batch] = append(byBatch[entry.batch], i)
	}
	for packed, places := range byBatch {
		slices.SortFunc(places, func(a, b int) int { return cmp.Compare(entries[a].from, entries[b].from) })
		unzipper, err := gzip.NewReader(bytes.NewReader(*packed))
		if err != nil {
			return nil, err
		}
		var read int64
		for _, i := range places {
			entry := entries[i]
			if _, err := io.CopyN(io.Discard, unzipper, entry.from-read); err != nil {
				return nil, err
			}
			text := make([]byte, entry.to-entry.from)
			if _, err := io.ReadFull(unzipper, text); err != nil {
				return nil, err
			}
			texts[i], read = bytes.TrimLeft(text, ", \t\r\n"), entry.to
		}
	}
	return texts, nil
}
