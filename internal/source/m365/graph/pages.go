package graph

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
)

// The limits of one listing.
const (
	maxPages      = 1_000_000
	maxEmptyPages = 5_000
	// maxStalePages is how many pages in a row may have only known entries,
	// beyond the number of pages that brought new ones.
	maxStalePages = 500
)

// ErrLoop says that a listing does not come to an end.
var ErrLoop = errors.New("the listing goes round in circles")

// Page is one reply of a listing.
type Page[T any] struct {
	Value []T    `json:"value"`
	Next  string `json:"@odata.nextLink"`
	Delta string `json:"@odata.deltaLink"`
}

// pageReply is a page that is expected to have some number of entries.
type pageReply[T any] struct {
	page     Page[T]
	expected int
}

// decode keeps nothing of a text that fails halfway, since the next attempt may have other
// entries. Such a text is left to encoding/json, which says whether it is JSON at all. So is one
// that lacks the expected entries, since the room made for them would pass for an empty list.
func (p *pageReply[T]) decode(text []byte) error {
	if page, ofDrive := any(&p.page).(*Page[DriveItem]); ofDrive && p.expected > 0 {
		*page = Page[DriveItem]{Value: make([]DriveItem, 0, p.expected)}
		if readDrivePage(text, page) == nil && len(page.Value) > 0 {
			return nil
		}
	}
	p.page = Page[T]{Value: slices.Grow[[]T](nil, p.expected)}
	if quickjson.Unmarshal(text, &p.page) == nil && (len(p.page.Value) > 0 || p.expected == 0) {
		return nil
	}
	p.page = Page[T]{}
	return json.Unmarshal(text, &p.page)
}

// GetPage fetches one page of a listing.
func GetPage[T any](ctx context.Context, c *Client, r Request) (Page[T], error) {
	return getPage[T](ctx, c, r, 0)
}

func getPage[T any](ctx context.Context, c *Client, r Request, expected int) (Page[T], error) {
	reply := pageReply[T]{expected: expected}
	err := c.JSON(ctx, r, &reply)
	page := reply.page
	if err == nil && page.Value == nil && page.Next == "" && page.Delta == "" {
		err = errors.New("unexpected reply from Graph: it is not a page of a listing")
	}
	return page, err
}

// Keyed is an entry of a listing that knows its id.
type Keyed interface{ Key() string }

// Key implements Keyed.
func (d *DriveItem) Key() string { return d.ID }

// Progress notices a listing that repeats itself under ever new links. The zero value is ready for use.
type Progress struct {
	// seen has a short hash of each entry, and of a sample of those on long pages. A new entry that
	// is missed does no harm, since it takes hundreds of stale pages in a row to end a listing.
	seen map[uint32]struct{}
	// fresh counts the pages that had an entry for the first time, and stale those since
	// the last of them. empty counts the pages since the last one that had any entry.
	fresh, stale, empty int
}

const (
	longPage     = 160
	sampledOneIn = 8
)

var hashSeed = maphash.MakeSeed()

// Advance counts a page, and gives ErrLoop once too many in a row have brought nothing new.
// An entry that is not Keyed is told from others by all of its fields.
func Advance[T any](p *Progress, page []T) error {
	if len(page) == 0 {
		p.empty++
		if p.empty >= maxEmptyPages {
			return fmt.Errorf("%w: %d pages in a row were empty", ErrLoop, p.empty)
		}
		return nil
	}
	if p.seen == nil {
		p.seen = map[uint32]struct{}{}
	}
	known := len(p.seen)
	for i := range page {
		if hash := maphash.String(hashSeed, keyOf(&page[i])); len(page) < longPage || hash%sampledOneIn == 0 {
			p.seen[uint32(hash>>32)] = struct{}{}
		}
	}
	p.empty, p.stale = 0, p.stale+1
	if len(p.seen) > known {
		p.fresh, p.stale = p.fresh+1, 0
	}
	if p.stale > maxStalePages+p.fresh {
		return fmt.Errorf("%w: %d pages in a row brought nothing new", ErrLoop, p.stale)
	}
	return nil
}

func keyOf[T any](entry *T) string {
	if keyed, ok := any(entry).(Keyed); ok {
		return keyed.Key()
	}
	if keyed, ok := any(*entry).(Keyed); ok {
		return keyed.Key()
	}
	fields, _ := json.Marshal(entry) // it was decoded from JSON
	return string(fields)
}

// Pages calls each with the entries of every page of a listing, and returns
// the last page's delta link if it has one. All pages are asked for with r's
// headers. No request is open while each runs. A listing without end gives ErrLoop.
func Pages[T any](ctx context.Context, c *Client, r Request, each func([]T) error) (deltaLink string, err error) {
	var progress Progress
	followed, lastLength := map[uint64]bool{}, 0
	for {
		link := maphash.String(hashSeed, r.URL)
		if followed[link] || len(followed) >= maxPages {
			return "", fmt.Errorf("%w after %d pages", ErrLoop, len(followed))
		}
		followed[link] = true

		page, err := getPage[T](ctx, c, r, lastLength)
		if err == nil && page.Next != "" {
			err = Advance(&progress, page.Value)
		}
		if err == nil && len(page.Value) > 0 {
			err = each(page.Value)
		}
		if err != nil {
			return "", err
		}
		if page.Next == "" {
			return page.Delta, nil
		}
		r.URL, lastLength = page.Next, len(page.Value)
	}
}

// Delta is Pages for a change feed, which is whole only if it ends in a delta link.
func Delta[T any](ctx context.Context, c *Client, r Request, each func([]T) error) (deltaLink string, err error) {
	deltaLink, err = Pages(ctx, c, r, each)
	if err == nil && deltaLink == "" {
		return "", errors.New("the change feed ended without a token for the next run")
	}
	return deltaLink, err
}

// List returns all entries of a listing.
func List[T any](ctx context.Context, c *Client, r Request) ([]T, error) {
	var all []T
	_, err := Pages(ctx, c, r, func(page []T) error {
		all = append(all, page...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}
