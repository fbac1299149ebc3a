package pim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pipe"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Events returns the source of a mailbox's own calendars, each a folder in its
// top folder. Graph has no change feed for whole calendars, so every run lists
// them and compares versions.
func Events(client *graph.Client, userID string) source.Source {
	return eventSource{outlook.New(client, userID)}
}

type eventSource struct{ outlook.Mailbox }

func eventID(graphID string) string { return record.EventsID + "/" + graphID }

func (s eventSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	own, others, err := s.Calendars(ctx)
	if err != nil {
		return source.Summary{}, topError("the calendars", "Calendars.Read", err)
	}
	err = emit(source.Collection{ID: record.EventsID, Current: &source.Place{Parent: source.RootID, Name: record.EventsID}, Complete: true})
	if err != nil {
		return source.Summary{}, err
	}
	for i, calendar := range own {
		c := source.Collection{ID: eventID(calendar.ID), Current: &source.Place{Parent: record.EventsID, Name: calendar.Name()}, Complete: true}
		if i == 0 {
			c.Info.Event = &backup.EventInfo{DefaultCalendar: true}
		}
		c.Items, c.Err = s.items(ctx, base, calendar.ID)
		if graph.EndsRun(ctx, c.Err) {
			return source.Summary{}, c.Err
		}
		if outlook.Missing(c.Err) && outlook.Missing(s.Client.JSON(ctx, s.Request(graph.Path("calendars/%s", calendar.ID)), nil)) {
			continue
		}
		if err := emit(c); err != nil {
			return source.Summary{}, err
		}
	}
	summary := source.Summary{Full: true}
	for _, calendar := range others {
		summary.Excluded = append(summary.Excluded, fmt.Sprintf("%s/%s (a calendar of %s)", record.EventsID, calendar.Name(), calendar.Owner.Address))
	}
	return summary, nil
}

func (s eventSource) list(ctx context.Context, calendarID string) ([]*record.Event, error) {
	return outlook.ListAll[*record.Event](ctx, s.Mailbox, graph.Path("calendars/%s/events", calendarID)+"?$top="+outlook.PageSize+
		"&$select=id,changeKey,type,subject,start,end,isAllDay,originalStartTimeZone,createdDateTime,lastModifiedDateTime")
}

func (s eventSource) items(ctx context.Context, base source.Base, calendarID string) ([]source.Item, error) {
	listed, err := s.list(ctx, calendarID)
	if err != nil {
		return nil, err
	}
	items := make([]source.Item, len(listed))
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(graph.MailboxConcurrency)
	for i, e := range listed {
		id, series, item := e.ID, e.IsSeries(), &items[i]
		item.ID, item.Version = eventID(id), e.ChangeKey
		describe(e, &item.Entry)
		item.Open = func(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
			return s.open(ctx, calendarID, id, series, entry)
		}
		if series {
			checks.Go(func() (err error) {
				item.Version, err = s.seriesVersion(checkCtx, base, id)
				return err
			})
		}
	}
	return items, checks.Wait()
}

// seriesVersion fetches a series to work out its version. The version is empty for one
// that has to be opened anyway, because it is new or cannot be read just now.
func (s eventSource) seriesVersion(ctx context.Context, base source.Base, id string) (string, error) {
	if _, known, err := base.Item(ctx, eventID(id)); err != nil || !known {
		return "", err
	}
	e, _, err := s.Event(ctx, id, true)
	if err == nil {
		return eventVersion(e), nil
	}
	if graph.EndsRun(ctx, err) {
		return "", err
	}
	return "", nil
}

func describe(e *record.Event, entry *backup.Entry) {
	entry.Name = storedName(e.Subject, "(no subject)")
	start, _, err := e.Span()
	if err == nil {
		local := start
		if !e.IsAllDay {
			z, _ := record.FindZone(e.OriginalStartTimeZone)
			local = start.In(z.Location)
		}
		entry.Name = local.Format(time.DateOnly) + " " + entry.Name
	}
	entry.Created, entry.Modified = e.CreatedDateTime, e.LastModifiedDateTime
	entry.Event = &backup.EventInfo{Subject: e.Subject, Start: start, Timed: err == nil && !e.IsAllDay && record.IsMidnight(start)}
}

func (s eventSource) open(ctx context.Context, calendarID, id string, series bool, entry *backup.Entry) (io.ReadCloser, error) {
	e, raw, err := s.Event(ctx, id, series)
	if outlook.Missing(err) {
		// Exchange also says so of damaged items, which it goes on listing.
		if listed, listErr := s.list(ctx, calendarID); listErr == nil && !slices.ContainsFunc(listed, func(e *record.Event) bool { return e.ID == id }) {
			return nil, source.ErrGone
		}
	}
	if err != nil {
		return nil, err
	}
	inferred, err := s.inferZone(ctx, e)
	if err != nil {
		return nil, againIfChanged(fmt.Errorf("list the occurrences: %w", err))
	}
	attachments, err := s.attachments(ctx, e)
	if err != nil {
		return nil, againIfChanged(fmt.Errorf("list the attachments: %w", err))
	}

	describe(e, entry)
	entry.Version = eventVersion(e)
	var links []string
	for _, a := range attachments {
		if a.IsLink() {
			links = append(links, a.Info.Name)
		}
	}
	if links != nil {
		entry.Note = "links to cloud files are stored by name only: " + strings.Join(links, ", ")
	}
	return pipe.From(ctx, func(ctx context.Context, w io.Writer) error {
		return againIfChanged(record.WriteDocument(w, raw, inferred, attachments, func(a record.Attachment) (io.ReadCloser, error) {
			return s.Content(ctx, graph.Path("events/%s/attachments/%s", a.EventID, a.Info.ID))
		}))
	}), nil
}

// againIfChanged asks the engine to read the event again if it changed while it was read,
// or if a download broke off.
func againIfChanged(err error) error {
	if outlook.Missing(err) || errors.Is(err, graph.ErrInterrupted) {
		return fmt.Errorf("%w: %w", source.ErrAgain, err)
	}
	return err
}

// attachments lists those of an event and its exceptions. hasAttachments
// cannot save the request, since it ignores pictures in the body.
func (s eventSource) attachments(ctx context.Context, e *record.Event) ([]record.Attachment, error) {
	var all []record.Attachment
	for _, holder := range append([]record.Event{*e}, e.ExceptionOccurrences...) {
		listed, err := s.Attachments(ctx, outlook.EventPath(holder.ID), outlook.AttachmentFields)
		if err != nil {
			return nil, err
		}
		for _, info := range listed {
			all = append(all, record.Attachment{EventID: holder.ID, Info: info})
		}
	}
	return all, nil
}

// inferZone returns the zone that fits the first two years of a series, or ""
// if the event needs none or none fits.
func (s eventSource) inferZone(ctx context.Context, e *record.Event) (string, error) {
	start, _, err := e.Span()
	if err != nil || !e.NeedsZone() {
		return "", nil //nolint:nilerr // an event with unreadable times is stored all the same
	}
	occurrences, err := s.Occurrences(ctx, e.ID, start, start.AddDate(2, 0, 0))
	if err != nil {
		return "", err
	}
	return e.InferZone(start, occurrences), nil
}
