package store

import (
	"sync"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// BatchMemory hands the parsed batches of records and index files from one Open of a process to the
// next, which then parses only the new ones. It is a part of the cache that is kept in memory: neither
// ever changes, and only the listing that was just read says which of them count. The zero value is
// ready, and a nil one keeps nothing.
type BatchMemory struct {
	mu     sync.Mutex
	repoID string
	// records is shared by the Repos. Each of them replaces its map, and never changes one.
	records map[content.ID][]Record
	view    *view
}

func (m *BatchMemory) giveTo(r *Repo) {
	if m == nil || r.cache == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.repoID == r.keys.repoID() {
		r.batches.records = m.records
	}
}

func (m *BatchMemory) takeFrom(r *Repo) {
	if m == nil || r.cache == nil {
		return
	}
	r.batches.mu.Lock()
	records := r.batches.records
	r.batches.mu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	if records != nil {
		m.repoID, m.records, m.view = r.keys.repoID(), records, r.view.Load()
	}
}

// indexFile returns nil unless the file is known, and the storage lists it as long as it did.
func (m *BatchMemory) indexFile(r *Repo, stored blob.Metadata) *indexFile {
	if m == nil || r.cache == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.repoID != r.keys.repoID() || m.view.listing[stored.BlobID].Length != stored.Length {
		return nil
	}
	return m.view.files[stored.BlobID]
}
