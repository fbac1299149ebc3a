package selftest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func (t *mailTrial) Questions() []driver.Question {
	return []driver.Question{
		{Name: "flags-make-a-non-draft", Ask: t.flagsMakeNonDraft},
		{Name: "non-draft-takes-attachment", Ask: t.nonDraftTakesAttachment},
		{Name: "non-draft-takes-property", Ask: t.nonDraftTakesProperty},
		{Name: "bad-reply-to-is-refused", Ask: t.badReplyToIsRefused},
		{Name: "original-headers-are-kept", Ask: t.originalHeadersAreKept},
		{Name: "mime-is-stable", Ask: t.mimeIsStable},
		{Name: "reading-changes-key", Ask: t.readingChangesKey},
		{Name: "almost-3mb-fits-one-request", Ask: t.almostThreeMegabytesFit},
		{Name: "deletion-shifts-pages", Ask: t.deletionShiftsPages},
		{Name: "folder-name-takes-slash", Ask: t.folderNameTakesSlash},
		{Name: "feed-has-hidden-folders", Ask: t.feedHasHiddenFolders},
	}
}

// unread returns a message that is no draft, for one question.
func unread(subject string) graph.Message { return message{subject: mark + ": " + subject}.request() }

func (t *mailTrial) flagsMakeNonDraft(ctx context.Context) (bool, error) {
	id, err := t.post(ctx, t.topID, unread("flags"))
	if err != nil {
		return accepted(err, http.StatusForbidden)
	}
	m, err := t.live(ctx, id)
	return !m.IsDraft && !m.IsRead, err
}

// attachTo makes a message, and attaches a file to it with a single request.
func (t *mailTrial) attachTo(ctx context.Context, subject string, size, refusal int) (bool, error) {
	id, err := t.post(ctx, t.topID, unread(subject))
	if err != nil {
		return false, err
	}
	body, err := graph.Attachment{Name: "file.bin", ContentType: "application/octet-stream"}.JSON(noise(size))
	if err != nil {
		return false, err
	}
	return accepted(t.box.AttachOnce(ctx, t.item(id), 0, func() error {
		_, err := outlook.Post[listed](ctx, t.box, t.item(id)+"/attachments", body)
		return err
	}), refusal)
}

func (t *mailTrial) nonDraftTakesAttachment(ctx context.Context) (bool, error) {
	return t.attachTo(ctx, "attachment", 10, http.StatusForbidden)
}

func (t *mailTrial) almostThreeMegabytesFit(ctx context.Context) (bool, error) {
	return t.attachTo(ctx, "almost 3 MB", 3<<20-1, http.StatusRequestEntityTooLarge)
}

func (t *mailTrial) nonDraftTakesProperty(ctx context.Context) (bool, error) {
	id, err := t.post(ctx, t.topID, unread("property"))
	if err != nil {
		return false, err
	}
	// This is the property for In-Reply-To. One with a name of our own would stay known to the mailbox.
	body, err := json.Marshal(map[string][]graph.Property{"singleValueExtendedProperties": {{ID: "String 0x1042", Value: "<earlier@selftest.invalid>"}}})
	if err != nil {
		return false, err
	}
	return accepted(t.box.Patch(ctx, t.item(id), body), http.StatusBadRequest, http.StatusForbidden)
}

func (t *mailTrial) badReplyToIsRefused(ctx context.Context) (bool, error) {
	m := unread("reply-to")
	m.ReplyTo = []backup.MailAddress{{Address: "not an address"}}
	_, err := t.post(ctx, t.topID, m)
	return refusedWith(err, http.StatusBadRequest)
}

func (t *mailTrial) originalHeadersAreKept(ctx context.Context) (bool, error) {
	const header = "List-Id: <list.selftest.invalid>"
	m := unread("headers")
	m.Properties = []graph.Property{{ID: "String 0x007D", Value: header + "\r\n\r\n"}}
	id, err := t.post(ctx, t.topID, m)
	if err != nil {
		return false, err
	}
	content, err := t.mime(ctx, id)
	return bytes.Contains(bytes.ToLower(content), bytes.ToLower([]byte(header))), err
}

func (t *mailTrial) mimeIsStable(ctx context.Context) (bool, error) {
	id, err := t.post(ctx, t.topID, unread("MIME"))
	if err != nil {
		return false, err
	}
	first, firstErr := t.mime(ctx, id)
	second, secondErr := t.mime(ctx, id)
	return bytes.Equal(first, second), errors.Join(firstErr, secondErr)
}

func (t *mailTrial) readingChangesKey(ctx context.Context) (bool, error) {
	id, err := t.post(ctx, t.topID, unread("change key"))
	if err != nil {
		return false, err
	}
	return t.changesKey(ctx, id, func() error { return t.box.Patch(ctx, t.item(id), []byte(`{"isRead":true}`)) })
}

// deletionShiftsPages lists two messages one at a time, and deletes the first in between.
func (t *mailTrial) deletionShiftsPages(ctx context.Context) (bool, error) {
	folderID, err := t.addFolder(ctx, t.topID, "pages")
	if err != nil {
		return false, err
	}
	for _, subject := range []string{"page 1", "page 2"} {
		if _, err := t.post(ctx, folderID, unread(subject)); err != nil {
			return false, err
		}
	}
	first, err := graph.GetPage[listed](ctx, t.box.Client, t.box.Request(t.itemsOf(folderID)+"?$top=1&$select=id"))
	if err != nil || len(first.Value) != 1 || first.Next == "" {
		return false, errors.Join(driver.ErrInconclusive, err)
	}
	if err := t.box.Delete(ctx, t.item(first.Value[0].ID)); err != nil {
		return false, err
	}
	second, err := graph.GetPage[listed](ctx, t.box.Client, t.box.Follow(first.Next))
	return len(second.Value) == 0, err
}

func (t *mailTrial) folderNameTakesSlash(ctx context.Context) (bool, error) {
	const name = "a/b"
	id, err := t.addFolder(ctx, t.topID, name)
	if err != nil {
		return accepted(err, http.StatusBadRequest)
	}
	made, err := t.box.MailFolder(ctx, id)
	return made.Name == name, err
}

func (t *mailTrial) feedHasHiddenFolders(ctx context.Context) (bool, error) {
	body, err := graph.MailFolderBody("hidden", true)
	if err != nil {
		return false, err
	}
	hidden, err := outlook.Post[listed](ctx, t.box, t.subfoldersOf(t.topID), body)
	if err != nil {
		return false, err
	}
	reader, err := t.through(view.ReadOnly)
	if err != nil {
		return false, err
	}
	return findInPages(ctx, reader, outlook.New(reader, t.resourceID).Request("mailFolders/delta?$select=id"), hidden.ID)
}
