package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/kopia/kopia/repo/content"
	"golang.org/x/sync/errgroup"
)

// eachPart calls visit with every content of an object. It reads the object's
// index, if it has one, after visiting the contents of that.
func (r *Repo) eachPart(ctx context.Context, id ObjectID, visit func(content.ID) error) error {
	if !id.indirect() {
		contentID, _, err := id.content()
		if err != nil {
			return err
		}
		return visit(contentID)
	}
	if err := r.eachPart(ctx, id.pieceList(), visit); err != nil {
		return err
	}
	pieces, err := r.Pieces(ctx, id)
	for i := 0; err == nil && i < len(pieces); i++ {
		if i == 0 || pieces[i] != pieces[i-1] {
			err = r.eachPart(ctx, pieces[i].Object, visit)
		}
	}
	return err
}

// reachWalker walks directories, each once however many roots share it.
type reachWalker struct {
	repo *Repo
	// visit is called from many goroutines, and perhaps again for one content.
	visit func(context.Context, content.ID) error

	mu   sync.Mutex
	seen map[visited]struct{}
}

// visited stands for an object in a third of the memory of its ID. The hash is as long as a content's own.
type visited struct {
	hash [16]byte
	dir  bool
}

func (r *Repo) newReachWalker(visit func(context.Context, content.ID) error) *reachWalker {
	return &reachWalker{repo: r, visit: visit, seen: map[visited]struct{}{}}
}

// walk visits every content that can be reached from the roots. damage is the
// first thing that could not be read, which hides whatever is below it.
func (w *reachWalker) walk(ctx context.Context, roots []ObjectID) (damage, err error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(requestsAtOnce)
	var once sync.Once
	var descend func(id ObjectID, dir bool) error
	descend = func(id ObjectID, dir bool) error {
		if (dir || id.indirect()) && !w.firstVisit(id, dir) {
			return nil
		}
		var entries []DirEntry
		err := w.repo.eachPart(ctx, id, func(part content.ID) error { return w.visit(ctx, part) })
		if err == nil && dir {
			err = context.Cause(ctx)
			if err == nil {
				entries, err = w.repo.ReadDir(ctx, id)
			}
		}
		if errors.Is(err, ErrDamaged) {
			once.Do(func() { damage = err })
			return nil
		}
		for i := 0; err == nil && i < len(entries); i++ {
			child, dir := entries[i].Object, entries[i].Type == TypeDir
			// A file of one content needs no read, so it is not worth a goroutine.
			started := (dir || child.indirect()) && group.TryGo(func() error { return descend(child, dir) })
			if !started {
				err = descend(child, dir)
			}
		}
		return err
	}
	for _, root := range roots {
		group.Go(func() error { return descend(root, true) })
	}
	err = group.Wait()
	return damage, err
}

func (w *reachWalker) firstVisit(id ObjectID, dir bool) bool {
	hash := sha256.Sum256([]byte(id))
	key := visited{[16]byte(hash[:]), dir}
	w.mu.Lock()
	defer w.mu.Unlock()
	_, seen := w.seen[key]
	w.seen[key] = struct{}{}
	return !seen
}

// shortHash is 64 bits of a content's hash. A collision only keeps some garbage, or
// checks a backup needlessly. It ignores prefixes, so a batch of records and its spare
// have the same one. Hashes sort as the index does.
func shortHash(id content.ID) uint64 {
	var hash [8]byte
	copy(hash[:], id.Hash())
	return binary.BigEndian.Uint64(hash[:])
}
