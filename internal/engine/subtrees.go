package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/tree"
)

// Subtrees are the folders of a backup that a rollback goes back to.
type Subtrees []*tree.Located

// Holds reports whether an entry of the backup is one of the folders, or in one.
func (s Subtrees) Holds(entry *tree.Located) bool {
	for at := entry; at != nil; at = at.Parent {
		if slices.ContainsFunc(s, func(folder *tree.Located) bool { return folder.ID == at.ID }) {
			return true
		}
	}
	return false
}

// LeadsTo reports whether one of the folders is the entry, or lies below it.
func (s Subtrees) LeadsTo(entry *tree.Located) bool {
	return slices.ContainsFunc(s, Subtrees{entry}.Holds)
}

// Touches reports whether an entry is in one of the folders, or on the way to one.
func (s Subtrees) Touches(entry *tree.Located) bool { return s.Holds(entry) || s.LeadsTo(entry) }

// FolderPaths is how one source reads the paths that name Subtrees.
type FolderPaths struct {
	// Find returns the folders at a path, which may be none.
	Find func(ctx context.Context, t *tree.Tree, path string) ([]*tree.Located, error)
	// Hint says how to write a path.
	Hint string
}

// Resolve returns the whole backup for no paths. For a path that is not a folder, its
// error wraps ErrNoMatch.
func (f FolderPaths) Resolve(ctx context.Context, t *tree.Tree, paths []string) (Subtrees, error) {
	if len(paths) == 0 {
		return Subtrees{t.Top()}, nil
	}
	var s Subtrees
	for _, path := range paths {
		found, err := f.Find(ctx, t, path)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("%w the folder %q\n%s", ErrNoMatch, path, f.Hint)
		}
		s = append(s, found...)
	}
	return s, nil
}

// Check returns the error that Resolve would for a backup.
func (f FolderPaths) Check(ctx context.Context, e *Engine, saved Saved, paths []string) error {
	t, err := e.Open(ctx, saved)
	if err == nil {
		_, err = f.Resolve(ctx, t, paths)
	}
	return err
}
