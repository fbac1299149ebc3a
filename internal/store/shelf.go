package store

import (
	"bytes"
	"slices"

	"github.com/klauspost/compress/s2"
)

// A repository that is backed up every five minutes has several times more deleted backups than
// listed ones, and few commands read them. So a parsed batch keeps their data compressed, in
// blocks of about shelfBlock bytes. The Catalog hands out records with their data in place.
const shelfBlock = 64 << 10

// shelved says where a record's data is.
type shelved struct {
	block    *[]byte
	from, to int
}

// shelver compresses the data of one record after another. It has to be flushed at the end.
type shelver struct {
	block          *[]byte
	plain, scratch []byte
}

func (s *shelver) add(record *Record) {
	if s.block == nil {
		s.block = new([]byte)
	}
	record.shelf = &shelved{s.block, len(s.plain), len(s.plain) + len(record.Data)}
	s.plain, record.Data = append(s.plain, record.Data...), nil
	if len(s.plain) >= shelfBlock {
		s.flush()
	}
}

func (s *shelver) flush() {
	if s.block != nil {
		s.scratch = s2.EncodeBetter(s.scratch[:cap(s.scratch)], s.plain)
		*s.block = bytes.Clone(s.scratch)
		s.block, s.plain = nil, s.plain[:0]
	}
}

// eachWhole visits some records with their data, in any order. It decompresses each block once.
func eachWhole(records []*Record, visit func(i int, whole Record)) {
	byBlock := map[*[]byte][]int{}
	for i, record := range records {
		if record.shelf == nil {
			visit(i, *record)
		} else {
			byBlock[record.shelf.block] = append(byBlock[record.shelf.block], i)
		}
	}
	for block, places := range byBlock {
		// The block was made by a shelver, and has been authenticated if it is from the cache.
		plain, _ := s2.Decode(nil, *block)
		for _, i := range places {
			whole := *records[i]
			whole.Data, whole.shelf = slices.Clip(plain[whole.shelf.from:whole.shelf.to]), nil
			visit(i, whole)
		}
	}
}

// wholeRecords returns copies of some records, with their data.
func wholeRecords(found []*Record) []Record {
	records := make([]Record, len(found))
	eachWhole(found, func(i int, whole Record) { records[i] = whole })
	return records
}

// interner lets equal values share their memory.
type interner[T comparable] map[T]*T

func (known interner[T]) of(value T) *T {
	shared := known[value]
	if shared == nil {
		shared = new(value)
		known[value] = shared
	}
	return shared
}
