package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// keepLastReadable keeps the last backup with content at the path of each accepted item.
//
// An item that becomes unreadable takes its earlier version along into each new backup.
// One that has replaced another item does not. Its backups count as complete, so the
// rule for the newest complete backup no longer protects what it replaced.
func (e *Engine) keepLastReadable(ctx context.Context, oldestFirst []Saved, kept reasons) error {
	newest := oldestFirst[len(oldestFirst)-1]
	if len(newest.Accepted) == 0 {
		return nil
	}
	t, err := e.Open(ctx, newest)
	if err != nil {
		return err
	}
	failed, err := t.Failed(ctx)
	if err != nil {
		return err
	}
	var paths []string
	for _, at := range slices.DeleteFunc(failed, hasContent) {
		paths = append(paths, at.Path())
	}
	for _, b := range slices.Backward(oldestFirst[:len(oldestFirst)-1]) {
		if len(paths) == 0 {
			break
		}
		held, lacking, err := e.splitByContent(ctx, b, paths)
		switch {
		case errors.Is(err, store.ErrDamaged):
			kept.add(b.ID, "may hold the last readable version of an accepted item")
			continue
		case err != nil:
			return err
		case len(held) > 0:
			kept.add(b.ID, "holds the last readable "+names.UTF8(held[0]))
		}
		paths = lacking
	}
	return nil
}

func hasContent(at *tree.Located) bool { return at.Totals().Items > 0 }

// splitByContent parts some paths into those at which a backup has content and the rest.
func (e *Engine) splitByContent(ctx context.Context, b Saved, paths []string) (held, lacking []string, err error) {
	t, err := e.Open(ctx, b)
	if err != nil {
		return nil, nil, err
	}
	for _, path := range paths {
		found, err := Resolve(ctx, t, &tree.Located{Node: t.Root}, path, false)
		if err != nil {
			return nil, nil, err
		}
		if slices.ContainsFunc(found, hasContent) {
			held = append(held, path)
		} else {
			lacking = append(lacking, path)
		}
	}
	return held, lacking, nil
}
