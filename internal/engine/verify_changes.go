package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/parallel"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

// openTrees is how many trees stay open, so that a backup is not read again as the next one's base.
const openTrees = 128

// checkComparisons checks what each backup does not share with its base. It gives errCheckAll
// for any damage, since only a walk of whole backups can name all that are affected.
func (t *treeChecker) checkComparisons(ctx context.Context, pairs []comparison, progress *Progress) error {
	trees := &tree.Cache[store.ObjectID, *tree.Tree]{Limit: openTrees}
	return parallel.Each(ctx, treeCheckWorkers, pairs, func(ctx context.Context, pair comparison) error {
		ctx, stop := context.WithCancelCause(ctx)
		defer stop(nil)
		c := &backupCheck{treeChecker: t, stop: stop}
		c.checkChanges(ctx, pair, trees)
		if c.problemCount.Load() > 0 {
			stop(errCheckAll)
		}
		progress.Done.Add(1)
		return context.Cause(ctx)
	})
}

// checkChanges also checks the index of ids. It agreed with the base's folders, so it agrees
// with this backup's if it has gained and lost the same places as they have.
func (c *backupCheck) checkChanges(ctx context.Context, pair comparison, trees *tree.Cache[store.ObjectID, *tree.Tree]) {
	saved, err := Decode(pair.record)
	if !c.wasRead(ctx, "", "its record", err) || !c.open(ctx, pair.record.Root) {
		return
	}
	base, err := trees.Get(pair.base.Root, func() (*tree.Tree, error) { return tree.Open(ctx, c.repo, pair.base.Root) })
	if !c.wasRead(ctx, "", "its base", err) {
		return
	}
	// The next backup of the resource finds this tree there.
	_, _ = trees.Get(pair.record.Root, func() (*tree.Tree, error) { return c.tree, nil })
	c.checkTotals(saved.Stats.Totals)
	state, stateErr := c.tree.State(ctx)
	baseState, baseErr := base.State(ctx)
	if !c.wasRead(ctx, "", "the state for the next backup", errors.Join(stateErr, baseErr)) {
		return
	}
	c.checkSourceState(ctx, state)
	gained := treeDifference{backupCheck: c, of: c.tree, less: base, checks: true}.sum(ctx, state, baseState)
	lost := treeDifference{backupCheck: c, of: base, less: c.tree}.sum(ctx, baseState, state)
	c.expect(gained == lost, "", indexDisagrees)
}

// treeDifference visits the pages and shards of one tree that another does not have.
type treeDifference struct {
	*backupCheck
	of, less *tree.Tree
	// checks has it check those pages as well. of is then the backupCheck's tree.
	checks bool
}

// sum returns the places in the folders less those in the index.
func (d treeDifference) sum(ctx context.Context, state, other tree.State) checkResult {
	sum := d.folder(ctx, d.of.Root, d.less.Root, 0)
	sum.items -= d.shard(ctx, state.Items, other.Items, 0)
	sum.folders -= d.shard(ctx, state.Folders, other.Folders, 0)
	return sum
}

func (d treeDifference) shard(ctx context.Context, shard, other tree.Shard, depth int) (sum uint64) {
	if shard == other || shard.Object == "" {
		return 0
	}
	content, err := d.of.Shard(ctx, shard)
	others := new(tree.ShardContent)
	if err == nil && shard.Branch && other.Branch {
		others, err = d.less.Shard(ctx, other)
	}
	if !d.wasRead(ctx, "", "its index of ids", err) || d.expect(depth <= 2*len(tree.Key{}), "", "its index of ids is too deep").damaged {
		return 0
	}
	for _, place := range content.Places {
		sum += hashPlace(place)
	}
	for digit, child := range content.Children {
		sum += d.shard(ctx, child, others.Children[digit], depth+1)
	}
	return sum
}

// folder compares a folder with the one that has its ID in the other tree, which may be nil.
func (d treeDifference) folder(ctx context.Context, folder, other *tree.Node, depth int) (sum checkResult) {
	switch {
	case other != nil && other.Object == folder.Object && other.Dir == folder.Dir:
		return sum
	case depth > tree.MaxDepth:
		return d.report("", "the folder is nested too deeply")
	}
	pages, err := pagesOf(ctx, d.of, folder)
	var otherPages []tree.Page
	if err == nil && other != nil {
		otherPages, err = pagesOf(ctx, d.less, other)
	}
	if !d.wasRead(ctx, "", "the folder's details", err) {
		return unreadable
	}
	if d.checks && folder.Dir.Paged {
		sum.add(d.checkPageTable(ctx, "", folder, pages))
	}
	if folder.Dir.Paged && other != nil && other.Dir.Paged {
		pages, otherPages = pagesNotIn(pages, otherPages), pagesNotIn(otherPages, pages)
	}
	var checks []func() checkResult
	for _, page := range pages {
		checks = append(checks, func() checkResult { return d.page(ctx, folder, page, otherPages, depth) })
	}
	sum.add(d.runAll(checks))
	return sum
}

// page looks for each entry's earlier form on the other tree's pages, and for a folder's also by its ID.
func (d treeDifference) page(ctx context.Context, folder *tree.Node, page tree.Page, otherPages []tree.Page, depth int) checkResult {
	nodes, err := nodesOf(ctx, d.of, page)
	others := map[string]*tree.Node{}
	if err == nil {
		err = eachOverlapping(ctx, d.less, otherPages, nodes, func(node *tree.Node) { others[node.ID] = node })
	}
	if !d.wasRead(ctx, "", "the folder's details", err) {
		return unreadable
	}
	sum := sumPlaces(folder, nodes)
	if d.checks {
		sum.add(d.checkEntries(ctx, "", folder, page, nodes, func(node *tree.Node) bool { return others[node.ID] != nil && others[node.ID].Equal(node) }))
	}
	var checks []func() checkResult
	for _, node := range nodes {
		other := others[node.ID]
		if !node.IsFolder() || other != nil && other.Equal(node) {
			continue
		}
		checks = append(checks, func() checkResult {
			if other != nil && other.IsFolder() {
				return d.folder(ctx, node, other, depth+1)
			}
			moved, err := d.less.Folder(ctx, node.ID)
			switch {
			case !d.wasRead(ctx, "", "its index of ids", err):
				return unreadable
			case moved != nil:
				return d.folder(ctx, node, moved.Node, depth+1)
			}
			return d.folder(ctx, node, nil, depth+1)
		})
	}
	sum.add(d.runAll(checks))
	return sum
}

// eachOverlapping visits the entries of those pages that may have one of the names of some sorted nodes.
func eachOverlapping(ctx context.Context, t *tree.Tree, pages []tree.Page, nodes []*tree.Node, visit func(*tree.Node)) error {
	for i := 0; i < len(pages) && len(nodes) > 0; i++ {
		endsBefore := i+1 < len(pages) && tree.CompareNames(string(pages[i+1].First), nodes[0].Name) <= 0
		if endsBefore || tree.CompareNames(string(pages[i].First), nodes[len(nodes)-1].Name) > 0 {
			continue
		}
		others, err := nodesOf(ctx, t, pages[i])
		if err != nil {
			return err
		}
		for _, node := range others {
			visit(node)
		}
	}
	return nil
}

func pagesNotIn(pages, others []tree.Page) []tree.Page {
	type identity struct {
		dir     tree.Dir
		listing store.Piece
		count   int
	}
	shared := map[identity]bool{}
	for _, page := range others {
		shared[identity{page.Dir, page.Listing, page.Count}] = true
	}
	return slices.DeleteFunc(slices.Clone(pages), func(page tree.Page) bool { return shared[identity{page.Dir, page.Listing, page.Count}] })
}
