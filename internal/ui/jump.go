package ui

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/tidemark-backup/tidemark/internal/tree"
)

// storedOrder finds places in a large folder without reading all of it. It keeps
// the first error in err, and finds nothing on a page that it cannot read.
type storedOrder struct {
	folder *folderPage
	pages  []tree.Page
	total  int
	read   map[int][]*tree.Node
	err    error
}

func (o *storedOrder) nodes(ctx context.Context, page int) []*tree.Node {
	nodes, known := o.read[page]
	if known || o.err != nil {
		return nodes
	}
	nodes, err := o.folder.tree.Nodes(ctx, o.pages[page])
	o.err = o.folder.tolerate(err)
	if o.read == nil {
		o.read = map[int][]*tree.Node{}
	}
	o.read[page] = nodes
	return nodes
}

// first returns the number of the first entry that passes a test which all later
// entries pass too, and that entry. The entry is nil at the end of the folder.
func (o *storedOrder) first(ctx context.Context, name string, passes func(*tree.Node) bool) (int, *tree.Node) {
	start := max(0, sort.Search(len(o.pages), func(i int) bool { return tree.CompareNames(string(o.pages[i].First), name) >= 0 })-1)
	before := 0
	for i, page := range o.pages {
		if i >= start {
			nodes := o.nodes(ctx, i)
			if j := sort.Search(len(nodes), func(j int) bool { return passes(nodes[j]) }); j < len(nodes) {
				return before + j, nodes[j]
			}
		}
		before += page.Count
	}
	return before, nil
}

// seek finds the first entry that is not stored before a name.
func (o *storedOrder) seek(ctx context.Context, name string) (int, *tree.Node) {
	return o.first(ctx, name, func(n *tree.Node) bool { return tree.CompareNames(n.Name, name) >= 0 })
}

// indexOf returns the number of the entry with an ID.
func (o *storedOrder) indexOf(ctx context.Context, id string) (index int, found bool) {
	at, err := locate(ctx, o.folder.tree, id)
	if at == nil {
		o.err = cmp.Or(o.err, o.folder.tolerate(err))
		return 0, false
	}
	index, node := o.first(ctx, at.Name, func(n *tree.Node) bool {
		return cmp.Or(tree.CompareNames(n.Name, at.Name), strings.Compare(n.Name, at.Name), strings.Compare(n.ID, id)) >= 0
	})
	return index, node != nil && node.ID == id
}

// jump finds an entry whose name begins with what was typed, in any case and with
// any accents. Failing that, it returns nil and where such a name would be.
//
// The stored order puts Ä, ä and an A with a combining mark far apart, so each
// spelling of a letter is tried, and followed as long as some name begins so.
func (o *storedOrder) jump(ctx context.Context, typed string) (int, *tree.Node) {
	var follow func(prefix string, rest []rune) (int, *tree.Node)
	follow = func(prefix string, rest []rune) (int, *tree.Node) {
		index, node := o.seek(ctx, prefix)
		if node == nil || tree.CompareNames(node.Name[:min(len(prefix), len(node.Name))], prefix) != 0 {
			return index, nil
		}
		if len(rest) == 0 {
			return index, node
		}
		for _, spelling := range spellings(rest[0]) {
			if index, node := follow(prefix+spelling, rest[1:]); node != nil {
				return index, node
			}
		}
		return index, nil
	}
	if index, node := follow("", []rune(norm.NFC.String(typed))); node != nil {
		return index, node
	}
	index, _ := o.seek(ctx, typed)
	return index, nil
}

// spellings returns the ways in which a name may have a letter, the nearest to
// the typed one first. Those that the stored order takes for one appear once.
func spellings(typed rune) (list []string) {
	base := baseLetter(typed)
	for _, letter := range append([]rune{typed, base}, accented()[base]...) {
		for _, cased := range []rune{letter, unicode.ToUpper(letter), unicode.ToLower(letter)} {
			for _, spelling := range []string{string(cased), norm.NFD.String(string(cased))} {
				if !slices.ContainsFunc(list, func(other string) bool { return tree.CompareNames(other, spelling) == 0 }) {
					list = append(list, spelling)
				}
			}
		}
	}
	return list
}

// baseLetter drops the case and the accents.
func baseLetter(letter rune) rune {
	return []rune(strings.ToLower(norm.NFD.String(string(letter))))[0]
}

// accented has the small Latin, Greek and Cyrillic letters with accents, by their base.
var accented = sync.OnceValue(func() map[rune][]rune {
	byBase := map[rune][]rune{}
	for _, block := range [][2]rune{{0xc0, 0x4ff}, {0x1e00, 0x1eff}} {
		for letter := block[0]; letter <= block[1]; letter++ {
			if base := baseLetter(letter); base != letter && unicode.IsLower(letter) {
				byBase[base] = append(byBase[base], letter)
			}
		}
	}
	return byBase
})
