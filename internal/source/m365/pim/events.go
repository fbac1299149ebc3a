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

func (s eventSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	own, others, err := s.calendars(ctx, base)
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
		} else if readOnly(calendar) {
			c.Info.Event = &backup.EventInfo{ReadOnly: true}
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

// calendars lists them a second time before a calendar of the base is taken for deleted.
func (s eventSource) calendars(ctx context.Context, base source.Base) (own, others []outlook.Folder, err error) {
	known, err := base.Children(ctx, record.EventsID)
	if err != nil {
		return nil, nil, err
	}
	own, others, err = s.Calendars(ctx)
	unlisted := func(e backup.Entry) bool {
		return !slices.ContainsFunc(own, func(f outlook.Folder) bool { return eventID(f.ID) == e.ID })
	}
	if err == nil && slices.ContainsFunc(known, unlisted) {
		return s.Calendars(ctx)
	}
	return own, others, err
}

// readOnly reports whether Exchange fills a calendar by itself, as those of birthdays and holidays.
func readOnly(calendar outlook.Folder) bool { return calendar.CanEdit != nil && !*calendar.CanEdit }

// listedEvent is an entry of a calendar's listing.
type listedEvent struct{ record.Event }

func (l *listedEvent) UnmarshalJSON(data []byte) error {
	_, err := record.Lenient(data, &l.Event)
	return err
}

func (s eventSource) items(ctx context.Context, base source.Base, calendarID string) ([]source.Item, error) {
	listing, err := outlook.ListAround[*listedEvent](ctx, s.Mailbox, eventsPath(calendarID),
		"$select=id,changeKey,type,subject,start,end,isAllDay,originalStartTimeZone,createdDateTime,lastModifiedDateTime")
	if err != nil {
		return nil, err
	}
	listed := listing.Entries
	items := make([]source.Item, len(listed))
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(graph.MailboxConcurrency)
	for i, e := range listed {
		id, series, item := e.ID, e.IsSeries(), &items[i]
		item.ID, item.Version = eventID(id), e.ChangeKey
		describe(&e.Event, &item.Entry)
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
	if err := checks.Wait(); err != nil {
		return items, err
	}
	if err := retryGaps(ctx, base, items); err != nil {
		return items, err
	}
	for id := range listing.Unreadable {
		if slices.ContainsFunc(listed, func(e *listedEvent) bool { return e.ID == id }) {
			continue
		}
		entry, err := unlistedEntry(ctx, base, eventID(id), "(no subject)")
		if err != nil {
			return items, err
		}
		items = append(items, source.Item{Entry: entry, Open: func(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
			return s.open(ctx, calendarID, id, false, entry)
		}})
	}
	return items, unnamedError(listing.Unnamed)
}

// retryGaps has a full run fetch the events again that lacked a part, which Exchange may
// give by now.
func retryGaps(ctx context.Context, base source.Base, items []source.Item) error {
	if !base.Full() {
		return nil
	}
	for i := range items {
		known, found, err := base.Item(ctx, items[i].ID)
		if err != nil {
			return err
		}
		if found && known.Note != "" {
			items[i].Version = ""
		}
	}
	return nil
}

// seriesVersion fetches a series to work out its version. The version is empty for one
// that has to be opened anyway, because it is new or cannot be read just now.
func (s eventSource) seriesVersion(ctx context.Context, base source.Base, id string) (string, error) {
	if _, known, err := base.Item(ctx, eventID(id)); err != nil || !known {
		return "", err
	}
	e, _, err := FetchEvent(ctx, s.Mailbox, id, true)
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
		if !e.IsAllDay && start.Year() > 1 && !record.IsNever(start) {
			z, _ := record.FindZone(e.OriginalStartTimeZone)
			local = start.In(z.Location)
		}
		entry.Name = local.Format(time.DateOnly) + " " + entry.Name
	}
	entry.Created, entry.Modified = e.CreatedDateTime.Time, e.LastModifiedDateTime.Time
	entry.Event = &backup.EventInfo{Subject: e.Subject, Start: start, Timed: err == nil && !e.IsAllDay && record.IsMidnight(start)}
}

func (s eventSource) open(ctx context.Context, calendarID, id string, series bool, entry *backup.Entry) (io.ReadCloser, error) {
	e, raw, err := FetchEvent(ctx, s.Mailbox, id, series)
	if err != nil {
		return nil, confirmGone(ctx, s.Mailbox, eventsPath(calendarID), id, err)
	}
	inferred, err := s.inferZone(ctx, e)
	if err != nil {
		return nil, againIfChanged(fmt.Errorf("list the occurrences: %w", err))
	}
	attachments, err := listAttachments(ctx, s.Mailbox, e)
	if err != nil {
		return nil, againIfChanged(fmt.Errorf("list the attachments: %w", err))
	}

	describe(e, entry)
	entry.Version = eventVersion(e)
	return pipe.From(ctx, func(ctx context.Context, w io.Writer) error {
		err := record.WriteDocument(w, raw, inferred, attachments, func(a *record.Attachment) (io.ReadCloser, error) {
			content, err := s.Content(ctx, attachmentPath(*a))
			if outlook.Unreadable(err) {
				a.Unread = err.Error()
				return nil, nil
			}
			return content, err
		})
		if err == nil {
			entry.Note = eventNote(e, attachments)
		}
		return againIfChanged(err)
	}), nil
}

// eventNote says what a stored event lacks.
func eventNote(e *record.Event, attachments []record.Attachment) string {
	notes := slices.Clone(e.Lacks)
	var links []string
	for _, a := range attachments {
		if a.Unread != "" {
			notes = append(notes, a.UnreadNote())
		} else if a.Info.IsLink() {
			links = append(links, a.Info.Name)
		}
	}
	if links != nil {
		notes = append(notes, "links to cloud files are stored by name only: "+strings.Join(links, ", "))
	}
	return strings.Join(notes, "; ")
}

// againIfChanged asks the engine to read the event again if it changed while it was read,
// or if a download broke off.
func againIfChanged(err error) error {
	if outlook.Missing(err) || errors.Is(err, graph.ErrInterrupted) {
		return fmt.Errorf("%w: %w", source.ErrAgain, err)
	}
	return err
}

// inferZone returns the zone that fits the first two years of a series, or ""
// if the event needs none or none fits.
func (s eventSource) inferZone(ctx context.Context, e *record.Event) (string, error) {
	start, _, err := e.Span()
	if err != nil || !e.NeedsZone() {
		return "", nil //nolint:nilerr // an event with unreadable times is stored all the same
	}
	occurrences, err := ListOccurrences(ctx, s.Mailbox, e.ID, start, start.AddDate(2, 0, 0))
	if err != nil {
		return "", err
	}
	return e.InferZone(start, occurrences), nil
}
