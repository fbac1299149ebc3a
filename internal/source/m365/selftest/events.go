package selftest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

type eventsTrial struct {
	mailboxTrial
	seriesID, singleID string
}

// Events returns the trial of a user's calendars.
func Events(tenant Tenant, user string) driver.Trial {
	return &eventsTrial{mailboxTrial: mailboxTrial{trial: trial{tenant: tenant, name: "events", resource: user}, layout: layout{
		folders: "calendars", items: "events", title: "subject", kind: "calendar", top: view.CalendarTop,
		root: "calendar", beside: "calendars", folderBody: graph.CalendarBody, flat: true,
	}}}
}

const (
	seriesSubject, singleSubject     = "selftest: series", "selftest: single"
	exceptionSubject, changedSubject = "selftest: exception", "selftest: changed exception"
	eventZone                        = "W. Europe Standard Time"
)

// The series is at 9:00 on four Mondays, and summer time begins after the second. Its
// second date is cancelled, and its third is an exception.
var (
	cancelledStart = time.Date(2020, time.March, 23, 8, 0, 0, 0, time.UTC)
	exceptionStart = time.Date(2020, time.March, 30, 7, 0, 0, 0, time.UTC)
)

// newEvent is in the past, has no reminder and no attendees, and leaves its time free.
func newEvent(subject string) record.EventFields {
	e := record.EventFields{Subject: subject, ShowAs: "free", Sensitivity: "normal", Importance: "normal",
		Start: record.EventTime{DateTime: "2020-03-16T09:00:00", TimeZone: eventZone},
		End:   record.EventTime{DateTime: "2020-03-16T09:30:00", TimeZone: eventZone}}
	e.Body.ContentType, e.Body.Content = "text", phrase
	return e
}

func newSeries(subject string) record.EventFields {
	e, r := newEvent(subject), new(record.Recurrence)
	r.Pattern.Type, r.Pattern.Interval, r.Pattern.DaysOfWeek, r.Pattern.FirstDayOfWeek = "weekly", 1, []string{"monday"}, "monday"
	r.Range.Type, r.Range.StartDate, r.Range.NumberOfOccurrences, r.Range.RecurrenceTimeZone = "numbered", "2020-03-16", 4, eventZone
	e.Recurrence = r
	return e
}

// HasFeed is false, since Graph has none for whole calendars.
func (t *eventsTrial) HasFeed() bool { return false }

func eventFiles() []attachment { return []attachment{{name: "agenda.bin", content: noise(1000)}} }

func eventFacets(e *record.Event, files []attachment) facets {
	// An unreadable time is the zero one, which differs from what a self-test expects.
	start, end, _ := e.Span()
	text := eml.Message{Text: e.Body.Content}
	if e.HasHTML() {
		text = eml.Message{HTML: e.Body.Content}
	}
	var exceptions, cancelled []string
	for _, x := range e.ExceptionOccurrences {
		start, _, _ := x.Span()
		exceptions = append(exceptions, stamp(start)+" "+x.Subject)
	}
	for _, id := range e.CancelledOccurrences {
		cancelled = append(cancelled, id[strings.LastIndexByte(id, '.')+1:])
	}
	found := facets{
		facetTime: stamp(start) + " " + stamp(end), facetText: gist(text.PlainText()), facetAttachments: describeFiles(files),
		facetExceptions: sorted(exceptions), facetCancelled: sorted(cancelled),
	}
	if r := e.Recurrence; r != nil {
		found[facetRecurrence] = fmt.Sprint(r.Pattern.Type, r.Pattern.Interval, r.Pattern.DaysOfWeek, r.Range.StartDate, r.Range.NumberOfOccurrences)
	}
	return found
}

// seriesSpecimen describes the series, given the subject of its exception.
func seriesSpecimen(subject string) driver.Specimen {
	exception := record.Event{EventFields: newEvent(subject)}
	exception.Start = record.EventTime{DateTime: exceptionStart.Format(record.WallClock), TimeZone: "UTC"}
	series := &record.Event{EventFields: newSeries(seriesSubject), ExceptionOccurrences: []record.Event{exception},
		CancelledOccurrences: []string{cancelledStart.Format(time.DateOnly)}}
	return driver.Specimen{Key: seriesSubject, Label: "a series with an exception", Facets: eventFacets(series, nil)}
}

func (t *eventsTrial) Examine(_ string, _ backup.Entry, content io.ReadSeeker) (*driver.Specimen, error) {
	if content == nil {
		return nil, nil
	}
	doc, err := record.ReadDocument(content)
	if err != nil {
		return nil, err
	}
	var files []attachment
	for _, a := range doc.AttachedTo(&doc.Event) {
		var data bytes.Buffer
		// Exchange makes up the MIME of an attached item anew for each download.
		if strings.HasSuffix(a.Info.Type, "fileAttachment") {
			err = errors.Join(err, doc.CopyContent(&data, a))
		}
		files = append(files, attachment{name: a.Info.Name, content: data.Bytes()})
	}
	return &driver.Specimen{Key: doc.Event.Subject, Label: "an event", Facets: eventFacets(&doc.Event, files)}, err
}

func (t *eventsTrial) fetch(ctx context.Context, id string) (facets, error) {
	e, _, err := pim.FetchEvent(ctx, t.box, id, false)
	if err != nil {
		return nil, err
	}
	attached, err := t.box.Attachments(ctx, t.item(id), outlook.AttachmentFields)
	var files []attachment
	for _, a := range attached {
		data, readErr := readWhole(func() (io.ReadCloser, error) {
			return t.box.Content(ctx, t.item(id)+graph.Path("/attachments/%s", a.ID))
		})
		files, err = append(files, attachment{name: a.Name, content: data}), errors.Join(err, readErr)
	}
	return eventFacets(e, files), err
}

func (t *eventsTrial) Originals(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, false, t.fetch)
}

func (t *eventsTrial) Copies(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, true, t.fetch)
}

func (t *eventsTrial) add(ctx context.Context, e record.EventFields, files ...attachment) (string, error) {
	body, err := graph.EventBody(e)
	if err != nil {
		return "", err
	}
	return t.addItem(ctx, t.topID, e.Subject, body, files...)
}

// occurrence returns the path of the one date of a series that is near a time.
func (t *eventsTrial) occurrence(ctx context.Context, seriesID string, near time.Time) (string, error) {
	found, err := pim.ListOccurrences(ctx, t.box, seriesID, near.AddDate(0, 0, -1), near.AddDate(0, 0, 1))
	if err != nil {
		return "", err
	}
	if len(found) != 1 {
		return "", fmt.Errorf("the series has %d dates where it should have one", len(found))
	}
	return t.item(found[0].ID), nil
}

// retitle gives the exception of a series a subject.
func (t *eventsTrial) retitle(ctx context.Context, seriesID, subject string) error {
	path, err := t.occurrence(ctx, seriesID, exceptionStart)
	if err != nil {
		return err
	}
	return t.box.Patch(ctx, path, []byte(`{"subject":"`+subject+`"}`))
}

func (t *eventsTrial) Fill(ctx context.Context) ([]driver.Specimen, error) {
	single := record.Event{EventFields: newEvent(singleSubject)}
	var cancelled string
	err := inTurn(
		func() (err error) {
			t.singleID, err = t.add(ctx, single.EventFields, eventFiles()...)
			return err
		},
		func() (err error) {
			t.seriesID, err = t.add(ctx, newSeries(seriesSubject))
			return err
		},
		func() error { return t.retitle(ctx, t.seriesID, exceptionSubject) },
		func() (err error) {
			cancelled, err = t.occurrence(ctx, t.seriesID, cancelledStart)
			return err
		},
		func() error { return t.box.Delete(ctx, cancelled) },
	)
	return []driver.Specimen{
		seriesSpecimen(exceptionSubject), {Key: singleSubject, Label: "an event with an attachment", Facets: eventFacets(&single, eventFiles())},
	}, err
}

// Change edits the series only in its exception, which need not change the series' changeKey.
func (t *eventsTrial) Change(ctx context.Context) ([]driver.Specimen, error) {
	return []driver.Specimen{seriesSpecimen(changedSubject)}, inTurn(
		func() error { return t.retitle(ctx, t.seriesID, changedSubject) },
		func() error { return t.box.Delete(ctx, t.item(t.singleID)) },
	)
}

func (t *eventsTrial) Spoil(ctx context.Context) error {
	return t.edit(ctx, true, singleSubject, `{"body":{"contentType":"text","content":"overwritten"}}`)
}

func (t *eventsTrial) Questions() []driver.Question {
	return []driver.Question{{Name: "exception-changes-series-key", Ask: t.exceptionChangesSeriesKey}}
}

func (t *eventsTrial) exceptionChangesSeriesKey(ctx context.Context) (bool, error) {
	id, err := t.add(ctx, newSeries(mark+": change key"))
	if err != nil {
		return false, err
	}
	return t.changesKey(ctx, id, func() error { return t.retitle(ctx, id, exceptionSubject) })
}
