package store

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// Packs of metadata are fetched and cached in sections of this size, because what was written
// together is read together. A section has the details of some hundred folders. Larger ones
// would make a few scattered edits read most of the metadata, and smaller ones would make a
// walk wait for many more requests.
const sectionSize = 1 << 20

// packSection is the part of a pack that begins at a multiple of sectionSize.
type packSection struct {
	pack  blob.ID
	start int64
}

// Each pack has a folder in the cache, and each of its sections a file.
func (s packSection) folder() string { return filepath.Join(cachedPacks, string(s.pack)) }
func (s packSection) name() string   { return strconv.FormatInt(s.start, 10) }

func sectionsOf(info content.Info) (sections []packSection) {
	for start := int64(info.PackOffset - info.PackOffset%sectionSize); start < endOf(info); start += sectionSize {
		sections = append(sections, packSection{info.PackBlobID, start})
	}
	return sections
}

// packed returns a content's bytes from a pack of metadata, or nil. They are not authenticated.
func (c *cache) packed(ctx context.Context, st *storage, info content.Info) (packed []byte) {
	for _, section := range sectionsOf(info) {
		c.fetchSection(ctx, st, section)
		from, to := max(section.start, int64(info.PackOffset)), min(section.start+sectionSize, endOf(info))
		part := c.read(section.folder(), section.name(), from-section.start, to-from)
		switch {
		case part == nil:
			return nil
		case packed == nil:
			packed = part
		default:
			packed = append(packed, part...)
		}
	}
	return packed
}

// fetchSection puts a section into the cache unless it is there. A process tries that once.
func (c *cache) fetchSection(ctx context.Context, st *storage, section packSection) {
	fetch, _ := c.fetches.LoadOrStore(section, new(sync.Once))
	fetch.(*sync.Once).Do(func() {
		// The time of a file says when it was last used.
		if os.Chtimes(filepath.Join(c.dir, section.folder(), section.name()), time.Time{}, time.Now()) == nil {
			return
		}
		if data, err := st.get(ctx, section.pack, section.start, upTo(sectionSize)); err == nil {
			c.write(section.folder(), section.name(), data)
			c.grown.Store(true)
		}
	})
}

func (c *cache) dropSectionsOf(info content.Info) {
	for _, section := range sectionsOf(info) {
		c.drop(section.folder(), section.name())
	}
}
