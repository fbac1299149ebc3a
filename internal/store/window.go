package store

import (
	"context"
	"sync"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// Small items that were backed up together lie together, and are mostly restored
// together. So do the folders of one backup. Once hotAfter of them were read from one
// window of a pack, the window is fetched whole. So a scattered read costs its own
// bytes, and no read of data costs more than windowSize/hotAfter on top.
const (
	smallContent = 32 << 10
	windowSize   = 512 << 10
	hotAfter     = 8
	// At most maxWindows are held in memory, and reads are counted for at most maxTracked. A walk
	// is in many folders at once, and would fetch each window of metadata again and again with so few.
	maxWindows         = 48
	maxMetadataWindows = 192
	maxTracked         = 1 << 14
)

type windowKey struct {
	pack  blob.ID
	start int64
}

func (k windowKey) isMetadata() bool { return k.pack[:1] == content.PackBlobIDPrefixSpecial }

func (k windowKey) mostHeld() int {
	if k.isMetadata() {
		return maxMetadataWindows
	}
	return maxWindows
}

// packWindow is a stretch of a pack. It overlaps the next by smallContent, so it holds
// all small contents that start in it.
type packWindow struct {
	fetch sync.Once
	data  []byte
	used  int64
}

type windowCache struct {
	mu    sync.Mutex
	reads map[windowKey]int
	held  map[windowKey]*packWindow
	clock int64
}

// read returns a content's bytes in its pack, or nil if the caller is to read
// them itself. That is also how it learns of a failure.
func (c *windowCache) read(ctx context.Context, st *storage, info content.Info) []byte {
	// A directory answers each read of a folder quickly enough.
	if _, onDisk := st.backend.(*diskStorage); info.PackedLength > smallContent || onDisk && info.ContentID.HasPrefix() {
		return nil
	}
	offset := int64(info.PackOffset % windowSize)
	key := windowKey{info.PackBlobID, int64(info.PackOffset) - offset}
	w := c.countRead(key)
	if w == nil {
		return nil
	}
	w.fetch.Do(func() { w.data = fetchWindow(ctx, st, key) })
	if end := offset + int64(info.PackedLength); end <= int64(len(w.data)) {
		return w.data[offset:end:end]
	}
	return nil
}

// countRead counts a read, and returns its window if that is worth holding.
func (c *windowCache) countRead(key windowKey) *packWindow {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.held[key]
	if w == nil {
		if c.reads == nil || len(c.reads) >= maxTracked {
			c.reads = map[windowKey]int{}
		}
		c.reads[key]++
		if c.reads[key] < c.readsToFetch(key) {
			return nil
		}
		delete(c.reads, key)
		if c.held == nil {
			c.held = map[windowKey]*packWindow{}
		} else if len(c.held) >= key.mostHeld() {
			c.evict()
		}
		w = new(packWindow)
		c.held[key] = w
	}
	c.clock++
	w.used = c.clock
	return w
}

// readsToFetch is lower for metadata once many windows have proved worth fetching. That is a
// walk of a whole backup, which reads nearly all that each window has.
func (c *windowCache) readsToFetch(key windowKey) int {
	if key.isMetadata() && len(c.held) >= maxWindows/2 {
		return 2
	}
	return hotAfter
}

func (c *windowCache) evict() {
	var oldest windowKey
	used := c.clock + 1
	for key, w := range c.held {
		if w.used < used {
			oldest, used = key, w.used
		}
	}
	delete(c.held, oldest)
}

func fetchWindow(ctx context.Context, st *storage, key windowKey) []byte {
	data, err := st.get(ctx, key.pack, key.start, upTo(windowSize+smallContent))
	if err != nil {
		return nil
	}
	return data
}
