package engine

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (c *backupCheck) checkFolder(ctx context.Context, path string, folder *tree.Node, depth int) checkResult {
	if depth > tree.MaxDepth {
		return c.report(path, "the folder is nested too deeply")
	}
	return c.once(fmt.Sprintf("folder %q %s %v", folder.ID, folder.Object, folder.Dir), func() checkResult {
		if !folder.Dir.Paged {
			return c.checkPage(ctx, path, folder, tree.Page{Dir: folder.Dir}, depth)
		}
		pages, err := c.tree.Pages(ctx, folder.Dir)
		if !c.wasRead(ctx, path, "the folder's details", err, folder.Dir.Entries) {
			return unreadable
		}
		var checks []func() checkResult
		for _, page := range pages {
			checks = append(checks, func() checkResult {
				return c.once(fmt.Sprintf("page %q %v", folder.ID, page), func() checkResult { return c.checkPage(ctx, path, folder, page, depth) })
			})
		}
		sum := c.runAll(checks)
		sum.add(c.checkPageTable(ctx, path, folder, pages))
		return sum
	})
}

// pagesOf also gives an empty folder a page, since that has a listing to check.
func pagesOf(ctx context.Context, t *tree.Tree, folder *tree.Node) ([]tree.Page, error) {
	if !folder.Dir.Paged {
		return []tree.Page{{Dir: folder.Dir}}, nil
	}
	return t.Pages(ctx, folder.Dir)
}

func nodesOf(ctx context.Context, t *tree.Tree, page tree.Page) ([]*tree.Node, error) {
	if page.Dir.Entries == "" {
		return nil, nil
	}
	return t.Nodes(ctx, page)
}

// checkPageTable checks what a large folder has besides its pages.
func (c *backupCheck) checkPageTable(ctx context.Context, path string, folder *tree.Node, pages []tree.Page) checkResult {
	var (
		below  []tree.Dir
		totals backup.Totals
	)
	for _, page := range pages {
		below, totals = append(below, page.Dir), tree.AddTotals(totals, page.Dir.Totals)
	}
	sum := c.expect(totals == folder.Dir.Totals, path, "the folder's totals are wrong")
	sum.add(c.checkLinks(ctx, path, folder.Dir, below))
	sum.add(c.checkJoinedListing(ctx, path, folder.Object, pages))
	return sum
}

// checkJoinedListing checks that a large folder's directory in data/ is its pages' listings,
// with punctuation around and between them.
func (c *backupCheck) checkJoinedListing(ctx context.Context, path string, dir store.ObjectID, pages []tree.Page) checkResult {
	pieces, err := c.repo.Pieces(ctx, dir)
	var got, want []store.Piece
	read := map[store.ObjectID]bool{}
	for i := 0; err == nil && i < len(pieces); i++ {
		piece := pieces[i]
		if i%2 == 1 && i < len(pieces)-1 {
			got = append(got, piece)
		} else if !read[piece.Object] {
			read[piece.Object] = true
			_, err = c.repo.ReadAll(ctx, piece.Object)
		}
	}
	if !c.wasRead(ctx, path, "the folder's listing", err, dir) {
		return unreadable
	}
	for _, page := range pages {
		if page.Listing.Length > 0 {
			want = append(want, page.Listing)
		}
	}
	return c.expect(slices.Equal(got, want), path, "the folder's listing disagrees with its details")
}

// checkPage checks one page of a large folder, or all of a small one, and the folders below it.
func (c *backupCheck) checkPage(ctx context.Context, path string, folder *tree.Node, page tree.Page, depth int) checkResult {
	nodes, err := nodesOf(ctx, c.tree, page)
	if !c.wasRead(ctx, path, "the folder's details", err, page.Dir.Entries) {
		return unreadable
	}
	sum := sumPlaces(folder, nodes)
	sum.add(c.checkEntries(ctx, path, folder, page, nodes, func(*tree.Node) bool { return false }))
	if ctx.Err() != nil {
		return unreadable
	}
	var checks []func() checkResult
	for _, node := range nodes {
		if node.IsFolder() {
			checks = append(checks, func() checkResult { return c.checkFolder(ctx, pathBelow(path, node), node, depth+1) })
		}
	}
	sum.add(c.runAll(checks))
	return sum
}

func pathBelow(path string, node *tree.Node) string {
	if path == "" {
		return node.Name
	}
	return path + "/" + node.Name
}

func sumPlaces(folder *tree.Node, nodes []*tree.Node) (sum checkResult) {
	parent := tree.KeyOf(folder.ID)
	for _, node := range nodes {
		place := hashPlace(tree.Place{Key: tree.KeyOf(node.ID), Parent: parent, Name: node.Name})
		if node.IsFolder() {
			sum.folders += place
		} else {
			sum.items += place
		}
	}
	return sum
}

// checkEntries checks a page against its listing and its links, and the content of each item
// that is not known to be sound.
func (c *backupCheck) checkEntries(ctx context.Context, path string, folder *tree.Node, page tree.Page, nodes []*tree.Node, known func(*tree.Node) bool) (sum checkResult) {
	var (
		listing = make([]store.DirEntry, 0, len(nodes))
		below   []tree.Dir
		totals  backup.Totals
	)
	for _, node := range nodes {
		totals = tree.AddTotals(totals, node.Totals())
		listing = node.AppendDataEntries(listing)
		if node.Dir.Entries != "" {
			below = append(below, node.Dir)
		}
		if !node.IsFolder() && !known(node) {
			name := pathBelow(path, node)
			sum.add(c.checkItem(ctx, name, node))
			sum.add(c.checkParts(ctx, name, node))
		}
	}
	sum.add(c.expect(totals == page.Dir.Totals && (!folder.Dir.Paged || page.Count == len(nodes)), path, "the folder's totals are wrong"))
	sum.add(c.checkLinks(ctx, path, page.Dir, below))
	sum.add(c.checkListing(ctx, path, folder, page, listing))
	return sum
}

func (c *backupCheck) checkItem(ctx context.Context, path string, node *tree.Node) checkResult {
	if node.Object == "" {
		return c.expect(node.Kind == backup.Marker || !node.Held(), path, "the item has no content")
	}
	return c.checkContent(ctx, path, "the content", node.Object, node.Size)
}

func (c *backupCheck) checkContent(ctx context.Context, path, what string, object store.ObjectID, size int64) checkResult {
	check := func() checkResult {
		length, err := c.checker.Object(ctx, object)
		if !c.wasRead(ctx, path, what, err) {
			return unreadable
		}
		return c.expect(length == size, path, what+"'s length differs from that in the details")
	}
	// Below this size, checking again costs less than remembering.
	if size < store.MinBlockSize {
		return check()
	}
	return c.once(fmt.Sprint("item ", object, " ", size), check)
}

// checkParts compares the directory of an item's parts with its details, and checks each part.
func (c *backupCheck) checkParts(ctx context.Context, path string, node *tree.Node) (sum checkResult) {
	if node.Parts == nil {
		return sum
	}
	held, err := tree.ReadParts(ctx, c.repo, node)
	if !c.wasRead(ctx, path, "the listing of its parts", err, node.PartDir) {
		return unreadable
	}
	for _, part := range held {
		if part.Error == "" {
			sum.add(c.checkContent(ctx, path, fmt.Sprintf("the part %q", part.Name), part.Object, part.Size))
		}
	}
	return sum
}

// checkListing compares a directory in data/, which plain kopia and the garbage collector
// follow, with the folder's details.
func (c *backupCheck) checkListing(ctx context.Context, path string, folder *tree.Node, page tree.Page, want []store.DirEntry) checkResult {
	var (
		got []store.DirEntry
		err error
		id  = folder.Object
	)
	if folder.Dir.Paged {
		id = page.Listing.Object
		got, err = c.repo.ReadDirPiece(ctx, page.Listing)
	} else {
		got, err = c.repo.ReadDir(ctx, id)
	}
	if !c.wasRead(ctx, path, "the folder's listing", err, id) {
		return unreadable
	}
	return c.expect(sameEntries(got, want), path, "the folder's listing disagrees with its details")
}

// checkLinks checks the directory that keeps details from being collected.
func (c *backupCheck) checkLinks(ctx context.Context, path string, dir tree.Dir, below []tree.Dir) checkResult {
	const unlinked = "the details below the folder are not all linked"
	if dir.Links == "" {
		return c.expect(len(below) == 0, path, unlinked)
	}
	got, err := c.repo.ReadDir(ctx, dir.Links)
	if !c.wasRead(ctx, path, "the folder's links", err, dir.Links) {
		return unreadable
	}
	want := []store.DirEntry{store.FileLink("entries.jsonl", dir.Entries)}
	for i, child := range below {
		link, _ := child.Link(strconv.Itoa(i))
		want = append(want, link)
	}
	return c.expect(sameEntries(got, want), path, unlinked)
}

func sameEntries(a, b []store.DirEntry) bool {
	return slices.EqualFunc(a, b, func(x, y store.DirEntry) bool {
		return x.Name == y.Name && x.Type == y.Type && x.Size == y.Size && x.Object == y.Object
	})
}
