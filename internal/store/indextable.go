package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// indexTable reads the plain text of an index file, in version 2 of kopia's format. kopia's own
// reader finds an entry by a binary search of the whole file, and joins files through a channel
// for each. That was a third of the cost of walking a backup. A test compares the two.
type indexTable struct {
	// Index is kopia's reader of the same bytes, which has checked their layout.
	index.Index
	// rows are sorted. Each has a key, which is a prefix byte and a hash, and then the entry.
	rows            []byte
	keySize, stride int
	count           int
	baseTime        int64
	packs           []blob.ID
	// formats has formatSize bytes for each way in which contents are stored.
	formats []byte

	// A large table has lateFilter, once it has buckets.
	filter     idFilter
	lateFilter atomic.Pointer[idFilter]
	lookups    atomic.Int64
	buckets    func() buckets
}

// The sizes of the parts of the format, and the offsets within an entry.
const (
	headerSize, packRefSize, formatSize = 17, 5, 6

	atTime, atOffset, atOriginal, atPacked, atPack = 0, 4, 8, 11, 14
	// The last three are left out of a file that has no need of them.
	atFormat, atPackHigh, atLengthsHigh = 16, 17, 18

	markBit = 1 << 31
)

func (r *Repo) openIndexTable(plain []byte) (*indexTable, error) {
	parsed, err := index.Open(plain, nil, r.keys.Encryptor().Overhead)
	if err != nil {
		return nil, err
	}
	if plain[0] != index.Version2 {
		return asVersion2(r, parsed)
	}
	return newIndexTable(parsed, plain), nil
}

// asVersion2 converts a file of a repository that an old kopia has made.
func asVersion2(r *Repo, old index.Index) (*indexTable, error) {
	builder := index.Builder{}
	var plain bytes.Buffer
	err := old.Iterate(index.AllIDs, func(info content.Info) error {
		builder.Add(info)
		return nil
	})
	if err := errors.Join(err, builder.Build(&plain, index.Version2)); err != nil {
		return nil, err
	}
	return r.openIndexTable(plain.Bytes())
}

func newIndexTable(parsed index.Index, plain []byte) *indexTable {
	be := binary.BigEndian
	t := &indexTable{Index: parsed, keySize: int(plain[1]), count: int(be.Uint32(plain[4:])), baseTime: int64(be.Uint32(plain[13:]))}
	t.stride = t.keySize + int(be.Uint16(plain[2:]))
	t.rows = plain[headerSize:][:t.count*t.stride]
	rest := plain[headerSize+len(t.rows):]
	t.packs = make([]blob.ID, be.Uint32(plain[8:]))
	for i := range t.packs {
		t.packs[i], rest = blob.ID(plain[be.Uint32(rest[1:]):][:rest[0]]), rest[packRefSize:]
	}
	t.formats, t.buckets = rest[:int(plain[12])*formatSize], sync.OnceValue(t.makeBuckets)
	if t.count <= maxFilteredRows {
		t.filter = t.makeFilter()
	}
	return t
}

func (t *indexTable) key(i int) []byte { return t.rows[i*t.stride:][:t.keySize] }

// indexRow is an entry without its key.
type indexRow []byte

func (t *indexTable) row(i int) indexRow { return t.rows[i*t.stride+t.keySize : (i+1)*t.stride] }

func (r indexRow) optional(at int) uint32 {
	if at < len(r) {
		return uint32(r[at])
	}
	return 0
}

func (r indexRow) length(at int, high uint32) uint32 {
	return high<<24 | uint32(r[at])<<16 | uint32(r[at+1])<<8 | uint32(r[at+2])
}

func (r indexRow) marked() bool   { return binary.BigEndian.Uint32(r[atOffset:])&markBit != 0 }
func (r indexRow) offset() uint32 { return binary.BigEndian.Uint32(r[atOffset:]) &^ markBit }
func (r indexRow) packed() uint32 { return r.length(atPacked, r.optional(atLengthsHigh)&15) }
func (r indexRow) seconds() int64 { return int64(binary.BigEndian.Uint32(r[atTime:])) }
func (r indexRow) pack() uint32 {
	return r.optional(atPackHigh)<<16 | uint32(binary.BigEndian.Uint16(r[atPack:]))
}

// info returns an entry. The bytes are authentic and kopia built them, so its numbers are in range.
func (t *indexTable) info(i int) content.Info {
	key, row := t.key(i), t.row(i)
	var prefix content.IDPrefix
	if key[0] != 0 {
		prefix = content.IDPrefix(key[:1])
	}
	id, _ := index.IDFromHash(prefix, key[1:])
	format := t.formats[row.optional(atFormat)*formatSize:]
	return content.Info{
		ContentID: id, PackBlobID: t.packs[row.pack()], TimestampSeconds: t.baseTime + row.seconds(), Deleted: row.marked(),
		PackOffset: row.offset(), PackedLength: row.packed(), OriginalLength: row.length(atOriginal, row.optional(atLengthsHigh)>>4),
		CompressionHeaderID: compression.HeaderID(binary.BigEndian.Uint32(format)), FormatVersion: format[4], EncryptionKeyID: format[5],
	}
}

func (t *indexTable) each(visit func(content.Info)) {
	for i := range t.count {
		visit(t.info(i))
	}
}

// search returns the first row from low to high whose key is not below key.
func (t *indexTable) search(key []byte, low, high int) int {
	return low + sort.Search(high-low, func(i int) bool { return bytes.Compare(t.key(low+i), key) >= 0 })
}

// idFilter rules out most IDs that a table lacks, with one read of memory. A run that stays up
// leaves hundreds of small files between two merges, and each lookup has to ask all of them.
// A nil one rules out none.
type idFilter []uint64

const (
	rowsPerFilterWord = 4
	// The filter of a larger table takes longer to make than most commands save by it. It comes with the buckets.
	maxFilteredRows = 1 << 15
)

// idProbe is the bits that an ID has in one word of a filter.
type idProbe struct {
	word uint32
	bits uint64
}

func probeOf(hash []byte) idProbe {
	return idProbe{binary.BigEndian.Uint32(hash[4:]), 1<<(hash[8]%64) | 1<<(hash[9]%64) | 1<<(hash[10]%64)}
}

func (f idFilter) admits(p idProbe) bool {
	return f == nil || f[p.word&uint32(len(f)-1)]&p.bits == p.bits
}

func (t *indexTable) admits(p idProbe) bool {
	if late := t.lateFilter.Load(); late != nil {
		return late.admits(p)
	}
	return t.filter.admits(p)
}

func (t *indexTable) makeFilter() idFilter {
	f := make(idFilter, 1<<bits.Len(uint(t.count/rowsPerFilterWord)))
	for i := range t.count {
		p := probeOf(t.key(i)[1:])
		f[p.word&uint32(len(f)-1)] |= p.bits
	}
	return f
}

// buckets says where the keys without a prefix begin, by the first bits of their hash. Most
// contents have no prefix, and hashes are spread evenly, so a bucket has few rows.
type buckets struct {
	starts []uint32
	shift  int
}

const rowsPerBucket = 4

func (b buckets) of(key []byte) uint32 { return binary.BigEndian.Uint32(key[1:]) >> b.shift }

func (t *indexTable) makeBuckets() buckets {
	count := t.search([]byte{1}, 0, t.count)
	width := bits.Len(uint(count / rowsPerBucket))
	b := buckets{starts: make([]uint32, 1<<width+1), shift: 32 - width}
	for i := range count {
		b.starts[b.of(t.key(i))+1]++
	}
	for i := 1; i < len(b.starts); i++ {
		b.starts[i] += b.starts[i-1]
	}
	if t.filter == nil {
		t.lateFilter.Store(new(t.makeFilter()))
	}
	return b
}

// Making the buckets costs about one search for this many rows.
const rowsPerSearch = 128

// GetInfo implements index.Index.
func (t *indexTable) GetInfo(id content.ID, result *content.Info) (bool, error) {
	var buffer [64]byte
	key := append(append(buffer[:0], 0), id.Hash()...)
	if len(key) != t.keySize {
		return false, nil
	}
	low, high := 0, t.count
	if id.HasPrefix() {
		key[0] = id.Prefix()[0]
	}
	if t.searchedOften() {
		b := t.buckets()
		if !id.HasPrefix() {
			low, high = int(b.starts[b.of(key)]), int(b.starts[b.of(key)+1])
		}
	}
	i := t.search(key, low, high)
	if i == high || !bytes.Equal(t.key(i), key) {
		return false, nil
	}
	*result = t.info(i)
	return true, nil
}

// searchedOften counts a search, and reports whether the buckets have become worth making.
func (t *indexTable) searchedOften() bool {
	enough := int64(t.count / rowsPerSearch)
	return t.lookups.Load() > enough || t.lookups.Add(1) > enough
}
