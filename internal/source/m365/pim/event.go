package pim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// eventFields has to name everything: Graph tells of a series' exceptions
	// only under a $select.
	eventFields = "id,changeKey,type,iCalUId,createdDateTime,lastModifiedDateTime,subject,body,start,end,isAllDay," +
		"originalStartTimeZone,originalEndTimeZone,location,locations,organizer,isOrganizer,attendees,hideAttendees," +
		"responseStatus,responseRequested,allowNewTimeProposals,categories,showAs,sensitivity,importance,isReminderOn," +
		"reminderMinutesBeforeStart,isCancelled,isDraft,hasAttachments,isOnlineMeeting,onlineMeetingProvider,onlineMeeting," +
		"onlineMeetingUrl,recurrence,seriesMasterId"
	occurrenceFields = eventFields + ",occurrenceId,originalStart"
	seriesFields     = occurrenceFields + ",cancelledOccurrences,exceptionOccurrences"
)

// exceptionFields and the rest of newerEventFields are not in the schema of every cloud.
var (
	exceptionFields  = []string{"exceptionOccurrences", "cancelledOccurrences"}
	newerEventFields = append([]string{"occurrenceId", "hideAttendees", "allowNewTimeProposals", "isDraft", "locations",
		"isOnlineMeeting", "onlineMeetingProvider", "onlineMeeting"}, exceptionFields...)
)

func eventID(graphID string) string { return record.EventsID + "/" + graphID }

// eventPath is the path of an event, a series or an occurrence.
func eventPath(id string) string { return graph.Path("events/%s", id) }

func eventsPath(calendarID string) string { return graph.Path("calendars/%s/events", calendarID) }

func attachmentPath(a record.Attachment) string {
	return graph.Path("events/%s/attachments/%s", a.EventID, a.Info.ID)
}

// FetchEvent returns an event, with its exceptions if it is a series, and its stored form.
func FetchEvent(ctx context.Context, m outlook.Mailbox, id string, series bool) (*record.Event, json.RawMessage, error) {
	fields := eventFields
	if series {
		fields = seriesFields
	}
	e, raw, err := fetchFields(ctx, m, id, fields)
	switch {
	case err != nil:
		return nil, nil, err
	case e.MoreExceptions != "":
		return nil, nil, errors.New("the series has more exceptions than Graph gives in one reply")
	case e.IsSeries() && !series:
		return FetchEvent(ctx, m, id, true)
	case e.IsSeries() && cloudLacks(m, exceptionFields...):
		raw, err = withOccurrences(ctx, m, e, raw)
		if err == nil {
			_, err = record.Lenient(raw, e)
		}
		if err != nil {
			// A 404 for one occurrence must not pass for that of the series.
			if outlook.Missing(err) {
				err = source.ErrAgain
			}
			return nil, nil, fmt.Errorf("work out the series' changed and cancelled occurrences: %w", err)
		}
	}
	if e.Lacks == nil {
		return e, raw, nil
	}
	value, err := json.Marshal(e.Lacks)
	return e, record.WithField(raw, "tidemarkLacks", value), err
}

// fetchFields gets an event or an occurrence, without its text if Exchange cannot give that.
func fetchFields(ctx context.Context, m outlook.Mailbox, id, fields string) (*record.Event, json.RawMessage, error) {
	e := new(record.Event)
	raw, err := getEvent(ctx, m, id, fields)
	if outlook.Unreadable(err) {
		e.Lacks = []string{"the backup lacks the event's text: " + err.Error()}
		raw, err = getEvent(ctx, m, id, strings.Replace(fields, ",body,", ",", 1))
	}
	if err != nil {
		return nil, nil, err
	}
	if _, err := record.Lenient(raw, e); err != nil || e.ID == "" {
		return nil, nil, errors.New("unexpected reply from Graph: it is not an event")
	}
	return e, raw, nil
}

// cloudLacks reports whether Graph has refused any of the fields.
func cloudLacks(m outlook.Mailbox, fields ...string) bool {
	return slices.ContainsFunc(m.Client.UnknownFields(newerEventFields), func(name string) bool { return slices.Contains(fields, name) })
}

func getEvent(ctx context.Context, m outlook.Mailbox, id, fields string) (raw json.RawMessage, err error) {
	const expanded = "exceptionOccurrences"
	r := m.Request(eventPath(id) + "?$select=" + fields)
	r.Newer = newerEventFields
	if strings.Contains(fields, expanded) && !cloudLacks(m, expanded) {
		whole := r
		whole.URL += "&$expand=" + expanded
		// The client takes an unknown field out of $select by itself, but not out of $expand.
		if err := m.Client.JSON(ctx, whole, &raw); err == nil || !cloudLacks(m, expanded) {
			return raw, err
		}
	}
	err = m.Client.JSON(ctx, r, &raw)
	return raw, err
}

// listAttachments lists those of an event and its exceptions. hasAttachments
// cannot save the request, since it ignores pictures in the body.
func listAttachments(ctx context.Context, m outlook.Mailbox, e *record.Event) ([]record.Attachment, error) {
	var all []record.Attachment
	for _, holder := range append([]record.Event{*e}, e.ExceptionOccurrences...) {
		listed, err := m.Attachments(ctx, eventPath(holder.ID), outlook.AttachmentFields)
		if outlook.Unreadable(err) {
			all = append(all, record.Attachment{EventID: holder.ID, Info: record.AttachmentInfo{Name: "(all attachments)"}, Unread: err.Error()})
		} else if err != nil {
			return nil, err
		}
		for _, info := range listed {
			all = append(all, record.Attachment{EventID: holder.ID, Info: info})
		}
	}
	return all, nil
}
