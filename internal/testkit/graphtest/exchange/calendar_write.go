package exchange

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// eventWritable lists the fields that a client may write. Sending back a field
// that the server sets is refused.
const eventWritable = "subject body start end isAllDay location locations attendees categories showAs sensitivity importance " +
	"isReminderOn reminderMinutesBeforeStart responseRequested allowNewTimeProposals hideAttendees recurrence singleValueExtendedProperties"

type wireEvent struct {
	Subject, ShowAs, Sensitivity, Importance *string
	Body                                     *wireBody
	Start, End                               *wireTime
	IsAllDay, IsReminderOn                   *bool
	ReminderMinutesBeforeStart               *int
	Location                                 *struct{ DisplayName string }
	Attendees                                []wireRecipient
	Categories                               *[]string
	Recurrence                               *Recurrence
	SingleValueExtendedProperties            []wireProperty
}

func (w *wireTime) parse() (time.Time, *reply) {
	loc, refusal := loadZone(w.TimeZone)
	if refusal != nil {
		return time.Time{}, refusal
	}
	t, err := time.ParseInLocation("2006-01-02T15:04:05", w.DateTime, loc)
	if err != nil {
		return t, errUnreadableBody
	}
	return t, nil
}

// readEvent lays the request's fields over those of e.
func readEvent(c *call, e *Event, properties extendedProperties) (extendedProperties, *reply) {
	var w wireEvent
	if refusal := cmp.Or(c.decode(&w, eventWritable), c.refusedProperty()); refusal != nil {
		return nil, refusal
	}
	setIfGiven(&e.Subject, w.Subject)
	setIfGiven(&e.ShowAs, w.ShowAs)
	setIfGiven(&e.Sensitivity, w.Sensitivity)
	setIfGiven(&e.Importance, w.Importance)
	setIfGiven(&e.AllDay, w.IsAllDay)
	setIfGiven(&e.Reminder, w.IsReminderOn)
	setIfGiven(&e.ReminderMinutes, w.ReminderMinutesBeforeStart)
	setIfGiven(&e.Categories, w.Categories)
	if w.Body != nil {
		e.Body, e.HTML = w.Body.Content, w.Body.html()
		if e.HTML && c.mb.pimQuirks.RewritesContent {
			e.Body = "<html>\r\n<head>\r\n<meta name=\"Generator\" content=\"Exchange\">\r\n</head>\r\n<body>\r\n" + htmlFrame.Replace(e.Body) + "\r\n</body>\r\n</html>\r\n"
		}
	}
	if w.Location != nil {
		e.Location = w.Location.DisplayName
	}
	if w.Attendees != nil {
		e.Attendees = recipientTexts(w.Attendees)
	}
	var badStart, badEnd, badRecurrence *reply
	if w.Start != nil {
		e.Zone = w.Start.TimeZone
		e.Start, badStart = w.Start.parse()
	}
	if w.End != nil {
		e.End, badEnd = w.End.parse()
	}
	if w.Recurrence != nil {
		e.Recurrence, badRecurrence = w.Recurrence, w.Recurrence.check()
	}
	if refusal := cmp.Or(badStart, badEnd, badRecurrence); refusal != nil {
		return nil, refusal
	}
	midnight := func(t time.Time) bool { return t.Format(time.TimeOnly) == "00:00:00" }
	switch {
	case c.Method == "POST" && w.Start == nil || e.End.Before(e.Start):
		return nil, badRequest("ErrorPropertyValidationFailure", "The end must not be before the start.")
	case e.AllDay && (!midnight(e.Start) || !midnight(e.End) || !e.End.After(e.Start)):
		return nil, badRequest("ErrorInvalidRequest", "The start and end of an all-day event need to be set to midnight.")
	}
	return properties.with(w.SingleValueExtendedProperties)
}

var htmlFrame = strings.NewReplacer("<html>", "", "</html>", "", "<body>", "", "</body>", "")

func createEvent(c *call, cal *Calendar) *reply {
	if cal.readOnly {
		return refusals[AccessDenied]
	}
	e := Event{Reminder: true, ReminderMinutes: 15}
	properties, refusal := readEvent(c, &e, nil)
	if refusal != nil {
		return refusal
	}
	ref := eventRef{item: cal.add(e)}
	ref.item.properties, ref.item.awaitsFirstAttachment = properties, true
	ref.notify("invitation")
	return replyCreated(c.eventFields(ref))
}

func updateEvent(c *call, r eventRef) *reply {
	e := r.event()
	properties, refusal := readEvent(c, &e, r.item.properties)
	switch {
	case r.item.calendar.readOnly:
		return refusals[AccessDenied]
	case refusal != nil:
		return refusal
	case r.date == "":
		r.item.properties = properties
	case e.Recurrence != nil:
		return badRequest("ErrorInvalidPropertySet", "An occurrence cannot have a recurrence.")
	case r.reachesNeighbour(c.mb.withDefaults(e).Start):
		return badRequest("ErrorOccurrenceCrossingBoundary", "Modified occurrence is crossing or overlapping adjacent occurrence.")
	}
	if len(e.Attendees) == 0 {
		r.notify("cancellation")
	}
	r.save(e)
	r.notify("update")
	return replyOK(c.eventFields(r))
}

func deleteEvent(_ *call, r eventRef) *reply {
	if r.item.calendar.readOnly {
		return refusals[AccessDenied]
	}
	r.notify("cancellation")
	r.remove()
	return server.EmptyReply(204)
}

// readCalendarName takes a name that no calendar but cal has.
func readCalendarName(c *call, cal *Calendar) (string, *reply) {
	var body struct{ Name string }
	if refusal := c.decode(&body, "name color"); refusal != nil {
		return "", refusal
	}
	if slices.ContainsFunc(c.mb.calendars, func(other *Calendar) bool {
		return other != cal && other.owner == c.mb.address && strings.EqualFold(other.name, body.Name)
	}) {
		return "", errFolderExists
	}
	return body.Name, nil
}

func createCalendar(c *call) *reply {
	name, refusal := readCalendarName(c, nil)
	if refusal != nil {
		return refusal
	}
	return replyCreated(c.mb.newCalendar(name, c.mb.address).render(nil))
}

func renameCalendar(c *call, cal *Calendar) *reply {
	if cal == c.mb.calendars[0] {
		return errFixedFolder
	}
	name, refusal := readCalendarName(c, cal)
	if refusal != nil {
		return refusal
	}
	cal.name = name
	return replyOK(cal.render(nil))
}
