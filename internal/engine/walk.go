package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Visitor receives a walk. An error from it ends the walk.
type Visitor interface {
	// Entry is called for each picked item and folder, parents first and each
	// folder's entries by name. The root is never picked.
	Entry(at *tree.Located) error
	// Unreadable is called for a folder whose details are lost, in part or whole,
	// or that could not be read when the backup was made and may hide a match.
	Unreadable(folder *tree.Located, err error) error
}

// Walk visits what a selection picks, reading only the folders that it names.
// It returns ErrNoMatch if a folder or a file that it names is not there.
func Walk(ctx context.Context, t *tree.Tree, s Filter, visitor Visitor) error {
	w := walk{tree: t, selection: s, visitor: visitor, hits: make([]int, len(s.Files))}
	for _, file := range s.Files {
		w.globs = append(w.globs, match.NewGlob(file, s.IgnoreCase))
	}
	starts, err := w.starts(ctx)
	if err != nil {
		return err
	}
	for _, w.start = range starts {
		if err := w.walkFromStart(ctx); err != nil {
			return err
		}
	}
	if i := slices.Index(w.hits, 0); i >= 0 {
		return fmt.Errorf("%w the file %q", ErrNoMatch, s.Files[i])
	}
	if s.Match != nil && !w.matched {
		return fmt.Errorf("%w the filters", ErrNoMatch)
	}
	return nil
}

type walk struct {
	tree      *tree.Tree
	selection Filter
	visitor   Visitor
	globs     []match.Glob
	// hits counts the matches of each glob.
	hits    []int
	matched bool
	start   *tree.Located
}

// starts returns the named folders, without those that lie in another.
func (w *walk) starts(ctx context.Context) ([]*tree.Located, error) {
	if len(w.selection.Folders) == 0 {
		return []*tree.Located{w.tree.Top()}, nil
	}
	var starts []*tree.Located
	for _, path := range w.selection.Folders {
		found, err := w.selection.ResolveFolder(ctx, w.tree, w.tree.Top(), path)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("%w the folder %q", ErrNoMatch, path)
		}
		for _, folder := range found {
			if !slices.ContainsFunc(starts, func(start *tree.Located) bool { return within(folder, start) }) {
				starts = append(slices.DeleteFunc(starts, func(start *tree.Located) bool { return within(start, folder) }), folder)
			}
		}
	}
	// In this order, the walk never comes back to a folder that it has left.
	slices.SortFunc(starts, func(a, b *tree.Located) int { return slices.Compare(walkOrder(a), walkOrder(b)) })
	return starts, nil
}

func walkOrder(at *tree.Located) []string {
	if at.Parent == nil {
		return nil
	}
	return append(walkOrder(at.Parent), at.Name, at.ID)
}

func within(at, folder *tree.Located) bool {
	for ; at != nil; at = at.Parent {
		if at.IsFolder() && at.ID == folder.ID {
			return true
		}
	}
	return false
}

func (w *walk) walkFromStart(ctx context.Context) error {
	// A single path without wildcards is looked up directly, however large the backup.
	if files := w.selection.Files; len(files) == 1 && w.globs[0].IsPath() && !strings.ContainsAny(files[0], "*?[{") {
		for _, base := range []*tree.Located{w.start, w.tree.Top()} {
			found, err := Resolve(ctx, w.tree, base, files[0], w.selection.IgnoreCase)
			if err != nil {
				return err
			}
			found = slices.DeleteFunc(found, func(at *tree.Located) bool { return at.IsFolder() || !within(at, w.start) })
			for _, at := range found {
				w.hits[0]++
				if err := w.visitIfMatch(at); err != nil {
					return err
				}
			}
			if len(found) > 0 {
				return nil
			}
		}
	}
	return w.folder(ctx, w.start)
}

func (w *walk) folder(ctx context.Context, folder *tree.Located) error {
	var err error
	if !w.selection.picksItems() && folder.Parent != nil {
		err = w.visitor.Entry(folder)
	} else if folder.Error != "" {
		err = w.visitor.Unreadable(folder, errors.New(Gap(folder.Entry)))
	}
	if err != nil {
		return err
	}
	for node, err := range w.tree.Children(ctx, folder.Dir) {
		switch at := (&tree.Located{Node: node, Parent: folder}); {
		case ctx.Err() != nil:
			err = context.Cause(ctx)
		case errors.Is(err, store.ErrDamaged):
			err = w.visitor.Unreadable(folder, err)
		case err != nil:
		case node.Kind == backup.Folder:
			err = w.folder(ctx, at)
		case w.matchesGlobs(at):
			err = w.visitIfMatch(at)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *walk) matchesGlobs(at *tree.Located) bool {
	picked := len(w.globs) == 0
	for i, glob := range w.globs {
		hit := glob.Matches(at.Name)
		if !hit && glob.IsPath() {
			path := at.Path()
			hit = glob.Matches(path) || glob.Matches(strings.TrimPrefix(path, w.start.Path()+"/"))
		}
		if hit {
			w.hits[i]++
			picked = true
		}
	}
	return picked
}

func (w *walk) visitIfMatch(at *tree.Located) error {
	if w.selection.Match != nil && !w.selection.Match(at) {
		return nil
	}
	w.matched = true
	return w.visitor.Entry(at)
}
