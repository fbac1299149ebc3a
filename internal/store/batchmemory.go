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
	// catalog is the reusable one of the Repo that was closed last, or nil.
	catalog *Catalog
}

func (m *BatchMemory) giveTo(r *Repo) {
	if m == nil || r.cache == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.repoID == r.keys.repoID() {
		r.batches.records = m.records
		r.batches.catalog.Store(m.catalog)
	}
}

func (m *BatchMemory) takeFrom(r *Repo) {
	if m == nil {
		return
	}
	r.batches.mu.Lock()
	records := r.batches.records
	r.batches.mu.Unlock()
	if records != nil {
		m.share(r, records)
	}
}

// recordsFor is asked at each reading of the records, and share is told the result. So upkeep and
// the cycles beside it hold each batch once.
func (m *BatchMemory) recordsFor(r *Repo) map[content.ID][]Record {
	if m == nil || r.cache == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.repoID != r.keys.repoID() {
		return nil
	}
	return m.records
}

func (m *BatchMemory) share(r *Repo, records map[content.ID][]Record) {
	if m == nil || r.cache == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.repoID, m.records, m.view, m.catalog = r.keys.repoID(), records, r.view.Load(), r.batches.catalog.Load()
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
