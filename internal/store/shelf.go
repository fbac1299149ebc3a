package store

import (
	"bytes"
	"iter"

	"github.com/kopia/kopia/repo/compression"
)

// A repository that is backed up every five minutes has several times more deleted backups than
// listed ones, and few commands read them. So a parsed batch has their keepers compressed: one
// record of shelfKind stands for those of about shelfBytes. It is never stored in the repository.
const (
	shelfKind  Kind = "shelf"
	shelfBytes      = 128 << 10
)

// shelver collects the records of a batch that is being parsed.
type shelver struct {
	records, keepers []Record
	bytes            int
}

func (s *shelver) add(record Record) error {
	if record.Kind != deletedKind {
		s.records = append(s.records, record)
		return nil
	}
	s.keepers, s.bytes = append(s.keepers, record), s.bytes+len(record.Data)
	if s.bytes < shelfBytes {
		return nil
	}
	return s.flush()
}

// flush has to come after the last record too.
func (s *shelver) flush() error {
	if len(s.keepers) == 0 {
		return nil
	}
	var packed bytes.Buffer
	err := compression.ByHeaderID[compression.HeaderZstdFastest].Compress(&packed, bytes.NewReader(flatten(s.keepers)))
	s.records = append(s.records, Record{Kind: shelfKind, Data: bytes.Clone(packed.Bytes())})
	s.keepers, s.bytes = s.keepers[:0], 0
	return err
}

// all yields the records of a batch with the keepers among them. Whatever is kept
// of one keeper keeps its whole shelf in memory, uncompressed.
func (b batch) all() iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		for i := range b.records {
			some := b.records[i : i+1]
			if some[0].Kind == shelfKind {
				plain, err := decompress(some[0].Data, shelfBytes+shelfBytes/4)
				if err != nil {
					// A shelver made it, and if it is from the cache it has been authenticated.
					// To go on without these keepers could lose their backups.
					panic("a shelf of records cannot be read: " + err.Error())
				}
				some = unflatten(plain)
			}
			for i := range some {
				if !yield(&some[i]) {
					return
				}
			}
		}
	}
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
