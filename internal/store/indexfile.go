package store

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/indexblob"

	"github.com/tidemark-backup/tidemark/internal/text/lazy"
)

// indexName matches kopia's names after indexPrefix: a level, one or two epochs, the
// hash of the plain text, the session, and how many files it wrote as one set.
var indexName = lazy.Regexp(`^(?:[ns]|r[0-9]{1,9}_)[0-9]{1,9}_(?:[0-9a-f]{2}){16,}-s[0-9a-f]+-c[0-9]{1,9}$`)

// indexLevel says how far the entries of an index file have been merged.
type indexLevel byte

const (
	fromCommit indexLevel = 'n'
	ofEpoch    indexLevel = 's'
	ofRange    indexLevel = 'r'
)

// indexPlace is the level and the epochs of an index file.
type indexPlace struct {
	level       indexLevel
	first, last int
}

func (p indexPlace) prefix() string {
	if p.level == ofRange {
		return fmt.Sprintf("xr%d_%d_", p.first, p.last)
	}
	return fmt.Sprintf("x%c%d_", p.level, p.first)
}

// parseIndexName takes the name of a file whose kind is indexFileKind.
func parseIndexName(id blob.ID) (place indexPlace, setSize int) {
	name := string(id[len(indexPrefix):])
	number := func(digits string) int {
		n, _ := strconv.Atoi(digits) // The name has matched a pattern.
		return n
	}
	first, last, _ := strings.Cut(name[1:strings.LastIndexByte(name, '_')], "_")
	place = indexPlace{indexLevel(name[0]), number(first), number(cmp.Or(last, first))}
	return place, number(name[strings.LastIndexByte(name, 'c')+1:])
}

// indexFile is an authenticated file of the index. It is held in memory, so damage to the
// cache cannot change it.
type indexFile struct {
	*indexTable
	id    blob.ID
	place indexPlace
	text  []byte
	// marked lists the contents that the file marks as deleted.
	marked func() []content.ID
	// extents has the packs that the file names.
	extents func() map[blob.ID]extent
}

func (r *Repo) parseIndexFile(id blob.ID, plain []byte) (*indexFile, error) {
	parsed, err := r.openIndexTable(plain)
	if err != nil {
		return nil, err
	}
	file := &indexFile{indexTable: parsed, id: id, text: plain}
	file.place, _ = parseIndexName(id)
	file.extents = sync.OnceValue(file.sumUpExtents)
	file.marked = sync.OnceValue(func() (marked []content.ID) {
		for i := range file.count {
			if file.row(i).marked() {
				marked = append(marked, file.info(i).ContentID)
			}
		}
		return marked
	})
	return file, nil
}

// loadIndexFile takes the cache's copy only if its hash is the one in the name.
func (r *Repo) loadIndexFile(ctx context.Context, stored blob.Metadata) (*indexFile, error) {
	id := stored.BlobID
	if file := r.options.Batches.indexFile(r, stored); file != nil {
		return file, nil
	}
	cached := r.cache.read(cachedIndexes, string(id)+cachedIndexSuffix, 0, stored.Length)
	if cached != nil && bytes.Equal(r.keys.hash(cached), hashInName(id)) {
		return r.parseIndexFile(id, cached)
	}
	_, plain, err := r.readSealedIndex(ctx, id)
	if err != nil {
		return nil, err
	}
	if file := r.parentFiles[id]; file != nil && bytes.Equal(file.text, plain) {
		return file, nil
	}
	r.cache.write(cachedIndexes, string(id)+cachedIndexSuffix, plain)
	file, err := r.parseIndexFile(id, plain)
	if err != nil {
		return nil, fileDamage{id, err}
	}
	return file, nil
}

// readSealedIndex returns an authentic index file as it is stored, and its plain text.
func (r *Repo) readSealedIndex(ctx context.Context, id blob.ID) (sealed, plain []byte, err error) {
	err = r.storage.fetch(ctx, id, 0, wholeFile, func(data []byte) (err error) {
		sealed = data
		plain, err = r.keys.decrypt(data, hashInName(id))
		return err
	})
	return sealed, plain, err
}

// encodeIndex takes the BuildShards method of one of kopia's builders, and
// returns the plain text of a set of files. One file holds 16 million entries.
func encodeIndex[B interface{ ToByteSlice() []byte }](keys *keyring, build func(int, bool, int) ([]B, func(), error)) ([][]byte, error) {
	shards, release, err := build(keys.GetCachedMutableParameters().IndexVersion, true, indexblob.DefaultIndexShardSize)
	if err != nil {
		return nil, err
	}
	defer release()
	texts := make([][]byte, len(shards))
	for i, shard := range shards {
		texts[i] = shard.ToByteSlice()
	}
	return texts, nil
}

// writeIndexFiles stores a set of files.
func (r *Repo) writeIndexFiles(ctx context.Context, place indexPlace, session content.SessionID, texts [][]byte) (files []*indexFile, err error) {
	if r.takingOver {
		r.ownSessions.Store(session, true)
	}
	for _, plain := range texts {
		hash := r.keys.hash(plain)
		id := blob.ID(fmt.Sprintf("%s%x-%s-c%d", place.prefix(), hash, session, len(texts)))
		file, err := r.parseIndexFile(id, plain)
		if err != nil {
			return nil, err
		}
		sealed, err := r.keys.encrypt(plain, hash)
		if err != nil {
			return nil, err
		}
		if err := r.storage.putData(ctx, id, blobBytes(sealed)); err != nil {
			return nil, err
		}
		r.cache.write(cachedIndexes, string(id)+cachedIndexSuffix, plain)
		files = append(files, file)
	}
	return files, nil
}

// newSessionID names a set of index files that has no packs of its own.
func newSessionID() content.SessionID { return content.SessionID("s" + randomHex(8)) }

// indexLayout is how kopia reads a listing of the index. Commits go to the
// current epoch. Two epochs later it is settled and may be merged, and from then
// on kopia reads the merged files instead.
type indexLayout struct {
	epoch int
	// rangedEpochs counts the epochs, from the first, that files of ranges cover.
	rangedEpochs int
	merged       map[int]bool
}

func layoutOf(files listing) indexLayout {
	layout := indexLayout{merged: map[int]bool{}}
	for _, marker := range files.of(epochFile) {
		layout.epoch = max(layout.epoch, epochOfMarker(marker.BlobID))
	}
	type set struct {
		place   indexPlace
		session content.SessionID
	}
	found, rangeEnds := map[set]int{}, map[int][]int{}
	for _, file := range files.of(indexFileKind) {
		// The files also tell the epoch, in case its marker is lost.
		place, size := parseIndexName(file.BlobID)
		if place.level == fromCommit {
			layout.epoch = max(layout.epoch, place.last)
			continue
		}
		layout.epoch = max(layout.epoch, place.last+unsettledEpochs)
		key := set{place, sessionOf(file.BlobID)}
		found[key]++
		switch {
		case found[key] != size:
		case place.level == ofEpoch:
			layout.merged[place.first] = true
		default:
			rangeEnds[place.first] = append(rangeEnds[place.first], place.last)
		}
	}
	for starts := []int{0}; len(starts) > 0; starts = starts[1:] {
		layout.rangedEpochs = max(layout.rangedEpochs, starts[0])
		for _, last := range rangeEnds[starts[0]] {
			starts = append(starts, last+1)
		}
		delete(rangeEnds, starts[0])
	}
	return layout
}

const unsettledEpochs = 2

func epochOfMarker(id blob.ID) int {
	epoch, _ := strconv.Atoi(string(id[len(epochPrefix):])) // The name has matched a pattern.
	return epoch
}

func (l indexLayout) settled(epoch int) bool { return epoch <= l.epoch-unsettledEpochs }

// supersedes reports whether kopia reads a merged file instead of one at place.
func (l indexLayout) supersedes(place indexPlace) bool {
	return place.level != ofRange && place.first < l.rangedEpochs || place.level == fromCommit && l.merged[place.first]
}
