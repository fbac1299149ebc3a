package pim

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func contactID(graphID string) string { return record.ContactsID + "/" + graphID }

func contactPath(id string) string { return graph.Path("contacts/%s", id) }

func contactsPath(folderID string) string { return graph.Path("contactFolders/%s/contacts", folderID) }

// contactFingerprint is equal for two contacts with the same fields, as far as a listing gives them.
func contactFingerprint(c record.ContactFields) string {
	notes := []rune(c.PersonalNotes)
	c.PersonalNotes = string(notes[:min(len(notes), record.ListedNotes)])
	return digest(c.Comparable())
}

// ContactDigest returns the Digest that a backup gives a stored contact, or "" if it is none.
func ContactDigest(stored []byte) string {
	c, err := record.ParseContact(stored)
	if err != nil {
		return ""
	}
	return contactFingerprint(c.ContactFields)
}

func contactEntry(c record.Contact) backup.Entry {
	return backup.Entry{
		ID: contactID(c.ID), Name: storedName(c.DisplayTitle(), "(no name)"), Version: c.Version(),
		Created: c.CreatedDateTime.Time, Modified: c.LastModifiedDateTime.Time,
		Info: backup.Info{Contact: &backup.ContactInfo{
			DisplayName: c.DisplayTitle(), Emails: c.Emails(), Company: c.CompanyName, Digest: contactFingerprint(c.ContactFields),
		}},
	}
}

// expandProperties is the part of a query that asks for extended properties.
func expandProperties(ids ...string) string {
	tests := make([]string, len(ids))
	for i, id := range ids {
		tests[i] = url.PathEscape("id eq ") + graph.Literal(id)
	}
	return "$expand=singleValueExtendedProperties($filter=" + strings.Join(tests, url.PathEscape(" or ")) + ")"
}

var contactQuery = func() string {
	var ids []string
	for _, p := range record.ContactProperties {
		ids = append(ids, p.ID)
	}
	return expandProperties(ids...)
}()

// lasting reports whether Exchange will refuse a part of an item on every attempt.
func lasting(err error) bool {
	return outlook.Unreadable(err) || graph.StatusOf(err) == http.StatusBadRequest
}

// fetchContact returns a whole contact, and its stored form. A listing would cut its
// notes, and has neither its extended properties nor its photo.
func fetchContact(ctx context.Context, m outlook.Mailbox, id string) (c record.Contact, stored []byte, err error) {
	var parts record.ContactParts
	raw, err := outlook.Get[json.RawMessage](ctx, m, contactPath(id)+"?"+contactQuery)
	if lasting(err) {
		parts.NoProperties = err.Error()
		raw, err = outlook.Get[json.RawMessage](ctx, m, contactPath(id))
	}
	if err != nil {
		return c, nil, err
	}
	c, err = record.ParseContact(raw)
	if err != nil || c.ID == "" {
		return c, nil, errors.New("unexpected reply from Graph: it is not a contact")
	}
	parts.Photo, err = fetchPhoto(ctx, m, id)
	if lasting(err) {
		parts.NoPhoto = err.Error()
	} else if err != nil {
		return c, nil, fmt.Errorf("read the photo: %w", err)
	}
	c.Parts = &parts
	stored, err = record.WithParts(raw, parts)
	return c, stored, err
}

// maxPhoto is well above the 4 MB that Exchange takes.
const maxPhoto = 32 << 20

// fetchPhoto returns nil for a contact that has none.
func fetchPhoto(ctx context.Context, m outlook.Mailbox, id string) ([]byte, error) {
	content, err := m.Content(ctx, contactPath(id)+"/photo")
	if errors.Is(err, graph.ErrNotFound) && !outlook.NoMailbox(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer content.Close()
	photo, err := io.ReadAll(io.LimitReader(content, maxPhoto+1))
	switch {
	case len(photo) > maxPhoto:
		return nil, errors.New("unexpected reply from Graph: it is too large for a photo")
	case len(photo) == 0:
		return nil, err
	}
	return photo, err
}

// contactItem is a contact that is fetched when the engine opens it.
func contactItem(m outlook.Mailbox, folderID string, listed backup.Entry) source.Item {
	id := GraphID(listed.ID)
	return source.Item{Entry: listed, Open: func(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
		c, stored, err := fetchContact(ctx, m, id)
		if errors.Is(err, graph.ErrInterrupted) {
			return nil, fmt.Errorf("%w: %w", source.ErrAgain, err)
		}
		if err != nil {
			return nil, confirmGone(ctx, m, contactsPath(folderID), id, err)
		}
		fetched := contactEntry(c)
		// A checkpoint can resume only an item that keeps its Info.
		if reflect.DeepEqual(fetched.Info, entry.Info) {
			fetched.Info = entry.Info
		}
		*entry = fetched
		entry.Note = strings.Join(c.Gaps(), "; ")
		return io.NopCloser(bytes.NewReader(stored)), nil
	}}
}
