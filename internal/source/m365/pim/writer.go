package pim

import (
	"cmp"
	"context"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Writer makes single contacts and events as a backup has them, in two steps: it plans
// a Change, and applies it later unless the live item has been edited in between.
type Writer struct{ contacts, events *restorer }

// NewWriter returns the Writer for a mailbox. Of the live items, only those for whose ID
// in a backup mayStandIn is true are taken for a stored item that has another ID.
func NewWriter(client *graph.Client, userID string, mayStandIn func(id string) bool) *Writer {
	o := outlook.RestoreOptions{Collisions: source.Update}
	w := &Writer{newRestorer(client, userID, o, contactsPermission), newRestorer(client, userID, o, eventsPermission)}
	w.contacts.mayStandIn = func(id string) bool { return mayStandIn(contactID(id)) }
	w.events.mayStandIn = func(id string) bool { return mayStandIn(eventID(id)) }
	return w
}

func isContact(stored source.Stored) bool { return strings.HasPrefix(stored.ID, record.ContactsID+"/") }

// Plan compares an item with what a folder holds. folderID is Graph's, and empty for a
// folder that has yet to be made.
func (w *Writer) Plan(ctx context.Context, folderID string, stored source.Stored) (*Change, error) {
	if isContact(stored) {
		return w.contacts.planContact(ctx, folderID, stored)
	}
	return w.events.planEvent(ctx, folderID, stored)
}

// Apply writes what the Change has planned. It gives ErrChanged if it would overwrite a newer edit.
func (c *Change) Apply(ctx context.Context, folderID string) (source.Result, error) {
	if c.write == nil {
		return source.Result{Action: source.Kept}, nil
	}
	return c.write(ctx, folderID)
}

// Check returns nil if Remove would delete the live item that stored is a backup of.
func (w *Writer) Check(ctx context.Context, stored source.Stored) error {
	if isContact(stored) {
		return w.contacts.checkContact(ctx, GraphID(stored.ID), record.ContactChangeKey(stored.Version))
	}
	return w.events.checkEvent(ctx, GraphID(stored.ID), stored.Version)
}

// Remove deletes the live item that stored is a backup of. It gives ErrChanged if the
// item has been edited since, and refuses a meeting.
func (w *Writer) Remove(ctx context.Context, stored source.Stored) error {
	if err := w.Check(ctx, stored); err != nil {
		return err
	}
	if isContact(stored) {
		return w.contacts.Delete(ctx, contactPath(GraphID(stored.ID)))
	}
	return w.events.Delete(ctx, eventPath(GraphID(stored.ID)))
}

// Moved reports whether live is the item that goal was, under the new id that a move gives.
// refusal, if set, says why it must not be removed in favour of a rebuild of goal.
func Moved(ctx context.Context, goal, live source.Stored) (moved bool, refusal string, err error) {
	if isContact(goal) {
		was, goalErr := readContact(ctx, goal)
		is, liveErr := readContact(ctx, live)
		if gaps := append(was.Gaps(), is.Gaps()...); len(gaps) > 0 {
			refusal = "it would come back poorer than it is (" + gaps[0] + ")"
		}
		edit := editBetween(is, was, existingItem{})
		hasMore := len(edit.staying) > 0 || was.Parts == nil && (len(is.Properties) > 0 || is.Photo() != nil || is.PersonalNotes != was.PersonalNotes)
		if hasMore {
			refusal = "it would lose parts that the backup lacks"
		}
		return !edit.needed, refusal, cmp.Or(goalErr, liveErr)
	}
	err = withDocument(ctx, goal, func(was *record.Document) error {
		return withDocument(ctx, live, func(is *record.Document) error {
			moved = was.Event.ICalUID != "" && was.Event.ICalUID == is.Event.ICalUID
			refusal = (&eventComparison{doc: was, live: &is.Event, attachments: is.Attachments}).whyNotReplace()
			return nil
		})
	})
	return moved, refusal, err
}
