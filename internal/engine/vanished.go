package engine

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// Vanished joins what the repository misses now and what the last verification
// found: that looks further, and it remembers what a repair gave up.
func (e *Engine) Vanished(ctx context.Context, last *VerifySummary) ([]store.Brief, error) {
	all := []store.Brief{}
	missing, err := e.repo.Vanished(ctx)
	all = append(all, missing...)
	if err != nil || last == nil || len(last.Vanished) == 0 {
		return all, err
	}
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return all, err
	}
	// A backup returns by itself when its lost file is put back.
	back := catalog.IDs(store.Backup)
	for _, d := range catalog.DeletedBackups(e.repo.Now()) {
		back[d.ID] = true
	}
	all = append(all, last.Vanished...)
	return store.SortBriefs(slices.DeleteFunc(all, func(b store.Brief) bool { return back[b.ID] })), nil
}

// Missing returns the vanished backups that no repair has given up yet. In a
// repository of the first release, only a verification finds some of them.
func (e *Engine) Missing(ctx context.Context) ([]store.Brief, error) {
	// A result that cannot be read is left for the next verification to replace.
	last, _ := e.LastVerification(ctx)
	if last != nil && last.Repaired {
		last = nil
	}
	return e.Vanished(ctx, last)
}
