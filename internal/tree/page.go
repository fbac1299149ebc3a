package tree

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"sort"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// A folder is cut into pages that weigh about pageWeight once it weighs more than maxPage.
// The gap keeps a folder near the limit from being cut and joined by alternate backups.
const (
	pageWeight = 128
	maxPage    = 192
)

// subfolderWeight is what a subfolder weighs, where an item weighs 1. It weighs more,
// because any change below it rewrites its page.
type subfolderWeight int

// A change also rewrites the folder's table of pages. So short pages cost least in a folder
// of up to manyEntries, and longer ones beyond. A folder stays whole while one of those holds it.
const (
	inShortPages subfolderWeight = 10
	inLongPages  subfolderWeight = 4
	manyEntries                  = 6000
)

func (w subfolderWeight) weigh(nodes ...*Node) (weight int) {
	for _, node := range nodes {
		weight++
		if node.IsFolder() {
			weight += int(w) - 1
		}
	}
	return weight
}

// weightAmong is for a folder that has some pages, and gets more entries.
func weightAmong(pages []Page, more int) subfolderWeight {
	for _, page := range pages {
		more += page.Count
	}
	if more > manyEntries {
		return inLongPages
	}
	return inShortPages
}

// Page is a run of a folder's entries. Names that differ only in the case of
// ASCII letters are always on one page.
type Page struct {
	// First is the name of the page's first entry.
	First []byte `json:"first"`
	Count int    `json:"count"`
	Dir   Dir    `json:"dir"`
	// Listing is the page's part of the folder's directory in data/.
	Listing store.Piece `json:"listing,omitzero"`
}

// pageFor returns the index of the page where name is, or would go.
func pageFor(pages []Page, name string) int {
	return max(0, sort.Search(len(pages), func(i int) bool { return CompareNames(string(pages[i].First), name) > 0 })-1)
}

// pageEdit is what changes on one page.
type pageEdit struct {
	put  []*Node
	drop map[entryKey]bool
}

// entryKey tells entries apart. An ID may pass from an item to a folder.
type entryKey struct {
	id     string
	folder bool
}

func (n *Node) entryKey() entryKey { return entryKey{n.ID, n.IsFolder()} }

// rewriteFolder applies changes to the entries at dir, reading only the pages
// that they touch. It returns the new details and the new directory in data/.
func (m *Merge) rewriteFolder(ctx context.Context, dir Dir, put []*Node, drop []Spot) (Dir, store.ObjectID, error) {
	pages, err := m.base.Pages(ctx, dir)
	if err != nil {
		return Dir{}, "", err
	}
	edits := make([]pageEdit, max(1, len(pages)))
	for _, node := range put {
		edit := &edits[pageFor(pages, node.Name)]
		edit.put = append(edit.put, node)
	}
	for _, spot := range drop {
		edit := &edits[pageFor(pages, spot.Name)]
		if edit.drop == nil {
			edit.drop = map[entryKey]bool{}
		}
		edit.drop[entryKey{spot.ID, spot.Folder}] = true
	}

	// pending gathers the entries of neighbouring pages that changed, so that small pages merge.
	var result []Page
	var pending []*Node
	weight := weightAmong(pages, len(put))
	for i, edit := range edits {
		if dir.Paged && edit.put == nil && edit.drop == nil {
			result, err = m.appendPages(ctx, result, pending, weight)
			if err != nil {
				return Dir{}, "", err
			}
			result, pending = append(result, pages[i]), nil
			continue
		}
		start := len(pending)
		if i < len(pages) {
			old, err := m.base.Nodes(ctx, pages[i])
			if err != nil {
				return Dir{}, "", err
			}
			for _, node := range old {
				if !edit.drop[node.entryKey()] {
					kept := *node // Twin may change, and the base's nodes are shared.
					pending = append(pending, &kept)
				}
			}
		}
		pending = append(pending, edit.put...)
		slices.SortFunc(pending[start:], compareNodes)
	}

	if len(result) == 0 && inLongPages.weigh(pending...) <= maxPage {
		return m.writeUnpaged(ctx, pending)
	}
	result, err = m.appendPages(ctx, result, pending, weight)
	if err != nil {
		return Dir{}, "", err
	}
	return m.writePaged(ctx, result)
}

func (m *Merge) writeUnpaged(ctx context.Context, nodes []*Node) (Dir, store.ObjectID, error) {
	dir, listing, err := m.writeNodes(ctx, nodes)
	if err != nil {
		return Dir{}, "", err
	}
	data, err := m.writer.Dir(ctx, listing, dir.Totals)
	return dir, data, err
}

// appendPages stores sorted nodes as pages of about equal weight.
func (m *Merge) appendPages(ctx context.Context, pages []Page, nodes []*Node, w subfolderWeight) ([]Page, error) {
	for left := w.weigh(nodes...); left > 0; {
		share := left
		if left > maxPage {
			share /= (left + pageWeight - 1) / pageWeight
		}
		n := 0
		for ; n < len(nodes) && (share > 0 || CompareNames(nodes[n-1].Name, nodes[n].Name) == 0); n++ {
			share -= w.weigh(nodes[n])
		}
		left -= w.weigh(nodes[:n]...)
		dir, listing, err := m.writeNodes(ctx, nodes[:n])
		if err != nil {
			return nil, err
		}
		piece, err := m.writer.DirPiece(ctx, listing)
		if err != nil {
			return nil, err
		}
		pages = append(pages, Page{First: []byte(nodes[0].Name), Count: n, Dir: dir, Listing: piece})
		nodes = nodes[n:]
	}
	return pages, nil
}

// writeNodes stores the details of sorted nodes, and returns their entries for data/.
func (m *Merge) writeNodes(ctx context.Context, nodes []*Node) (Dir, []store.DirEntry, error) {
	if len(nodes) == 0 {
		return Dir{}, nil, nil
	}
	markTwins(nodes)
	var (
		totals  backup.Totals
		text    = make([]byte, 0, len(nodes)*(len(nodes[0].line)+32))
		listing = make([]store.DirEntry, 0, len(nodes))
		below   []Dir
	)
	for _, node := range nodes {
		totals = AddTotals(totals, node.Totals())
		text = append(append(text, node.line...), '\n')
		listing = node.AppendDataEntries(listing)
		if node.Dir.Entries != "" {
			below = append(below, node.Dir)
		}
	}
	dir, err := m.writeDetails(ctx, text, below)
	dir.Totals = totals
	return dir, listing, err
}

func (m *Merge) writePaged(ctx context.Context, pages []Page) (Dir, store.ObjectID, error) {
	var (
		totals  backup.Totals
		text    bytes.Buffer
		encoder = json.NewEncoder(&text)
		below   = make([]Dir, len(pages))
		pieces  = make([]store.Piece, len(pages))
	)
	for i, page := range pages {
		totals, below[i], pieces[i] = AddTotals(totals, page.Dir.Totals), page.Dir, page.Listing
		if err := encoder.Encode(page); err != nil {
			return Dir{}, "", err
		}
	}
	dir, err := m.writeDetails(ctx, text.Bytes(), below)
	if err != nil {
		return Dir{}, "", err
	}
	dir.Paged, dir.Totals = true, totals
	data, err := m.writer.JoinDir(ctx, pieces, totals)
	return dir, data, err
}

// writeDetails stores text, and a directory that links it and the details below it. The
// garbage collector follows directories, and not the IDs within a document.
func (m *Merge) writeDetails(ctx context.Context, text []byte, below []Dir) (dir Dir, err error) {
	dir.Entries, err = m.writer.Metadata(ctx, text)
	if err != nil || len(below) == 0 {
		return dir, err
	}
	links := append(make([]store.DirEntry, 0, 1+len(below)), store.FileLink("entries.jsonl", dir.Entries))
	for i, child := range below {
		link, _ := child.Link(strconv.Itoa(i))
		links = append(links, link)
	}
	dir.Links, err = m.writer.Dir(ctx, links, backup.Totals{})
	return dir, err
}
