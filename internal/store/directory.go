package store

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// EntryType is the type of a directory entry, as kopia spells it.
type EntryType string

// The types that kopia knows.
const (
	TypeFile    EntryType = "f"
	TypeDir     EntryType = "d"
	TypeSymlink EntryType = "s"
)

// DirEntry is an entry of a kopia directory. Name must be valid UTF-8, free of
// slashes and unique in its directory: kopia checks none of that.
type DirEntry struct {
	Name string    `json:"name"`
	Type EntryType `json:"type"`
	// Mode holds the permissions in octal, with a leading zero.
	Mode     string    `json:"mode,omitempty"`
	Size     int64     `json:"size,omitempty"`
	Modified time.Time `json:"mtime,omitzero"`
	UID      uint32    `json:"uid,omitempty"`
	GID      uint32    `json:"gid,omitempty"`
	Object   ObjectID  `json:"obj"`
}

// FileLink is an entry that keeps a document reachable.
func FileLink(name string, id ObjectID) DirEntry {
	return DirEntry{Name: name, Type: TypeFile, Mode: "0600", Object: id}
}

// DirLink is an entry that keeps a directory reachable.
func DirLink(name string, id ObjectID) DirEntry {
	return DirEntry{Name: name, Type: TypeDir, Mode: "0700", Object: id}
}

const dirHead = `{"stream":"kopia:directory","entries":[`

func dirTail(totals backup.Totals) string {
	return fmt.Sprintf(`],"summary":{"size":%d,"files":%d,"dirs":%d}}`, totals.Bytes, totals.Items, totals.Folders+1)
}

func encodeEntries(entries []DirEntry) ([]byte, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	list, err := json.Marshal(entries)
	if err != nil {
		return nil, err
	}
	return list[1 : len(list)-1], nil
}

// Dir stores a directory. kopia shows totals as its summary.
func (w *Writer) Dir(ctx context.Context, entries []DirEntry, totals backup.Totals) (ObjectID, error) {
	list, err := encodeEntries(entries)
	if err != nil {
		return "", err
	}
	tail := dirTail(totals)
	text := append(make([]byte, 0, len(dirHead)+len(list)+len(tail)), dirHead...)
	return w.metadata(ctx, directoryPrefix, append(append(text, list...), tail...))
}

// DirPiece stores some entries of a large directory, for JoinDir. Without
// entries it stores nothing.
func (w *Writer) DirPiece(ctx context.Context, entries []DirEntry) (Piece, error) {
	list, err := encodeEntries(entries)
	if err != nil || list == nil {
		return Piece{}, err
	}
	id, err := w.metadata(ctx, directoryPrefix, list)
	return Piece{Object: id, Length: int64(len(list))}, err
}

// JoinDir stores a directory as the concatenation of pieces, without reading
// them. To kopia it is a directory like any other, yet changing one entry
// rewrites only that entry's piece.
func (w *Writer) JoinDir(ctx context.Context, pieces []Piece, totals backup.Totals) (ObjectID, error) {
	var glue [3]Piece
	for i, text := range []string{dirHead, ",", dirTail(totals)} {
		var err error
		glue[i], err = w.chunk(ctx, directoryPrefix, []byte(text))
		if err != nil {
			return "", err
		}
	}
	head, comma, tail := glue[0], glue[1], glue[2]
	all := []Piece{head}
	for _, piece := range pieces {
		if piece.Length == 0 {
			continue
		}
		if len(all) > 1 {
			all = append(all, comma)
		}
		all = append(all, piece)
	}
	return w.join(ctx, directoryPrefix, append(all, tail), chunksPerIndex)
}

// roomForEntries spares the decoder from growing a slice again and again.
func roomForEntries(text []byte) []DirEntry {
	return make([]DirEntry, 0, bytes.Count(text, []byte(`"obj":`)))
}

// ReadDir returns the entries of a directory.
func (r *Repo) ReadDir(ctx context.Context, id ObjectID) ([]DirEntry, error) {
	text, err := r.ReadAll(ctx, id)
	if err != nil {
		return nil, err
	}
	dir := struct {
		Entries []DirEntry `json:"entries"`
	}{roomForEntries(text)}
	if err := quickjson.Unmarshal(text, &dir); err != nil {
		return nil, malformed(id, err)
	}
	return dir.Entries, nil
}

// ReadDirPiece returns the entries that DirPiece stored.
func (r *Repo) ReadDirPiece(ctx context.Context, piece Piece) ([]DirEntry, error) {
	if piece.Object == "" {
		return nil, nil
	}
	text, err := r.ReadAll(ctx, piece.Object)
	if err != nil {
		return nil, err
	}
	entries := roomForEntries(text)
	if err := quickjson.Unmarshal(slices.Concat([]byte{'['}, text, []byte{']'}), &entries); err != nil {
		return nil, malformed(piece.Object, err)
	}
	return entries, nil
}
