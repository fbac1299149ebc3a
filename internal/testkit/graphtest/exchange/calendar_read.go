package exchange

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

var calendarRoutes = append([]route{
	{"GET calendar", get(findCalendar, renderCalendar)},
	{"GET calendars", listCalendars},
	{"POST calendars", createCalendar},
	{"GET calendars/*", get(findCalendar, renderCalendar)},
	{"PATCH calendars/*", on(findCalendar, renameCalendar)},
	{"GET calendars/*/events", on(findCalendar, listEvents)},
	{"POST calendars/*/events", on(findCalendar, createEvent)},
	{"GET calendars/*/events/*", get(inFolder(findEvent), renderSeries)},
	{"GET events", on(findCalendar, listEvents)},
	{"POST events", on(findCalendar, createEvent)},
	{"GET events/*", get(findEvent, renderSeries)},
	{"PATCH events/*", on(findEvent, updateEvent)},
	{"DELETE events/*", on(findEvent, deleteEvent)},
	{"GET events/*/instances", on(findEvent, listInstances)},
}, attachmentRoutes("events/*", findEvent)...)

// findCalendar finds the calendar that the path names, or the default one if it names none.
func findCalendar(c *call) (*Calendar, *reply) {
	for _, cal := range c.mb.calendars {
		if len(c.ids) == 0 || cal.id == c.ids[0] {
			return cal, nil
		}
	}
	return nil, errNoItem
}

func findEvent(c *call) (ref eventRef, refusal *reply) {
	id := c.ids[0]
	if rest, ok := strings.CutPrefix(id, "FRAA"); ok && len(rest) > len(time.DateOnly) {
		ref.date, id = rest[:len(time.DateOnly)], rest[len(time.DateOnly):]
	}
	ref.item = c.mb.events[id]
	switch {
	case ref.item == nil || ref.date != "" && !ref.item.occursOn(ref.date):
		return ref, errNoItem
	case ref.item.failure != nil:
		return ref, ref.item.failure
	}
	return ref, nil
}

func (cal *Calendar) render(s selection) (object, *reply) {
	return s.apply(object{
		"id": cal.id, "name": cal.name, "color": "auto", "isDefaultCalendar": cal == cal.mb.calendars[0],
		"canEdit": !cal.readOnly, "canShare": cal.owner == cal.mb.address, "owner": recipientOf(cal.owner).EmailAddress,
	})
}

func renderCalendar(c *call, cal *Calendar) (object, *reply) { return cal.render(c.selection()) }

// listCalendars puts the default calendar last, because Graph promises no order.
func listCalendars(c *call) *reply {
	return offsetPage(c, slices.Concat(c.mb.calendars[1:], c.mb.calendars[:1]), renderCalendar)
}

type wireTime struct {
	DateTime string `json:"dateTime"`
	TimeZone string `json:"timeZone"`
}

// eventTime is in UTC unless the client prefers a zone. All-day events are at
// midnight in every zone.
func (c *call) eventTime(t time.Time, allDay bool) wireTime {
	name := c.preference("outlook.timezone")
	loc, refusal := loadZone(name)
	if refusal != nil {
		name, loc = "UTC", time.UTC
	}
	if !allDay {
		t = t.In(loc)
	}
	return wireTime{t.Format("2006-01-02T15:04:05.0000000"), name}
}

func (r eventRef) occurrenceID() string { return "OID." + r.item.id + "." + r.date }

// originalStart is, for an all-day series, midnight in the zone that it repeats in.
func (r eventRef) originalStart() time.Time {
	start, master := r.scheduled().Start, r.item.event
	zone := master.Zone
	if named := master.Recurrence.Range.RecurrenceTimeZone; named != nil {
		zone = cmp.Or(*named, zone)
	}
	if loc, refusal := loadZone(zone); master.AllDay && refusal == nil {
		return time.Date(start.Year(), start.Month(), start.Day(), 0, 0, 0, 0, loc)
	}
	return start
}

func (c *call) eventFields(r eventRef) (object, *reply) {
	item, e := r.item, r.event()
	version, kind := item.itemVersion, "singleInstance"
	switch x := item.exceptions[r.date]; {
	case x != nil:
		version, kind = x.itemVersion, "exception"
	case r.date != "":
		kind = "occurrence"
	case e.Recurrence != nil:
		kind = "seriesMaster"
	}
	attendees := []object{}
	for _, a := range recipientsOf(e.Attendees) {
		attendees = append(attendees, object{"type": "required", "emailAddress": a.EmailAddress,
			"status": object{"response": "accepted", "time": "0001-01-01T00:00:00Z"}})
	}
	location, locations := object{"displayName": e.Location, "locationType": "default", "uniqueIdType": "unknown", "address": object{}, "coordinates": object{}}, []object{}
	if e.Location != "" {
		location["uniqueId"], location["uniqueIdType"], locations = e.Location, "private", append(locations, location)
	}
	organizer := recipientOf(e.Organizer)
	o := object{
		"@odata.etag": version.etag(), "id": r.id(), "changeKey": version.changeKey(), "type": kind,
		"createdDateTime": formatTime(item.created), "lastModifiedDateTime": formatTime(version.modified),
		"iCalUId": item.uid + strings.ReplaceAll(r.date, "-", ""), "transactionId": item.uid[32:],
		"subject": server.OrNull(e.Subject), "body": bodyOf(e.Body, e.HTML), "location": location, "locations": locations,
		"start": c.eventTime(e.Start, e.AllDay), "end": c.eventTime(e.End, e.AllDay), "isAllDay": e.AllDay,
		"originalStartTimeZone": e.Zone, "originalEndTimeZone": e.Zone, "recurrence": nil,
		"organizer": organizer, "isOrganizer": organizer.EmailAddress.Address == c.mb.address, "attendees": attendees,
		"categories": neverNull(e.Categories), "showAs": e.ShowAs, "sensitivity": e.Sensitivity, "importance": e.Importance,
		"isReminderOn": e.Reminder, "reminderMinutesBeforeStart": e.ReminderMinutes, "hasAttachments": hasAttachments(e.Attachments),
		"isCancelled": e.Cancelled, "isDraft": false, "responseRequested": true, "allowNewTimeProposals": true, "hideAttendees": false,
		"responseStatus":  object{"response": "organizer", "time": "0001-01-01T00:00:00Z"},
		"isOnlineMeeting": false, "onlineMeetingProvider": "unknown", "onlineMeeting": nil, "onlineMeetingUrl": nil,
		"seriesMasterId": nil, "occurrenceId": nil, "originalStart": nil, "cancelledOccurrences": []string{}, "exceptionOccurrences": nil,
	}
	if e.Recurrence != nil {
		shown := *e.Recurrence
		shown.Range.RecurrenceTimeZone = cmp.Or(shown.Range.RecurrenceTimeZone, new(string))
		o["recurrence"] = shown
	}
	if r.date != "" {
		o["seriesMasterId"], o["occurrenceId"], o["originalStart"] = item.id, r.occurrenceID(), formatTime(r.originalStart())
		if c.mb.pimQuirks.NoOccurrenceIDs {
			o["occurrenceId"] = nil
		}
	} else {
		item.override(o)
	}
	if e.JoinURL != "" {
		o["isOnlineMeeting"], o["onlineMeetingProvider"], o["onlineMeeting"] = true, "teamsForBusiness", object{"joinUrl": e.JoinURL}
	}
	o, refusal := c.selection().apply(o, "originalStart", "cancelledOccurrences")
	if refusal != nil {
		return nil, refusal
	}
	delete(o, "exceptionOccurrences")
	o["iCalUId_v2"] = item.uid
	return o, nil
}

func renderEvent(c *call, r eventRef) (object, *reply) {
	o, refusal := c.eventFields(r)
	if refusal != nil {
		return nil, refusal
	}
	return o, cmp.Or(expandAttachments(c, o, r), r.item.properties.expand(c, o))
}

// renderSeries is renderEvent for a request that names one event. Only such a
// request tells of a series' exceptions and cancellations, and only when it
// asks for them by name.
func renderSeries(c *call, r eventRef) (object, *reply) {
	o, refusal := renderEvent(c, r)
	if refusal != nil || r.event().Recurrence == nil || c.selection() == nil {
		return o, refusal
	}
	if c.selection().has("cancelledOccurrences") {
		cancelled := []string{}
		for _, date := range slices.Sorted(maps.Keys(r.item.cancelled)) {
			cancelled = append(cancelled, eventRef{r.item, date}.occurrenceID())
		}
		o["cancelledOccurrences"] = cancelled
	}
	if c.selection().has("exceptionOccurrences") && strings.Contains(c.query.Get("$expand"), "exceptionOccurrences") {
		dates := slices.Sorted(maps.Keys(r.item.exceptions))
		o["exceptionOccurrences"], refusal = renderAll(dates, func(date string) (object, *reply) { return c.eventFields(eventRef{r.item, date}) })
	}
	return o, refusal
}

func listEvents(c *call, cal *Calendar) *reply {
	render := func(c *call, item *EventItem) (object, *reply) {
		o, refusal := renderEvent(c, eventRef{item: item})
		return o, cmp.Or(refusal, item.pageRefusal(c.selection()))
	}
	return cmp.Or(cal.failure, filteredPage(c, cal.events, render, "iCalUId",
		func(item *EventItem) string { return item.uid },
		func(item *EventItem) extendedProperties { return item.properties }))
}

func listInstances(c *call, r eventRef) *reply {
	from, fromErr := time.Parse(time.RFC3339, c.query.Get("startdatetime"))
	to, toErr := time.Parse(time.RFC3339, c.query.Get("enddatetime"))
	switch {
	case fromErr != nil || toErr != nil:
		return badRequest("ErrorInvalidParameter", "This request requires a time window specified by StartDateTime and EndDateTime.")
	case to.After(from.AddDate(5, 0, 0)):
		return badRequest("ErrorInvalidRequest", "The range between the start and end dates is greater than the allowed range.")
	case r.event().Recurrence == nil:
		return badRequest("ErrorInvalidRequest", "ExpandSeries can only be performed against a series.")
	}
	var list []eventRef
	for _, date := range r.item.dates(to.AddDate(1, 0, 0)) {
		if ref := (eventRef{r.item, date}); ref.event().Start.Before(to) && !ref.event().End.Before(from) {
			list = append(list, ref)
		}
	}
	return offsetPage(c, list, renderEvent)
}
