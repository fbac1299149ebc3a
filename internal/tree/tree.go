package tree

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sort"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// The names within a snapshot.
const (
	DataDir    = "data"
	DetailsDir = "details"
	StateDir   = "state"

	rootFile    = "root.json"
	rootLink    = "root"
	sourceFile  = "source"
	itemIndex   = "items"
	folderIndex = "folders"
)

// MaxDepth is how deep folders may be nested.
const MaxDepth = 1024

// Tree reads one backup. It is safe for concurrent use. The nodes that it
// returns are shared, and must not be changed.
type Tree struct {
	repo *store.Repo
	// Root is the top folder.
	Root *Node
	// stateDir is read on first use, so that damage to it does not stop a restore.
	stateDir store.ObjectID

	nodes     Cache[store.ObjectID, []*Node]
	pageLists Cache[store.ObjectID, []Page]
	shards    Cache[store.ObjectID, *ShardContent]

	mu      sync.Mutex
	state   *State
	folders map[Key]*Located
}

// State is what a backup keeps for the next one.
type State struct {
	// Source holds the source's own state, such as change tokens.
	Source store.ObjectID
	// Items and Folders say where each ID is.
	Items, Folders Shard
}

// Located is a node and the folder that holds it. The root has no Parent.
type Located struct {
	*Node
	Parent *Located
}

// Path leads from the root to the node.
func (l *Located) Path() string {
	switch {
	case l.Parent == nil:
		return ""
	case l.Parent.Parent == nil:
		return l.Name
	}
	return l.Parent.Path() + "/" + l.Name
}

// Names is Path name by name, since a name may hold a slash.
func (l *Located) Names() (names []string) {
	for at := l; at.Parent != nil; at = at.Parent {
		names = append(names, at.Name)
	}
	slices.Reverse(names)
	return names
}

// Empty returns the tree that a first backup starts from.
func Empty(repo *store.Repo) *Tree {
	return &Tree{
		repo:      repo,
		Root:      &Node{Entry: backup.Entry{ID: source.RootID, Kind: backup.Folder}},
		nodes:     Cache[store.ObjectID, []*Node]{Limit: 128},
		pageLists: Cache[store.ObjectID, []Page]{Limit: 16},
		shards:    Cache[store.ObjectID, *ShardContent]{Limit: 8192},
		folders:   map[Key]*Located{},
	}
}

// Open returns the tree of the snapshot with the given root directory.
func Open(ctx context.Context, repo *store.Repo, root store.ObjectID) (*Tree, error) {
	top, err := ReadLinks(ctx, repo, root)
	if err != nil {
		return nil, err
	}
	details, err := ReadLinks(ctx, repo, top[DetailsDir].Object)
	if err != nil {
		return nil, err
	}
	t := Empty(repo)
	nodes, err := t.Nodes(ctx, Page{Dir: Dir{Entries: details[rootFile].Object}})
	if err != nil {
		return nil, err
	}
	if len(nodes) != 1 || top[StateDir].Object == "" {
		return nil, damaged(root, errors.New("not the root of a backup"))
	}
	t.Root, t.stateDir = nodes[0], top[StateDir].Object
	return t, nil
}

// ReadLinks returns the entries of a directory by name.
func ReadLinks(ctx context.Context, repo *store.Repo, dir store.ObjectID) (map[string]store.DirEntry, error) {
	entries, err := repo.ReadDir(ctx, dir)
	links := make(map[string]store.DirEntry, len(entries))
	for _, entry := range entries {
		links[entry.Name] = entry
	}
	return links, err
}

func damaged(id store.ObjectID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: object %s: %w", store.ErrDamaged, id, err)
}

// State returns what the backup keeps for the next one.
func (t *Tree) State(ctx context.Context) (State, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stateDir == "" {
		return State{}, nil
	}
	if t.state == nil {
		links, err := ReadLinks(ctx, t.repo, t.stateDir)
		if err != nil {
			return State{}, err
		}
		t.state = &State{Source: links[sourceFile].Object, Items: shardOf(links[itemIndex]), Folders: shardOf(links[folderIndex])}
	}
	return *t.state, nil
}

// Pages returns a folder's pages in order. A small folder has one, of which
// only Dir is set, and an empty folder has none.
func (t *Tree) Pages(ctx context.Context, dir Dir) ([]Page, error) {
	if dir.Entries == "" {
		return nil, nil
	}
	if !dir.Paged {
		return []Page{{Dir: dir}}, nil
	}
	return t.pageLists.Get(dir.Entries, func() ([]Page, error) {
		text, err := t.repo.ReadAll(ctx, dir.Entries)
		if err != nil {
			return nil, err
		}
		var pages []Page
		for line := range bytes.Lines(text) {
			var page Page
			if err := json.Unmarshal(line, &page); err != nil {
				return nil, damaged(dir.Entries, err)
			}
			pages = append(pages, page)
		}
		return pages, nil
	})
}

// Nodes returns the entries on a page, sorted by name.
func (t *Tree) Nodes(ctx context.Context, page Page) ([]*Node, error) {
	id := page.Dir.Entries
	return t.nodes.Get(id, func() ([]*Node, error) {
		text, err := t.repo.ReadAll(ctx, id)
		if err != nil {
			return nil, err
		}
		nodes, err := decodeNodes(text)
		return nodes, damaged(id, err)
	})
}

// Children yields a folder's entries, sorted by name. A page that cannot be
// read yields an error in place of its entries.
func (t *Tree) Children(ctx context.Context, dir Dir) iter.Seq2[*Node, error] {
	return func(yield func(*Node, error) bool) {
		pages, err := t.Pages(ctx, dir)
		if err != nil {
			yield(nil, err)
			return
		}
		for _, page := range pages {
			nodes, err := t.Nodes(ctx, page)
			if err != nil && !yield(nil, err) {
				return
			}
			for _, node := range nodes {
				if !yield(node, nil) {
					return
				}
			}
		}
	}
}

// Named returns the entries of a folder whose names equal name, but for the
// case of ASCII letters. It reads one page.
func (t *Tree) Named(ctx context.Context, dir Dir, name string) ([]*Node, error) {
	pages, err := t.Pages(ctx, dir)
	if err != nil || len(pages) == 0 {
		return nil, err
	}
	nodes, err := t.Nodes(ctx, pages[pageFor(pages, name)])
	start := sort.Search(len(nodes), func(i int) bool { return CompareNames(nodes[i].Name, name) >= 0 })
	end := start
	for end < len(nodes) && CompareNames(nodes[end].Name, name) == 0 {
		end++
	}
	return nodes[start:end:end], err
}
