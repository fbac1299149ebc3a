package pim

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
)

const (
	// eventFields has to name everything: Graph tells of a series' exceptions
	// only under a $select.
	eventFields = "id,changeKey,type,iCalUId,createdDateTime,lastModifiedDateTime,subject,body,start,end,isAllDay," +
		"originalStartTimeZone,originalEndTimeZone,location,locations,organizer,isOrganizer,attendees,hideAttendees," +
		"responseStatus,responseRequested,allowNewTimeProposals,categories,showAs,sensitivity,importance,isReminderOn," +
		"reminderMinutesBeforeStart,isCancelled,isDraft,hasAttachments,isOnlineMeeting,onlineMeetingProvider,onlineMeeting," +
		"onlineMeetingUrl,recurrence,seriesMasterId"
	seriesFields = eventFields + ",occurrenceId,originalStart,cancelledOccurrences,exceptionOccurrences"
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
	var lacks []string
	raw, err := getEvent(ctx, m, id, fields)
	if outlook.Unreadable(err) {
		lacks = append(lacks, "the backup lacks the event's text: "+err.Error())
		raw, err = getEvent(ctx, m, id, strings.Replace(fields, ",body,", ",", 1))
	}
	if err != nil {
		return nil, nil, err
	}
	e := new(record.Event)
	switch _, err := record.Lenient(raw, e); {
	case err != nil || e.ID == "":
		return nil, nil, errors.New("unexpected reply from Graph: it is not an event")
	case e.MoreExceptions != "":
		return nil, nil, errors.New("the series has more exceptions than Graph gives in one reply")
	case e.IsSeries() && !series:
		return FetchEvent(ctx, m, id, true)
	}
	if e.IsSeries() && cloudLacks(m, exceptionFields...) {
		lacks = append(lacks, "this cloud does not give a series' changed and cancelled occurrences, so the backup lacks them")
	}
	if lacks == nil {
		return e, raw, nil
	}
	e.Lacks = lacks
	value, err := json.Marshal(lacks)
	return e, record.WithField(raw, "tidemarkLacks", value), err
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

// ListOccurrences lists those of a series between two times.
func ListOccurrences(ctx context.Context, m outlook.Mailbox, id string, from, to time.Time) ([]record.Event, error) {
	window := url.Values{"startDateTime": {from.UTC().Format(time.RFC3339)}, "endDateTime": {to.UTC().Format(time.RFC3339)}}
	return graph.List[record.Event](ctx, m.Client, m.Request(eventPath(id)+"/instances?"+window.Encode()+
		"&$select=id,type,start,end,isAllDay,originalStartTimeZone&$top="+outlook.PageSize))
}

// occurrenceOn returns the id of a series' occurrence on a date in the zone z, or "".
func occurrenceOn(ctx context.Context, m outlook.Mailbox, id string, date time.Time, z record.Zone) (string, error) {
	found, err := ListOccurrences(ctx, m, id, date.AddDate(0, 0, -1), date.AddDate(0, 0, 2))
	for _, o := range found {
		start, _, _ := o.Span()
		if !o.IsAllDay {
			start = start.In(z.Location)
		}
		if start.Format(time.DateOnly) == date.Format(time.DateOnly) {
			return o.ID, nil
		}
	}
	return "", err
}
