package graph

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-faster/jx"

	"github.com/tidemark-backup/tidemark/internal/text/quickjson"
)

// A full listing of a large drive spends a third of its time on decoding. So the fields that every
// file has are read here without reflection. Any other field of an item is left to its struct tag,
// and a page with anything unusual to the ordinary decoder. A test compares the two.

var errUnusual = errors.New("the page is for the ordinary decoder")

// itemReader reads the items of one page. Neighbours mostly have the same folder and authors.
type itemReader struct {
	parent          repeated[ItemRef]
	creator, editor repeated[*Actor]
}

// repeated decodes a value only if its text differs from the last one's.
type repeated[T any] struct {
	text  []byte
	value T
}

func (r *repeated[T]) read(d *jx.Decoder, into *T) error {
	text, err := d.Raw()
	if err == nil && !bytes.Equal(text, r.text) {
		*r = repeated[T]{text: text}
		err = quickjson.Unmarshal(text, &r.value)
	}
	*into = r.value
	return err
}

// readDrivePage appends to page.Value. After an error, page is of no use.
func readDrivePage(text []byte, page *Page[DriveItem]) error {
	if !utf8.Valid(text) {
		return errUnusual
	}
	var items itemReader
	d := jx.DecodeBytes(text)
	err := d.ObjBytes(func(d *jx.Decoder, key []byte) error {
		if string(key) != "value" {
			return readByTag(d, key, page)
		}
		return d.Arr(func(d *jx.Decoder) error {
			page.Value = append(page.Value, DriveItem{})
			item := &page.Value[len(page.Value)-1]
			return d.ObjBytes(func(d *jx.Decoder, key []byte) error { return items.readField(d, key, item) })
		})
	})
	// Nothing may follow the page.
	if err == nil && !errors.Is(d.Skip(), io.EOF) {
		return errUnusual
	}
	return err
}

func (r *itemReader) readField(d *jx.Decoder, key []byte, item *DriveItem) (err error) {
	if d.Next() == jx.Null {
		return readByTag(d, key, item)
	}
	switch string(key) {
	case "id":
		item.ID, err = d.Str()
	case "name":
		item.Name, err = d.Str()
	case "eTag":
		item.ETag, err = d.Str()
	case "cTag":
		item.CTag, err = d.Str()
	case "@microsoft.graph.downloadUrl":
		item.DownloadURL, err = d.Str()
	case "size":
		item.Size, err = readNumber(d)
	case "parentReference":
		err = r.parent.read(d, &item.Parent)
	case "createdBy":
		err = r.creator.read(d, &item.CreatedBy)
	case "lastModifiedBy":
		err = r.editor.read(d, &item.ModifiedBy)
	case "createdDateTime", "lastModifiedDateTime":
		err = item.readTime(d, key)
	case "fileSystemInfo":
		err = d.ObjBytes(item.FileTimes.readTime)
	case "sharepointIds":
		err = readText(d, &item.SharePointIDs.Row, "listItemId")
	case "file":
		item.File = new(FileFacet)
		err = readText(d, &item.File.Hashes.QuickXor, "hashes", "quickXorHash")
	default:
		err = readByTag(d, key, item)
	}
	return err
}

func (t *Times) readTime(d *jx.Decoder, key []byte) error {
	into := &t.Created
	switch string(key) {
	case "createdDateTime":
	case "lastModifiedDateTime":
		into = &t.Modified
	default:
		return readByTag(d, key, t)
	}
	text, err := d.Raw()
	if err != nil {
		return err
	}
	return into.UnmarshalJSON(bytes.TrimSpace(text))
}

// readNumber does not use the decoder's own method, which misses some overflows.
func readNumber(d *jx.Decoder) (*int64, error) {
	text, err := d.Raw()
	if err != nil {
		return nil, err
	}
	number, err := strconv.ParseInt(string(bytes.TrimSpace(text)), 10, 64)
	return &number, err
}

// readText reads the one string that some keys lead to within a value.
func readText(d *jx.Decoder, into *string, keys ...string) (err error) {
	if len(keys) == 0 {
		*into, err = d.Str()
		return err
	}
	return d.ObjBytes(func(d *jx.Decoder, key []byte) error {
		switch {
		case string(key) == keys[0]:
			return readText(d, into, keys[1:]...)
		case strings.EqualFold(string(key), keys[0]):
			return errUnusual
		}
		return d.Skip()
	})
}

// readByTag has the ordinary decoder read one field of a struct.
func readByTag[T any](d *jx.Decoder, key []byte, into *T) error {
	var name jx.Encoder
	name.ByteStr(key)
	value, err := d.Raw()
	if err != nil {
		return err
	}
	return quickjson.Unmarshal(slices.Concat([]byte("{"), name.Bytes(), []byte(":"), value, []byte("}")), into)
}
