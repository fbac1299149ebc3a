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
	if was := partsOf(stored); len(was) > 0 {
		return bytes.Equal(stored, live) || samePackage(was, partsOf(live))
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

// partsOf returns the parts of an Office package, sorted by name. It returns none for anything else.
func partsOf(data []byte) []*zip.File {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil
	}
	slices.SortStableFunc(archive.File, func(a, b *zip.File) int { return strings.Compare(a.Name, b.Name) })
	return archive.File
}

// contentTypes is the part without which Office cannot open a package.
const contentTypes = "[content_types].xml"

// isMetadata reports whether a part, or the target of a relationship, is one that SharePoint writes.
func isMetadata(name string) bool {
	top, _, _ := strings.Cut(strings.ToLower(strings.TrimLeft(name, "./")), "/")
	return slices.Contains([]string{"customxml", "docprops", "[trash]", contentTypes}, top)
}

// samePackage lets the metadata differ, but not be damaged. It comes first in the file, and
// some ransomware encrypts only a file's beginning.
func samePackage(stored, live []*zip.File) bool {
	isTypes := func(part *zip.File) bool { return strings.EqualFold(part.Name, contentTypes) }
	if slices.ContainsFunc(stored, isTypes) != slices.ContainsFunc(live, isTypes) || slices.ContainsFunc(live, isDamagedMetadata) {
		return false
	}
	content := func(parts []*zip.File) []*zip.File {
		return slices.DeleteFunc(parts, func(part *zip.File) bool { return isMetadata(part.Name) })
	}
	return slices.EqualFunc(content(stored), content(live), func(a, b *zip.File) bool {
		if a.Name != b.Name {
			return false
		}
		was, storedErr := digestOf(a)
		now, liveErr := digestOf(b)
		return storedErr == nil && liveErr == nil && was == now
	})
}

// isDamagedMetadata passes over the trash, which is padding that Office never reads.
func isDamagedMetadata(part *zip.File) bool {
	if !isMetadata(part.Name) || strings.HasPrefix(part.Name, "[trash]/") {
		return false
	}
	_, err := digestOf(part)
	return err != nil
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
