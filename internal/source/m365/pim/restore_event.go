package pim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pipe"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// firstRetryPause is how long retryWhileMissing waits at first. Each further pause is four
// times as long.
const firstRetryPause = 100 * time.Millisecond

// eventWriter makes one event with its exceptions and attachments.
type eventWriter struct {
	*restorer
	calendarID string
	doc        *record.Document
	result     source.Result
	// replaces is deleted once the new event is whole, if it still has replacedVersion.
	replaces, replacedVersion string

	id   string
	zone record.Zone
	// failed says that a part is missing which another run may manage.
	failed bool
	// refused says that a part is missing which Exchange does not take.
	refused bool
}

func (w *eventWriter) restore(ctx context.Context, stored source.Stored, d *record.Document) error {
	e := &d.Event
	w.doc = d
	w.zone, _ = w.doc.Zone()
	t := newTag(stored, tagDone)
	if len(e.CancelledOccurrences)+len(e.ExceptionOccurrences)+len(w.doc.Attachments) > 0 || w.replaces != "" {
		t.state = tagOpen
	}
	err := w.write(e, func(fields record.EventFields) error {
		body, err := graph.EventBody(fields, t.property())
		if err == nil {
			w.id, err = w.createTagged(ctx, eventsPath(w.calendarID), body, t)
		}
		return err
	})
	if err != nil {
		return err
	}
	w.result.Missing = append(w.result.Missing, w.doc.Gaps()...)
	w.result.Notes = appointmentNotes(e)
	if t.state == tagDone {
		return nil
	}

	// Exceptions come before the series' own attachments, which they would inherit.
	if err := w.restoreOccurrences(ctx); err != nil {
		return err
	}
	if err := w.attachAll(ctx, w.id, e); err != nil {
		return err
	}
	switch {
	case (w.failed || w.refused) && w.replaces != "":
		w.result.Action, w.result.Notes = source.Kept, nil
		w.result.Missing = []string{"not replaced, since it did not come back whole: " + strings.Join(w.result.Missing, "; ")}
		return w.discard(ctx, w.id, "")
	case w.failed:
		return nil // it stays open, so the next run makes it afresh
	case w.replaces != "":
		if err := w.discard(ctx, w.replaces, w.replacedVersion); errors.Is(err, ErrChanged) {
			return errors.Join(err, w.discard(ctx, w.id, ""))
		} else if err != nil {
			return fmt.Errorf("remove the event that it replaces: %w", err)
		}
	}
	t.state = tagDone
	body, err := graph.EventTagBody(t.property())
	if err != nil {
		return err
	}
	return w.Patch(ctx, eventPath(w.id), body)
}

// notePartError records that a part of the event is missing. It returns only errors that
// end the restore.
func (w *eventWriter) notePartError(ctx context.Context, what string, err error) error {
	err = w.explain(ctx, err)
	if err == nil || graph.EndsRun(ctx, err) {
		return err
	}
	w.failed, w.result.Missing = true, append(w.result.Missing, what+": "+err.Error())
	return nil
}

// appointmentNotes says how a restored event differs from the meeting that it was.
func appointmentNotes(e *record.Event) (notes []string) {
	if e.HasAttendees() {
		notes = append(notes, "the attendees are named in the text and were not invited")
	}
	if e.IsCancelled {
		notes = append(notes, "the meeting was cancelled: its text says so, and it is shown as free, without a reminder")
	}
	if e.OnlineMeeting.JoinURL != "" {
		notes = append(notes, "it is no online meeting any more, but the link to join is in the text")
	}
	return notes
}

var optionalEventParts = []optionalPart[record.EventFields]{
	{"the postal address of its place", func(e *record.EventFields) { e.Location.Address = record.PostalAddress{} }},
	{"its place", func(e *record.EventFields) { e.Location = record.EventFields{}.Location }},
	{"its categories", func(e *record.EventFields) { e.Categories = e.Categories[:0] }},
	{"its reminder", func(e *record.EventFields) { e.IsReminderOn, e.ReminderMinutesBeforeStart = false, 0 }},
	{"its text", func(e *record.EventFields) { e.Body.Content = "" }},
}

// write hands send the fields of the event or of an exception, as many as Exchange takes.
func (w *eventWriter) write(e *record.Event, send func(record.EventFields) error) error {
	fields, err := w.fields(e)
	if err != nil {
		return err
	}
	missing, err := writeWhatFits(fields, optionalEventParts, send)
	w.refused, w.result.Missing = w.refused || missing != nil, append(w.result.Missing, missing...)
	return err
}

// writtenSpan is an event's Span as Exchange takes it: it serves events that end before
// they start, or all-day ones that last no day, and refuses to make them.
func writtenSpan(e *record.Event) (start, end time.Time, err error) {
	start, end, err = e.Span()
	start, end = start.Truncate(time.Second), end.Truncate(time.Second)
	switch {
	case e.IsAllDay && !end.After(start):
		end = start.AddDate(0, 0, 1)
	case end.Before(start):
		end = start
	}
	return start, end, err
}

// fields gives the times in the event's own zone, because a series in UTC would shift
// by an hour for half of the year.
func (w *eventWriter) fields(e *record.Event) (record.EventFields, error) {
	start, end, err := writtenSpan(e)
	out, z := e.AsAppointment(), w.zone
	if !e.IsAllDay {
		if e.Recurrence == nil && (!z.Unambiguous(start) || !z.Unambiguous(end)) {
			z = record.UTC
		}
		start, end = start.In(z.Location), end.In(z.Location)
	}
	out.Start = record.EventTime{DateTime: start.Format(record.WallClock), TimeZone: z.Name}
	out.End = record.EventTime{DateTime: end.Format(record.WallClock), TimeZone: z.Name}
	if e.Recurrence != nil {
		out.Recurrence = new(*e.Recurrence)
		out.Recurrence.Range.RecurrenceTimeZone = z.Name
	}
	return out, err
}

// occurrenceOn returns the id of the new series' occurrence on a date. It has
// to be asked before any occurrence is moved.
func (w *eventWriter) occurrenceOn(ctx context.Context, date time.Time) (id string, err error) {
	err = retryWhileMissing(ctx, func() (err error) {
		id, err = occurrenceOn(ctx, w.Mailbox, w.id, date, w.zone)
		return err
	})
	if id == "" {
		return "", cmp.Or(err, errNoOccurrence)
	}
	return id, nil
}

var errNoOccurrence = errors.New("the series has no occurrence on that day")

type pendingException struct {
	*record.Event
	target, what string
}

func (w *eventWriter) restoreOccurrences(ctx context.Context) error {
	for _, cancelled := range w.doc.Event.CancelledOccurrences {
		date, err := record.OccurrenceDate(cancelled)
		var id string
		if err == nil {
			id, err = w.occurrenceOn(ctx, date)
		}
		if err == nil {
			err = w.Delete(ctx, eventPath(id))
		}
		if errors.Is(err, errNoOccurrence) {
			continue // the series was shortened after the cancellation
		}
		if err := w.notePartError(ctx, "the cancellation of "+date.Format(time.DateOnly), err); err != nil {
			return err
		}
	}
	var pending []pendingException
	for i := range w.doc.Event.ExceptionOccurrences {
		x := pendingException{Event: &w.doc.Event.ExceptionOccurrences[i]}
		date, err := w.doc.Event.DueDate(x.Event, w.zone)
		x.what = "the changed occurrence of " + date.Format(time.DateOnly)
		if err == nil {
			x.target, err = w.occurrenceOn(ctx, date)
		}
		if err == nil {
			pending = append(pending, x)
		} else if err := w.notePartError(ctx, x.what, err); err != nil {
			return err
		}
	}
	return w.applyExceptions(ctx, pending)
}

func crossesNeighbour(err error) bool { return graph.HasCode(err, "ErrorOccurrenceCrossingBoundary") }

// applyExceptions changes the occurrences. Exchange does not let one move past its
// neighbour, so such a one is tried again after the others have moved.
func (w *eventWriter) applyExceptions(ctx context.Context, pending []pendingException) error {
	for stuck := false; len(pending) > 0; {
		var blocked []pendingException
		for _, x := range pending {
			err := w.write(x.Event, func(fields record.EventFields) error {
				body, err := graph.EventBody(fields)
				if err != nil {
					return err
				}
				return w.Patch(ctx, eventPath(x.target), body)
			})
			if crossesNeighbour(err) && !stuck {
				blocked = append(blocked, x)
				continue
			}
			if err == nil {
				err = w.attachAll(ctx, x.target, x.Event)
			}
			if err := w.notePartError(ctx, x.what, err); err != nil {
				return err
			}
		}
		// When several in a row have all moved later, the last has to move first.
		slices.Reverse(blocked)
		stuck, pending = len(blocked) == len(pending), blocked
	}
	return nil
}

// attachAll gives the event or occurrence id, which has none, the attachments of e.
func (w *eventWriter) attachAll(ctx context.Context, id string, e *record.Event) error {
	had := 0
	for _, a := range w.doc.AttachedTo(e) {
		name, contentType := w.doc.AsFile(a)
		what := fmt.Sprintf("the attachment %q", name)
		switch {
		case a.Unread != "": // Gaps names it.
		case a.Info.IsLink():
			w.result.Missing = append(w.result.Missing, what+" is a link to a cloud file, whose address Graph does not give")
		case a.Size > graph.MaxAttachment:
			w.result.Missing = append(w.result.Missing, what+" is over the 150 MB that Exchange takes: export the event instead")
		default:
			file := graph.Attachment{Name: name, ContentType: contentType, ContentID: a.Info.ContentID, Inline: a.Info.IsInline, Size: a.Size}
			err := w.AttachOnce(ctx, eventPath(id), had, func() error {
				content := pipe.From(ctx, func(_ context.Context, to io.Writer) error { return w.doc.CopyContent(to, a) })
				defer content.Close()
				return w.Attach(ctx, eventPath(id), file, content)
			})
			if err == nil {
				had++
			} else if outlook.TooLarge(err) {
				w.refused, w.result.Missing = true, append(w.result.Missing, what+" is over "+outlook.SizeLimit+": export the event instead")
			} else if err := w.notePartError(ctx, what, err); err != nil {
				return err
			}
		}
	}
	return nil
}

// retryWhileMissing repeats a request for as long as Exchange may not yet know a new item.
func retryWhileMissing(ctx context.Context, try func() error) error {
	for attempt := 1; ; attempt++ {
		err := try()
		if !outlook.Missing(err) || errors.Is(err, graph.ErrUnknownOutcome) || attempt == graph.WriteAttempts {
			return err
		}
		if err := graph.Sleep(ctx, firstRetryPause<<(2*(attempt-1))); err != nil {
			return err
		}
	}
}
