package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// RestoreItems is like Restore for items that have been chosen already, from any
// backups of one resource. A folder has to be in the same place for all of them.
func (e *Engine) RestoreItems(ctx context.Context, items []*tree.Located, target source.Target, opts RestoreOptions) (Report, error) {
	order := map[*tree.Located][]string{}
	for _, at := range items {
		order[at] = walkOrder(at)
	}
	items = slices.SortedFunc(slices.Values(items), func(a, b *tree.Located) int { return slices.Compare(order[a], order[b]) })
	return e.restoreFrom(ctx, target, opts, func(r *restore) (err error) {
		for i := 0; i < len(items) && err == nil && r.ctx.Err() == nil; i++ {
			err = r.Entry(items[i])
		}
		return err
	})
}

// Picker applies a Filter to single items, which may be of several backups.
type Picker struct {
	filter Filter
	globs  []match.Glob
	// folders has the IDs of those that the filter names.
	folders map[string]bool
}

// NewPicker returns a Picker that is ready once FindFolders has been called.
func NewPicker(filter Filter) *Picker {
	p := &Picker{filter: filter, folders: map[string]bool{}}
	for _, file := range filter.Files {
		p.globs = append(p.globs, match.NewGlob(file, filter.IgnoreCase))
	}
	return p
}

// FindFolders looks the filter's folders up. It returns ErrNoMatch for one that none
// of the trees has.
func (p *Picker) FindFolders(ctx context.Context, trees []*tree.Tree) error {
	for _, path := range p.filter.Folders {
		searched, known := map[*tree.Tree]bool{}, false
		for _, t := range trees {
			if searched[t] {
				continue
			}
			searched[t] = true
			starts, err := (&walk{tree: t, selection: Filter{Folders: []string{path}, IgnoreCase: p.filter.IgnoreCase}}).starts(ctx)
			if err != nil && !errors.Is(err, ErrNoMatch) && !errors.Is(err, store.ErrDamaged) {
				return err
			}
			for _, folder := range starts {
				p.folders[folder.ID], known = true, true
			}
		}
		if !known {
			return fmt.Errorf("%w the folder %q", ErrNoMatch, path)
		}
	}
	return nil
}

// PicksFolder reports whether the filter picks a folder for its own sake.
func (p *Picker) PicksFolder(at *tree.Located) bool {
	return !p.filter.picksItems() && (p.folders[at.ID] || p.Picks(at))
}

// Picks reports whether the filter picks an item.
func (p *Picker) Picks(at *tree.Located) bool {
	start := at.Parent
	for start.Parent != nil && !p.folders[start.ID] {
		start = start.Parent
	}
	if len(p.filter.Folders) > 0 && !p.folders[start.ID] {
		return false
	}
	w := walk{globs: p.globs, hits: make([]int, len(p.globs)), start: start}
	return w.matchesGlobs(at) && (p.filter.Match == nil || p.filter.Match(at))
}
