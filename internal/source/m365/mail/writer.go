package mail

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Writer changes single messages of a mailbox, for a caller that decides itself what to
// change. It lists no folder, sends no mail, and is safe for concurrent use.
type Writer struct{ r *restorer }

// NewWriter returns a Writer for one user's mailbox.
func NewWriter(c *graph.Client, userID string) Writer {
	r := newRestorer(c, userID, RestoreOptions{Collisions: source.Copy})
	r.alwaysAdds = true
	return Writer{r}
}

// Create rebuilds a stored message in a folder, even if that has a copy of it.
// If an earlier rebuild there lacks attachments, it completes that instead.
func (w Writer) Create(ctx context.Context, folderID string, stored source.Stored) (source.Result, error) {
	m, err := newIncoming(stored)
	if err != nil {
		return source.Result{}, err
	}
	known, err := w.r.search(ctx, messagesPath(folderID), m.stored.Mail)
	if err != nil {
		return source.Result{}, w.r.explain(ctx, err)
	}
	result, err := (&targetFolder{restorer: w.r, id: folderID, fresh: true, known: known}).Put(ctx, stored)
	if result.Action == source.Copied {
		result.Action = source.Created
	}
	return result, err
}

// Compare tells how a live message stands to a stored one. It costs at most one download.
func (w Writer) Compare(ctx context.Context, id string, stored source.Stored) (Likeness, error) {
	m, err := newIncoming(stored)
	if err != nil {
		return Different, err
	}
	o, err := w.r.fetchExisting(ctx, id)
	if err != nil {
		return Different, err
	}
	c, err := w.r.compare(ctx, m, o)
	return c.likeness, err
}

// Entry describes a live message as a backup would.
func (w Writer) Entry(ctx context.Context, id string) (backup.Entry, error) {
	m, err := fetchMessage(ctx, w.r.Mailbox, id)
	return m.entry(), err
}

// Move puts a message into a folder, and returns the new id that this gives it.
func (w Writer) Move(ctx context.Context, id, folderID string) (string, error) {
	o, err := w.r.fetchExisting(ctx, id)
	if err != nil {
		return "", w.r.explain(ctx, err)
	}
	leave, err := w.r.turns.take(ctx, identify(withMessageID(*o.info)))
	if err != nil {
		return "", err
	}
	defer leave()
	id, err = w.r.move(ctx, o, folderID)
	return id, w.r.explain(ctx, err)
}

// Recover moves a deleted message out of Recoverable Items into a folder, gives it its
// marks, and reports whether it was there unchanged. Unlike a rebuild, that is the original.
func (w Writer) Recover(ctx context.Context, folderID string, stored source.Stored) (bool, error) {
	copies, err := w.r.search(ctx, messagesPath("recoverableitemsdeletions"), stored.Mail)
	if err != nil && !outOfReach(ctx, err) {
		return false, err
	}
	for _, o := range copies[:min(len(copies), maxCompared)] {
		is, err := w.Compare(ctx, o.id, stored)
		if err != nil && !outOfReach(ctx, err) {
			return false, err
		}
		if is != Same || !w.r.claims.take(o.id) {
			continue
		}
		id, err := w.Move(ctx, o.id, folderID)
		if immovable(ctx, err) {
			continue
		}
		if err == nil && !SameMarks(o.info, stored.Mail) {
			err = w.SetMarks(ctx, id, stored.Mail)
		}
		return true, err
	}
	return false, nil
}

// SetMarks gives a message the read state, flag, categories and importance of info, and clears those that info lacks.
func (w Writer) SetMarks(ctx context.Context, id string, info *backup.MailInfo) error {
	return w.r.explain(ctx, w.r.setMarks(ctx, id, info))
}

// SameContent reports whether a message of a later backup is the Same as one of an earlier backup.
func SameContent(ctx context.Context, earlier, later source.Stored) (bool, error) {
	m, err := newIncoming(earlier)
	if err != nil {
		return false, err
	}
	if later.Mail == nil {
		return false, errors.New("the later backup does not describe this as a message")
	}
	if err := m.read(ctx); err != nil {
		return false, err
	}
	content, err := parseStored(ctx, later)
	if err != nil {
		return false, err
	}
	return m.compareWith(&existing{id: later.ID, info: later.Mail}, content).likeness == Same, nil
}

// Poorer says why a rebuild of a stored message is worth less than the message as it was,
// and is empty if it is not. No live message should be deleted for such a rebuild.
func Poorer(ctx context.Context, stored source.Stored) (string, error) {
	m, err := newIncoming(stored)
	if err == nil {
		err = m.read(ctx)
	}
	if err != nil {
		return "", err
	}
	return m.poorer(), nil
}
