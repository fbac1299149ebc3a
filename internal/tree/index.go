package tree

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Key stands for an ID in the indexes.
type Key [16]byte

// KeyOf returns the key of an ID.
func KeyOf(id string) Key {
	var short [128]byte
	sum := sha256.Sum256(append(short[:0], id...))
	return Key(sum[:len(Key{})])
}

func (k Key) digit(depth int) int { return int(k[depth/2]>>(4-depth%2*4)) & 15 }

// Place says where the entry with a Key is: in which folder, under which name.
type Place struct {
	Key, Parent Key
	Name        string
}

// Shard is a node of an index: a trie over the hexadecimal digits of keys. It
// is a directory of up to 16 shards, or a leaf of places sorted by key.
type Shard struct {
	Object store.ObjectID
	Branch bool
}

const (
	fanOut  = 16
	maxLeaf = 128
)

// ShardContent is what a Shard holds: Children for a branch, else Places.
type ShardContent struct {
	Children [fanOut]Shard
	Places   []Place
}

func shardOf(entry store.DirEntry) Shard {
	return Shard{Object: entry.Object, Branch: entry.Type == store.TypeDir}
}

func (s Shard) link(name string) store.DirEntry {
	if s.Branch {
		return store.DirLink(name, s.Object)
	}
	return store.FileLink(name, s.Object)
}

// Shard reads one node of an index.
func (t *Tree) Shard(ctx context.Context, shard Shard) (*ShardContent, error) {
	if shard.Object == "" {
		return &ShardContent{}, nil
	}
	return t.shards.Get(shard.Object, func() (*ShardContent, error) {
		var content ShardContent
		if !shard.Branch {
			text, err := t.repo.ReadAll(ctx, shard.Object)
			if err != nil {
				return nil, err
			}
			content.Places, err = decodePlaces(text)
			return &content, damaged(shard.Object, err)
		}
		entries, err := t.repo.ReadDir(ctx, shard.Object)
		for _, entry := range entries {
			digit, err := strconv.ParseUint(entry.Name, fanOut, 4)
			if err != nil {
				return nil, damaged(shard.Object, err)
			}
			content.Children[digit] = shardOf(entry)
		}
		return &content, err
	})
}

// Find looks a key up in an index.
func (t *Tree) Find(ctx context.Context, shard Shard, key Key) (Place, bool, error) {
	for depth := range 2*len(key) + 1 {
		content, err := t.Shard(ctx, shard)
		if err != nil {
			return Place{}, false, err
		}
		if !shard.Branch {
			if i, found := slices.BinarySearchFunc(content.Places, Place{Key: key}, comparePlaces); found {
				return content.Places[i], true, nil
			}
			return Place{}, false, nil
		}
		if depth < 2*len(key) {
			shard = content.Children[key.digit(depth)]
		}
	}
	return Place{}, false, damaged(shard.Object, errors.New("the index is deeper than its keys are long"))
}

func comparePlaces(a, b Place) int { return bytes.Compare(a.Key[:], b.Key[:]) }

func encodePlaces(places []Place) []byte {
	text := make([]byte, 0, 64*len(places))
	for _, p := range places {
		text = append(append(text, p.Key[:]...), p.Parent[:]...)
		text = append(binary.AppendUvarint(text, uint64(len(p.Name))), p.Name...)
	}
	return text
}

func decodePlaces(text []byte) ([]Place, error) {
	const keys = 2 * len(Key{})
	// A name is seldom so short that this is too little room.
	places := make([]Place, 0, min(maxLeaf, len(text)/(keys+8)))
	for len(text) > 0 {
		length, n := binary.Uvarint(text[min(keys, len(text)):])
		if n <= 0 || length > uint64(len(text)-keys-n) {
			return nil, errors.New("an index leaf is cut short")
		}
		name := text[keys+n:][:length]
		places = append(places, Place{Key: Key(text), Parent: Key(text[keys/2:]), Name: string(name)})
		text = text[keys+n+len(name):]
	}
	return places, nil
}

// placeEdit sets a place, or removes the one with its key.
type placeEdit struct {
	Place
	remove bool
}

// rewriteIndex applies edits, at most one for each key, to the paths of the
// trie that they touch.
func (m *Merge) rewriteIndex(ctx context.Context, root Shard, edits []placeEdit) (Shard, error) {
	slices.SortFunc(edits, func(a, b placeEdit) int { return comparePlaces(a.Place, b.Place) })
	return m.rewriteShard(ctx, root, edits, 0)
}

func (m *Merge) rewriteShard(ctx context.Context, shard Shard, edits []placeEdit, depth int) (Shard, error) {
	if len(edits) == 0 {
		return shard, nil
	}
	content, err := m.base.Shard(ctx, shard)
	if err != nil {
		return Shard{}, err
	}
	if !shard.Branch {
		edits = applyToLeaf(content.Places, edits)
		if len(edits) <= maxLeaf {
			return m.writeLeaf(ctx, edits)
		}
	}
	if depth == 2*len(Key{}) {
		return Shard{}, errors.New("an ID has more than one place")
	}
	children := content.Children
	for digit, child := range children {
		n := 0
		for n < len(edits) && edits[n].Key.digit(depth) == digit {
			n++
		}
		children[digit], err = m.rewriteShard(ctx, child, edits[:n], depth+1)
		if err != nil {
			return Shard{}, err
		}
		edits = edits[n:]
	}
	return m.writeBranch(ctx, children)
}

func (m *Merge) writeBranch(ctx context.Context, children [fanOut]Shard) (Shard, error) {
	var links []store.DirEntry
	for digit, child := range children {
		if child.Object != "" {
			links = append(links, child.link(strconv.FormatInt(int64(digit), fanOut)))
		}
	}
	if len(links) == 0 {
		return Shard{}, nil
	}
	id, err := m.writer.Dir(ctx, links, backup.Totals{})
	return Shard{Object: id, Branch: true}, err
}

// applyToLeaf returns the places that a leaf holds after the edits, as edits to an empty leaf.
func applyToLeaf(places []Place, edits []placeEdit) []placeEdit {
	removal := func(e placeEdit) bool { return e.remove }
	if len(places) == 0 && !slices.ContainsFunc(edits, removal) {
		return edits
	}
	merged := make([]placeEdit, 0, len(places)+len(edits))
	for len(places) > 0 || len(edits) > 0 {
		if len(edits) == 0 || len(places) > 0 && comparePlaces(places[0], edits[0].Place) < 0 {
			merged, places = append(merged, placeEdit{Place: places[0]}), places[1:]
			continue
		}
		if len(places) > 0 && places[0].Key == edits[0].Key {
			places = places[1:]
		}
		merged, edits = append(merged, edits[0]), edits[1:]
	}
	return slices.DeleteFunc(merged, removal)
}

func (m *Merge) writeLeaf(ctx context.Context, edits []placeEdit) (Shard, error) {
	if len(edits) == 0 {
		return Shard{}, nil
	}
	places := make([]Place, len(edits))
	for i, edit := range edits {
		places[i] = edit.Place
	}
	id, err := m.writer.Metadata(ctx, encodePlaces(places))
	return Shard{Object: id}, err
}
