package outlook

import (
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

const (
	// maxListings bounds how often a collection that keeps changing is listed.
	maxListings = 4
	// widestPage and narrowestPage are the sizes of ListAround's pages. Each step between them is a tenth.
	widestPage, narrowestPage = 500, 5
	// maxUnnamedInARow is how many neighbours may be past listing before the fault is
	// taken to be the folder's.
	maxUnnamedInARow = 3
)

// Listing is what ListAround could read of a collection.
type Listing[T graph.Keyed] struct {
	Entries []T
	// Unreadable has the error for the id of each entry whose fields Exchange does not serve.
	Unreadable map[string]error
	// Unnamed counts the entries of which it does not even give the id.
	Unnamed int

	// position is where Entries has each id.
	position map[string]int
}

func (l *Listing[T]) add(entries ...T) {
	if l.position == nil {
		l.position = map[string]int{}
	}
	for _, entry := range entries {
		if i, known := l.position[entry.Key()]; known {
			l.Entries[i] = entry
		} else {
			l.position[entry.Key()], l.Entries = len(l.Entries), append(l.Entries, entry)
		}
	}
}

// untilNothingNew calls list, which adds to l. Exchange pages by offset, so a deletion
// between two pages hides an entry. A listing of several pages is therefore repeated
// until it brings nothing new.
func (l *Listing[T]) untilNothingNew(list func() (pages int, err error)) error {
	for range maxListings {
		before := len(l.Entries)
		pages, err := list()
		if err != nil || len(l.Entries) == before || before == 0 && pages == 1 {
			return err
		}
	}
	return nil
}

// ListAll returns each entry of a collection once, even if others are deleted meanwhile.
func ListAll[T graph.Keyed](ctx context.Context, m Mailbox, path string) ([]T, error) {
	var l Listing[T]
	err := l.untilNothingNew(func() (pages int, err error) {
		_, err = graph.Pages(ctx, m.Client, m.Request(path), func(page []T) error {
			pages++
			l.add(page...)
			return nil
		})
		return pages, err
	})
	if err != nil {
		return nil, err
	}
	return l.Entries, nil
}

// ListAround is ListAll for a collection in which a corrupt item may fail its whole page.
// Such a page is asked for in smaller ones, and in the end by ids alone, whose entries
// are then fetched one by one.
//
// collection is a path without a query, such as "contactFolders/ID/contacts". query has
// the $select and $expand for an entry, and may be empty. An id that the result lacks
// is known to be gone only if Unnamed is zero.
func ListAround[T graph.Keyed](ctx context.Context, m Mailbox, collection, query string) (Listing[T], error) {
	l := narrowing[T]{Mailbox: m, collection: collection, query: query}
	l.Unreadable = map[string]error{}
	var err error
	l.Entries, err = ListAll[T](ctx, m, collection+"?$top="+PageSize+l.fields("&"))
	if !SpoiltPage(err) || graph.EndsRun(ctx, err) {
		return l.Listing, err
	}
	err = l.untilNothingNew(func() (int, error) {
		l.skip, l.Unnamed, l.unnamedInARow, l.done, l.progress = 0, 0, 0, false, graph.Progress{}
		pages := 0
		for ; !l.done; pages++ {
			if err := l.read(ctx, widestPage); err != nil {
				return 0, err
			}
		}
		return pages, nil
	})
	return l.Listing, err
}

// narrowing is one ListAround after a page has failed.
type narrowing[T graph.Keyed] struct {
	Mailbox
	Listing[T]
	collection, query string

	// skip is the offset of the next entry.
	skip          int
	done          bool
	unnamedInARow int
	progress      graph.Progress
}

func (l *narrowing[T]) fields(separator string) string {
	if l.query == "" {
		return ""
	}
	return separator + l.query
}

// read goes on by up to size entries.
func (l *narrowing[T]) read(ctx context.Context, size int) error {
	entries, err := nextPage[T](ctx, l, size, l.fields("&"))
	l.add(entries...)
	switch {
	case !SpoiltPage(err) || graph.EndsRun(ctx, err):
		return err
	case size > narrowestPage:
		return l.inSteps(ctx, size, size/10, l.read)
	}
	return l.readByIDs(ctx, size)
}

func (l *narrowing[T]) readByIDs(ctx context.Context, size int) error {
	ids, err := nextPage[record.Identified](ctx, l, size, "&$select=id")
	switch {
	case err == nil:
	case !SpoiltPage(err) || graph.EndsRun(ctx, err) || size == 1 && l.unnamedInARow == maxUnnamedInARow:
		return err
	case size > 1:
		return l.inSteps(ctx, size, 1, l.readByIDs)
	default:
		l.skip, l.Unnamed, l.unnamedInARow = l.skip+1, l.Unnamed+1, l.unnamedInARow+1
	}
	for _, named := range ids {
		entry, err := Get[T](ctx, l.Mailbox, l.collection+graph.Path("/%s", named.ID)+l.fields("?"))
		switch {
		case err == nil:
			l.add(entry)
			delete(l.Unreadable, named.ID)
		case graph.EndsRun(ctx, err):
			return err
		default:
			l.Unreadable[named.ID] = err
		}
	}
	return nil
}

// inSteps covers the next size entries with smaller reads.
func (l *narrowing[T]) inSteps(ctx context.Context, size, step int, read func(context.Context, int) error) error {
	for end := l.skip + size; l.skip < end && !l.done; {
		if err := read(ctx, step); err != nil {
			return err
		}
	}
	return nil
}

// nextPage asks for one page at l's offset, and moves that past the entries.
func nextPage[E, T graph.Keyed](ctx context.Context, l *narrowing[T], size int, fields string) ([]E, error) {
	page, err := graph.GetPage[E](ctx, l.Client, l.Request(fmt.Sprintf("%s?$top=%d&$skip=%d%s", l.collection, size, l.skip, fields)))
	if err != nil {
		return nil, err
	}
	// Exchange's offsets also count items of other kinds. Going on by the entries
	// that it gave can therefore repeat some, but never misses one.
	l.skip, l.done, l.unnamedInARow = l.skip+max(len(page.Value), 1), page.Next == "", 0
	return page.Value, graph.Advance(&l.progress, page.Value)
}
