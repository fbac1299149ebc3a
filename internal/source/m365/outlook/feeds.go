package outlook

import (
	"context"
	"sync"

	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxHeld is how many changes may wait in memory for a second look at their feeds.
const maxHeld = 20_000

// HeldFeeds are the change feeds of folders that have been read once, and wait for a second
// look. Without it, an item that moved from a folder not yet read into one that had been read
// would be in neither.
type HeldFeeds[F any] struct {
	// Feeds and MayHaveMoved are to be read after the last Offer.
	Feeds []F
	// MayHaveMoved says that an item may have moved while the feeds were read.
	MayHaveMoved bool

	mu      sync.Mutex
	changes int
}

// Offer holds a feed if there is room for its changes. If not, the caller reports them at once.
// mayHaveLost says that an item may have left its folder. Offer can be called side by side.
func (h *HeldFeeds[F]) Offer(feed F, changes int, mayHaveLost bool) (held bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.MayHaveMoved = h.MayHaveMoved || mayHaveLost
	if h.changes+changes > maxHeld {
		return false
	}
	h.Feeds, h.changes = append(h.Feeds, feed), h.changes+changes
	return true
}

// FailedByFolder returns the items that the base could not read, by the id of their folder.
// No feed names them again, so the next backup has to ask for them itself.
func FailedByFolder(ctx context.Context, base source.Base) (map[string][]backup.Entry, error) {
	failed, err := base.Failed(ctx)
	if err != nil {
		return nil, err
	}
	byFolder := map[string][]backup.Entry{}
	for _, k := range failed {
		if k.Kind != backup.Folder {
			byFolder[k.Parent] = append(byFolder[k.Parent], k.Entry)
		}
	}
	return byFolder, nil
}
