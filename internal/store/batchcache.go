package store

import (
	"encoding/binary"
	"time"
	"unsafe"

	"github.com/kopia/kopia/repo/content"

	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Large batches of records are kept in the cache already parsed, and encrypted
// like all else there. Any trouble with the cache just means parsing again.
const (
	minCachedBatch = 8 << 10
	maxCachedBatch = 1 << 30
)

// batchLayout changes with the encoding below, which retires older files.
const batchLayout = 4

// batchLabel ties a file to its content and to the formats of its writer.
func batchLabel(id content.ID) []byte {
	return append([]byte(id.String()), batchLayout, backup.Format)
}

func (r *Repo) cacheBatch(id content.ID, records []Record) {
	plain := flatten(records)
	r.cache.write(cachedRecords, id.String(), r.keys.records.Seal(plain[:0], nil, plain, batchLabel(id)))
}

func (r *Repo) readCachedBatch(id content.ID) ([]Record, bool) {
	sealed := r.cache.read(cachedRecords, id.String(), 0, maxCachedBatch)
	// What authenticates was written by cacheBatch, so it needs no more checks.
	plain, err := r.keys.records.Open(sealed[:0], nil, sealed, batchLabel(id))
	if err != nil {
		return nil, false
	}
	return unflatten(plain), true
}

// flatten gives records a form that is quick to read.
func flatten(records []Record) []byte {
	// Beside its data, a record seldom takes more than this. The rest is room for the seal.
	const labelBytes = 256
	size := labelBytes
	for i := range records {
		size += labelBytes + len(records[i].Data)
	}
	plain := binary.AppendUvarint(make([]byte, 0, size), uint64(len(records)))
	for _, rec := range records {
		plain = binary.AppendUvarint(plain, uint64(rec.Time.UnixNano()))
		for _, field := range []string{rec.ID, string(rec.Kind), rec.Source, rec.ResourceID, rec.Resource, string(rec.Root), rec.Snapshot, string(rec.Data)} {
			plain = append(binary.AppendUvarint(plain, uint64(len(field))), field...)
		}
	}
	return plain
}

// unflatten takes only what flatten has made. The records share plain, which must never be written again.
func unflatten(plain []byte) []Record {
	number := func() uint64 {
		value, n := binary.Uvarint(plain)
		plain = plain[n:]
		return value
	}
	field := func() []byte {
		n := number()
		value := plain[:n:n]
		plain = plain[n:]
		return value
	}
	text := func() string { value := field(); return unsafe.String(unsafe.SliceData(value), len(value)) }
	records := make([]Record, number())
	for i := range records {
		records[i] = Record{
			Time: time.Unix(0, int64(number())).UTC(), ID: text(), Kind: Kind(text()), Source: text(),
			ResourceID: text(), Resource: text(), Root: ObjectID(text()), Snapshot: text(), Data: field(),
		}
	}
	return records
}
