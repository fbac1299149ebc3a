package restore

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// sameDocument reports whether live is the stored document with nothing changed but what
// SharePoint adds to an upload. restored says that this app wrote it last, with the stored time.
func sameDocument(stored, live []byte, restored bool) bool {
	if was, now := partsOf(stored), partsOf(live); len(was) > 0 {
		return bytes.Equal(stored, live) || samePackage(was, now)
	}
	// Into a page SharePoint writes a comment, and to other formats it appends.
	at := 0
	for at < min(len(stored), len(live)) && stored[at] == live[at] {
		at++
	}
	added := len(live) - len(stored)
	if added < 0 || !bytes.Equal(stored[at:], live[at+added:]) {
		return false
	}
	// A comment before a tag shares its first character with that tag.
	isComment := func(from int) bool { return from >= 0 && comment.Match(live[from:from+added]) }
	return added == 0 || restored || isComment(at) || isComment(at-1)
}

var comment = regexp.MustCompile(`^\s*<!--(?:[^-]|-[^-])*-->\s*$`)

// partsOf returns the parts of an Office package that hold its content, sorted by name. It
// returns none for anything else.
func partsOf(data []byte) []*zip.File {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil
	}
	parts := slices.DeleteFunc(archive.File, func(part *zip.File) bool { return isMetadata(part.Name) })
	slices.SortStableFunc(parts, func(a, b *zip.File) int { return strings.Compare(a.Name, b.Name) })
	return parts
}

// isMetadata reports whether a part, or the target of a relationship, is one that SharePoint writes.
func isMetadata(name string) bool {
	top, _, _ := strings.Cut(strings.ToLower(strings.TrimLeft(name, "./")), "/")
	return slices.Contains([]string{"customxml", "docprops", "[trash]", "[content_types].xml"}, top)
}

func samePackage(stored, live []*zip.File) bool {
	return slices.EqualFunc(stored, live, func(a, b *zip.File) bool {
		if a.Name != b.Name {
			return false
		}
		was, storedErr := digestOf(a)
		now, liveErr := digestOf(b)
		return storedErr == nil && liveErr == nil && was == now
	})
}

// maxPart and maxRelationships bound what is unpacked of one part.
const (
	maxPart          = 1 << 30
	maxRelationships = 16 << 20
)

type relationship struct {
	ID     string `xml:"Id,attr"`
	Type   string `xml:",attr"`
	Target string `xml:",attr"`
}

// digestOf sums up a part. Of a list of relationships it leaves out those to metadata.
func digestOf(part *zip.File) (string, error) {
	if part.UncompressedSize64 > maxPart {
		return "", zip.ErrFormat
	}
	content, err := part.Open()
	if err != nil {
		return "", err
	}
	defer content.Close()
	hash := sha256.New()
	if !strings.HasSuffix(part.Name, ".rels") {
		_, err = io.Copy(hash, content)
		return string(hash.Sum(nil)), err
	}
	var list struct{ Relationship []relationship }
	err = xml.NewDecoder(io.LimitReader(content, maxRelationships)).Decode(&list)
	kept := slices.DeleteFunc(list.Relationship, func(r relationship) bool { return isMetadata(r.Target) })
	slices.SortFunc(kept, func(a, b relationship) int { return strings.Compare(a.ID, b.ID) })
	return fmt.Sprintf("%q", kept), err
}
