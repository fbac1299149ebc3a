package engine

import (
	"context"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// ErrNoMatch says that a filter picks nothing.
var ErrNoMatch = errors.New("nothing in the backup matches")

// Filter picks entries of a backup. The zero Filter picks them all.
type Filter struct {
	// Folders are paths from the backup's root. Only what is in them is picked.
	Folders []string
	// Files are names or globs. One with a slash is matched against the path
	// from the folder, or from the root; any other against names at any depth.
	Files []string
	// Match, if set, has to accept an item too.
	Match func(at *tree.Located) bool
	// IgnoreCase matches in any letter case, and takes a backslash for a slash.
	IgnoreCase bool
	// StandsFor, if set, lets a name in Folders that no folder has stand for one of
	// another name, as "sent" does for a mailbox's Sent Items in any language.
	StandsFor func(folder *backup.Entry, name string) bool
}

// picksItems reports whether folders count only as the way to picked items.
func (s Filter) picksItems() bool { return len(s.Files) > 0 || s.Match != nil }

// Resolve returns the entries at a path. There may be several, since names can
// repeat, differ only in case, or hold a slash themselves.
func Resolve(ctx context.Context, t *tree.Tree, from *tree.Located, path string, ignoreCase bool) ([]*tree.Located, error) {
	separator := func(c rune) bool { return c == '/' || ignoreCase && c == '\\' }
	path = strings.TrimLeftFunc(strings.TrimPrefix(path, "./"), separator)
	if path == "" || path == "." {
		return []*tree.Located{from}, nil
	}
	for end := 1; end <= len(path); end++ {
		if end < len(path) && !separator(rune(path[end])) {
			continue
		}
		nodes, err := named(ctx, t, from.Dir, path[:end], ignoreCase)
		if err != nil {
			return nil, err
		}
		var found []*tree.Located
		for _, node := range nodes {
			below, err := Resolve(ctx, t, &tree.Located{Node: node, Parent: from}, path[end:], ignoreCase)
			if err != nil {
				return nil, err
			}
			found = append(found, below...)
		}
		if len(found) > 0 {
			return found, nil
		}
	}
	return nil, nil
}

// ResolveFolder returns the folders at a path, by the filter's rules for names.
func (s Filter) ResolveFolder(ctx context.Context, t *tree.Tree, from *tree.Located, path string) ([]*tree.Located, error) {
	found, err := Resolve(ctx, t, from, path, s.IgnoreCase)
	found = slices.DeleteFunc(found, func(at *tree.Located) bool { return !at.IsFolder() })
	if len(found) > 0 || err != nil || s.StandsFor == nil {
		return found, err
	}
	name, rest, _ := strings.Cut(strings.TrimLeft(match.FoldPath(path), "/"), "/")
	for node, err := range t.Children(ctx, from.Dir) {
		if err != nil {
			return nil, err
		}
		if node.Kind == backup.Folder && (match.Fold(node.Name) == name || s.StandsFor(&node.Entry, name)) {
			below, err := s.ResolveFolder(ctx, t, &tree.Located{Node: node, Parent: from}, rest)
			if err != nil {
				return nil, err
			}
			found = append(found, below...)
		}
	}
	return found, nil
}

func named(ctx context.Context, t *tree.Tree, dir tree.Dir, name string, ignoreCase bool) ([]*tree.Node, error) {
	nodes, err := t.Named(ctx, dir, name)
	if !ignoreCase {
		return slices.DeleteFunc(slices.Clone(nodes), func(n *tree.Node) bool { return n.Name != name }), err
	}
	if len(nodes) > 0 || err != nil || !strings.ContainsFunc(name, func(c rune) bool { return c > unicode.MaxASCII }) {
		return nodes, err
	}
	// Pages are ordered by ASCII case only, so other letters take a scan.
	nodes, name = nil, match.Fold(name)
	for node, err := range t.Children(ctx, dir) {
		if err != nil {
			return nil, err
		}
		if match.Fold(node.Name) == name {
			nodes = append(nodes, node)
		}
	}
	return nodes, nil
}
