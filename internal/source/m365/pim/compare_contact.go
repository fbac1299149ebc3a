package pim

import (
	"bytes"
	"cmp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// contactEdit is what makes a live contact as a stored one.
type contactEdit struct {
	contactContent
	// photo is nil if the live one can stay.
	photo []byte
	// needed says that the edit changes anything, and fieldsDiffer that this is more than the photo.
	needed, fieldsDiffer bool
	// staying names what has been added since, and what Graph cannot remove.
	staying []string
}

// editBetween compares two contacts. What the backup does not know stays as it is live.
// listed is the live one as the inventory has it.
func editBetween(live, stored record.Contact, listed existingItem) contactEdit {
	edit := contactEdit{contactContent: contactContent{Fields: stored.ContactFields}}
	fields := &edit.Fields
	mayBeCut := stored.Parts == nil && utf8.RuneCountInString(fields.PersonalNotes) >= record.ListedNotes
	if mayBeCut && strings.HasPrefix(live.PersonalNotes, fields.PersonalNotes) {
		fields.PersonalNotes = live.PersonalNotes
	}
	if stored.Birthday.Unreadable {
		fields.Birthday = live.Birthday
	}
	got := live.ContactFields
	if listed.restored {
		// Exchange fills these in where they are written empty.
		for has, wanted := range map[*string]string{&got.DisplayName: fields.DisplayName, &got.FileAs: fields.FileAs, &got.Initials: fields.Initials} {
			if wanted == "" {
				*has = ""
			}
		}
	}
	edit.needed = digest(got.Comparable()) != digest(fields.Comparable())

	for _, p := range record.ContactProperties {
		has, wanted := propertyValue(live, p.ID), propertyValue(stored, p.ID)
		unset, canUnset := p.Unset()
		switch {
		case has == wanted || !stored.KnowsProperties():
		case wanted == "" && !canUnset:
			edit.staying = append(edit.staying, "the anniversary")
		default:
			edit.Properties = append(edit.Properties, graph.Property{ID: p.ID, Value: cmp.Or(wanted, unset)})
			edit.needed = edit.needed || live.KnowsProperties()
		}
	}

	edit.fieldsDiffer = edit.needed
	switch has, wanted := live.Photo(), stored.Photo(); {
	case wanted == nil && has != nil && stored.Parts != nil && stored.Parts.NoPhoto == "":
		edit.staying = append(edit.staying, "the photo")
	case wanted == nil || bytes.Equal(has, wanted) || listed.nonce == photoReceipt(wanted, has):
	default:
		edit.photo, edit.needed = wanted, true
	}
	return edit
}

// photoReceipt ties a photo to what Exchange has made of it, which may be other bytes.
func photoReceipt(given, held []byte) string { return digest([][]byte{given, held}) }

// stayingNotes names what has been added since and cannot be removed.
func (e contactEdit) stayingNotes() (notes []string) {
	for _, part := range e.staying {
		notes = append(notes, part+" was added since and stays, because Graph cannot remove it")
	}
	return notes
}

// propertyValue returns an extended property as it is written.
func propertyValue(c record.Contact, id string) string {
	value := c.Property(id)
	if id != record.Anniversary {
		return value
	}
	if t := record.ParseTime(value); t.Day() != "" {
		return t.UTC().Format(time.RFC3339)
	}
	return ""
}
