package store

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
	"github.com/kopia/kopia/repo/content/index"
)

// merged returns the plain text of files that have the newest of the entries which keep accepts.
// They are byte for byte what kopia's builder makes of the same entries. That one sorts them
// again, in a tree that takes five times the memory of the files.
func (ts tables) merged(keep func(content.Info) bool, entriesPerFile int) (texts [][]byte, err error) {
	left := 0
	for _, t := range ts {
		left += t.count
	}
	var w *tableWriter
	err = ts.join(index.AllIDs, keep, func(info content.Info) error {
		if w == nil {
			w = newTableWriter(1+len(info.ContentID.Hash()), min(left, entriesPerFile))
		}
		if err := w.add(info); err != nil {
			return err
		}
		left--
		if w.count == entriesPerFile {
			texts, w = append(texts, w.finish()), nil
		}
		return nil
	})
	if w != nil {
		texts = append(texts, w.finish())
	}
	return texts, err
}

// tableWriter takes entries in the order of their IDs. It writes each at its full width,
// and drops the optional bytes at the end, once it knows that none needs them.
type tableWriter struct {
	text           []byte
	keySize, count int
	// entrySize is the width that the entries so far need.
	entrySize int
	packs     numbering[blob.ID]
	formats   numbering[[formatSize]byte]
}

const fullEntrySize = atLengthsHigh + 1

// numbering gives values numbers in the order in which they first come.
type numbering[V comparable] struct {
	values  []V
	numbers map[V]int
}

func (n *numbering[V]) of(value V) int {
	number, known := n.numbers[value]
	if !known {
		if n.numbers == nil {
			n.numbers = map[V]int{}
		}
		number, n.numbers[value], n.values = len(n.values), len(n.values), append(n.values, value)
	}
	return number
}

func newTableWriter(keySize, expected int) *tableWriter {
	return &tableWriter{text: make([]byte, headerSize, headerSize+expected*(keySize+fullEntrySize)), keySize: keySize, entrySize: atFormat}
}

func (w *tableWriter) add(info content.Info) error {
	be := binary.BigEndian
	format := [formatSize]byte{4: info.FormatVersion, 5: info.EncryptionKeyID}
	be.PutUint32(format[:], uint32(info.CompressionHeaderID))
	pack, formatNumber := w.packs.of(info.PackBlobID), w.formats.of(format)
	if 1+len(info.ContentID.Hash()) != w.keySize || formatNumber >= math.MaxUint8 {
		return fmt.Errorf("the entry of %s does not fit into one file with the others", info.ContentID)
	}
	offset := info.PackOffset
	if info.Deleted {
		offset |= markBit
	}
	var row [fullEntrySize]byte
	// Each length has three bytes. The field after it overwrites the fourth.
	be.PutUint32(row[atTime:], uint32(info.TimestampSeconds))
	be.PutUint32(row[atOffset:], offset)
	be.PutUint32(row[atOriginal:], info.OriginalLength<<8)
	be.PutUint32(row[atPacked:], info.PackedLength<<8)
	be.PutUint16(row[atPack:], uint16(pack))
	row[atFormat], row[atPackHigh], row[atLengthsHigh] = byte(formatNumber), byte(pack>>16), byte(info.OriginalLength>>24<<4|info.PackedLength>>24)
	for at := w.entrySize; at < fullEntrySize; at++ {
		if row[at] != 0 {
			w.entrySize = at + 1
		}
	}
	var prefix byte
	if info.ContentID.HasPrefix() {
		prefix = info.ContentID.Prefix()[0]
	}
	w.text = append(append(append(w.text, prefix), info.ContentID.Hash()...), row[:]...)
	w.count++
	return nil
}

func (w *tableWriter) finish() []byte {
	be, text := binary.BigEndian, w.text[:headerSize]
	text[0], text[1], text[12] = index.Version2, byte(w.keySize), byte(len(w.formats.values))
	be.PutUint16(text[2:], uint16(w.entrySize))
	be.PutUint32(text[4:], uint32(w.count))
	be.PutUint32(text[8:], uint32(len(w.packs.values)))
	// The rows move down within the same memory.
	for i := range w.count {
		text = append(text, w.text[headerSize+i*(w.keySize+fullEntrySize):][:w.keySize+w.entrySize]...)
	}
	nameAt := len(text) + len(w.packs.values)*packRefSize + len(w.formats.values)*formatSize
	for _, pack := range w.packs.values {
		text, nameAt = be.AppendUint32(append(text, byte(len(pack))), uint32(nameAt)), nameAt+len(pack)
	}
	for _, format := range w.formats.values {
		text = append(text, format[:]...)
	}
	for _, pack := range w.packs.values {
		text = append(text, pack...)
	}
	return text
}
