package engine

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// baseView is the source.Base that a source reads. Its errors are fatal, or the source
// would report an unreadable base as an unreadable item.
type baseView struct {
	tree  *tree.Tree
	state []byte
	full  bool
}

func (b *baseView) State() []byte         { return b.state }
func (b *baseView) Full() bool            { return b.full }
func (b *baseView) Totals() backup.Totals { return b.tree.Root.Dir.Totals }

func (b *baseView) Item(ctx context.Context, id string) (source.Known, bool, error) {
	at, err := b.tree.Item(ctx, id)
	return knownAt(at), at != nil, source.Fatal(err)
}

func (b *baseView) Folder(ctx context.Context, id string) (source.Known, bool, error) {
	at, err := b.tree.Folder(ctx, id)
	return knownAt(at), at != nil, source.Fatal(err)
}

func (b *baseView) Children(ctx context.Context, folderID string) ([]backup.Entry, error) {
	at, err := b.tree.Folder(ctx, folderID)
	if at == nil {
		return nil, source.Fatal(err)
	}
	// The totals count what is further down too, so they only bound the length.
	const mostExpected = 128
	entries := make([]backup.Entry, 0, min(mostExpected, at.Dir.Totals.Items+at.Dir.Totals.Folders))
	for node, err := range b.tree.Children(ctx, at.Dir) {
		if err != nil {
			return nil, source.Fatal(err)
		}
		entries = append(entries, node.Entry)
	}
	return entries, nil
}

func (b *baseView) Failed(ctx context.Context) ([]source.Known, error) {
	return allKnown(b.tree.Failed(ctx))
}

func (b *baseView) Unfinished(ctx context.Context, limit int) ([]source.Known, error) {
	return allKnown(b.tree.Unfinished(ctx, limit))
}

func allKnown(found []*tree.Located, err error) ([]source.Known, error) {
	list := make([]source.Known, len(found))
	for i, at := range found {
		list[i] = knownAt(at)
	}
	return list, source.Fatal(err)
}

func knownAt(at *tree.Located) (k source.Known) {
	if at == nil {
		return k
	}
	k.Entry = at.Entry
	if at.Parent != nil {
		k.Parent = at.Parent.ID
	}
	return k
}
