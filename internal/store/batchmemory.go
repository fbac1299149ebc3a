package store

import (
	"sync"

	"github.com/kopia/kopia/repo/content"
)

// BatchMemory hands the parsed batches of records from one Open of a process to the next, which
// then parses only the new ones. It is a part of the cache that is kept in memory: a batch never
// changes, and only the index that was just read says which of them count. The zero value is
// ready, and a nil one keeps nothing.
type BatchMemory struct {
	mu     sync.Mutex
	repoID string
	// records is shared by the Repos. Each of them replaces its map, and never changes one.
	records map[content.ID][]Record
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
		m.repoID, m.records = r.keys.repoID(), records
	}
}
