package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// ErrNoPart says that the backup does not hold a part of that name for the item.
var ErrNoPart = errors.New("the backup does not hold the part")

// storedParts opens the parts of one item. It reads their listing once, since a file may
// have thousands of earlier versions.
type storedParts struct {
	repo *store.Repo
	node *tree.Node

	mu sync.Mutex
	// listing is nil until it has been read, so a read that failed is tried again.
	listing []tree.Part
}

func (p *storedParts) open(ctx context.Context, name string) (io.ReadSeekCloser, error) {
	parts, err := p.list(ctx)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(parts, func(part tree.Part) bool { return part.Name == name && part.Object != "" })
	if i < 0 {
		return nil, fmt.Errorf("%w %q", ErrNoPart, name)
	}
	return p.repo.Open(ctx, parts[i].Object)
}

func (p *storedParts) list(ctx context.Context) (_ []tree.Part, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.listing == nil {
		p.listing, err = tree.ReadParts(ctx, p.repo, p.node)
	}
	return p.listing, err
}
