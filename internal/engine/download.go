package engine

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// download is an item whose content has to be read.
type download struct {
	collection *pendingCollection
	item       *source.Item
	// was is the item in the base, and earlier the version to keep if the download fails.
	// Either may be nil.
	was     *tree.Located
	earlier *tree.Node
	// stored is set if the content is stored already, and only the item's parts are left
	// to read. late says that their turn has come after all current content.
	stored *tree.Node
	late   bool
}

// startWorkers serves a new queue of downloads. wait closes it, and returns when all are done.
func (r *run) startWorkers(ctx context.Context) (wait func()) {
	// The queue lets the source prepare the next folders while workers are busy.
	queue := make(chan download, 16*r.opts.Parallel)
	r.downloads = queue
	var workers sync.WaitGroup
	for range r.opts.Parallel {
		workers.Go(func() {
			for d := range queue {
				if err := r.download(ctx, d); err != nil {
					r.cancel(err)
				}
			}
		})
	}
	return func() {
		close(queue)
		workers.Wait()
	}
}

// download stores one item. It returns only errors that end the backup.
func (r *run) download(ctx context.Context, d download) error {
	if ctx.Err() != nil {
		return nil
	}
	defer r.opts.Progress.Done.Add(1)

	if d.stored != nil {
		put := r.putWithParts
		if d.late {
			put = r.downloadParts
		}
		if err := put(ctx, d, *d.stored); err != nil {
			return err
		}
		return r.releaseCollection(d.collection)
	}
	node, err := r.read(ctx, d)
	for attempt := 1; errors.Is(err, source.ErrAgain) && attempt < source.Attempts && ctx.Err() == nil; attempt++ {
		node, err = r.read(ctx, d)
	}
	var ofItem store.SourceError
	switch {
	case err == nil:
		err = r.putDownloaded(ctx, d, node)
	case errors.Is(err, errErased):
		r.erasures.count(1)
		r.dropItem(d.item.ID)
		err = nil
	case ctx.Err() != nil || source.IsFatal(err) || !errors.As(err, &ofItem):
		return err
	case errors.Is(err, source.ErrGone):
		r.dropItem(d.item.ID)
		err = nil
	default:
		r.engine.log.Debug("item not read", "resource", r.job.Resource, "item", d.item.Name, "error", err)
		err = r.putFailed(d, ofItem.Err)
	}
	if err != nil {
		return err
	}
	return r.releaseCollection(d.collection)
}

// dropItem takes an item that the source has reported for one that is gone.
func (r *run) dropItem(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.changes.present, tree.KeyOf(id))
	r.changes.removed = append(r.changes.removed, id)
}

// read makes one attempt. Failures of the source come as store.SourceError.
func (r *run) read(ctx context.Context, d download) (tree.Node, error) {
	item, node := d.item, tree.Node{Entry: d.item.Entry}
	body, err := r.open(ctx, d, &node)
	if err != nil {
		return node, err
	}
	stored, err := r.storeStream(ctx, body, item.BlockSize)
	node.ID, node.Object, node.Size, node.Error, node.Stale = item.ID, stored.Object, stored.Length, "", false
	if err == nil && r.erasures != nil && r.erasures.isErased(d.collection.path, node) {
		return node, errErased
	}
	return node, err
}

// storeStream stores all of body, and closes it.
func (r *run) storeStream(ctx context.Context, body io.ReadCloser, blockSize int) (store.Piece, error) {
	stored, err := r.writer.Stream(ctx, countingReader{body, &r.opts.Progress.Bytes}, blockSize)
	if closeErr := body.Close(); err == nil && closeErr != nil {
		err = store.SourceError{Err: closeErr}
	}
	return stored, err
}

func (r *run) open(ctx context.Context, d download, node *tree.Node) (io.ReadCloser, error) {
	if r.erasures != nil {
		return r.erasures.open(ctx, d.collection.path, d.item, node)
	}
	body, err := d.item.Open(ctx, &node.Entry)
	if err != nil {
		return nil, store.SourceError{Err: err}
	}
	return body, nil
}

func (r *run) putDownloaded(ctx context.Context, d download, node tree.Node) error {
	// A checkpoint keeps only the content, so it leaves out a download that also changed
	// the item's description.
	if node.Version != "" && node.Note == "" && node.Name == d.item.Name && node.Kind == d.item.Kind && node.Info == d.item.Info {
		r.journal.add(node)
	}
	if r.engine.repo.WantsCommit() {
		r.journal.checkpointNow()
	}
	var changedBlocks int64
	if d.item.BlockSize != 0 {
		var (
			earlier store.ObjectID
			err     error
		)
		if d.earlier != nil {
			earlier = d.earlier.Object
		}
		changedBlocks, err = r.engine.repo.ChangedBlocks(ctx, earlier, node.Object, d.item.BlockSize)
		if err != nil {
			return err
		}
	}
	r.mu.Lock()
	stats := &r.changes.stats
	stats.Downloaded++
	stats.DownloadedBytes += node.Size
	stats.BlockSize = max(stats.BlockSize, int64(d.item.BlockSize))
	stats.ChangedBlocks += changedBlocks
	if node.Note != "" && len(r.changes.withNotes) < maxNotes {
		r.changes.withNotes = append(r.changes.withNotes, node.ID)
	}
	r.mu.Unlock()
	return r.putWithParts(ctx, d, node)
}

// maxNotes bounds the notes that become warnings. The details have them all.
const maxNotes = 1000

// putFailed keeps the earlier version of an item that cannot be read, at its
// new place, or else its description alone.
func (r *run) putFailed(d download, cause error) error {
	node := tree.Node{Entry: d.item.Entry}
	if d.earlier != nil {
		node = tree.Node{Entry: d.earlier.Entry, Object: d.earlier.Object, PartDir: d.earlier.PartDir}
		node.Name, node.Stale = d.item.Name, true
	} else {
		node.Version, node.Size, node.Stale, node.Parts = "", 0, false, nil
	}
	node.Error = r.errorText(cause)
	return r.putItem(d.collection.folder, node, d.was)
}

// errorText is an error as the details keep it: never empty, and of bounded length.
func (r *run) errorText(err error) string {
	const limit = 1000
	text := names.UTF8(r.engine.Explain(err))
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return cmp.Or(text, "unreadable")
}

type countingReader struct {
	io.Reader
	count *atomic.Int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}

func (c countingReader) Hole() int64 { return sparse.Hole(c.Reader) }

func (c countingReader) Skip(n int64) error {
	c.count.Add(n)
	return sparse.Skip(c.Reader, n)
}
