package record

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// WallClock is the layout of EventTime.DateTime.
const WallClock = "2006-01-02T15:04:05"

// Event is a single event, a series or an occurrence, as Graph serves it.
//
// The version of a series is a digest of this struct's JSON form. Adding,
// renaming or reordering a field, here or in a nested type, makes the next
// backup fetch every series again.
type Event struct {
	Identified
	EventFields
	ChangeKey, Type, ICalUID              string
	CreatedDateTime, LastModifiedDateTime Time
	OriginalStartTimeZone                 string
	Organizer                             Person
	Attendees                             []Person
	IsCancelled                           bool

	CancelledOccurrences []string
	ExceptionOccurrences []Event
	MoreExceptions       string `json:"exceptionOccurrences@odata.nextLink"`
	// Only an exception has these. They say when the series' pattern would have put it.
	OccurrenceID  string
	OriginalStart Time

	OnlineMeeting OnlineMeeting `json:",omitzero"`
	Role          Role          `json:"isOrganizer,omitzero"`
	// Lacks says which parts Exchange did not give. It is added to what Graph served.
	Lacks []string `json:"tidemarkLacks,omitempty"`
}

// OnlineMeeting says how to join a meeting.
type OnlineMeeting struct{ JoinURL string }

// IsZero is always true, which keeps the field out of the version of a series.
func (OnlineMeeting) IsZero() bool { return true }

// Role is the part that the mailbox has in an event.
type Role struct {
	// Invited says that someone else organizes it. The attendees may then be hidden.
	Invited bool
}

// UnmarshalJSON reads Graph's isOrganizer.
func (r *Role) UnmarshalJSON(data []byte) error {
	r.Invited = string(data) == "false"
	return nil
}

// IsZero is always true, which keeps the field out of the version of a series.
func (Role) IsZero() bool { return true }

// Person is the organizer or an attendee of an event.
type Person struct {
	EmailAddress NamedAddress
	Type         string
	Status       struct{ Response string }
}

// EventFields holds the fields of an event that a restore writes, under Graph's
// names. It has no attendees: writing an event that has some mails them.
type EventFields struct {
	Subject    string
	Body       struct{ ContentType, Content string }
	Start, End EventTime
	IsAllDay   bool
	Location   struct {
		DisplayName string
		Address     PostalAddress
	}
	Categories                      []string
	ShowAs, Sensitivity, Importance string
	IsReminderOn                    bool
	ReminderMinutesBeforeStart      int32
	Recurrence                      *Recurrence
}

// EventTime is a time of day on the clocks of a zone.
type EventTime struct{ DateTime, TimeZone string }

// Recurrence says when a series occurs.
type Recurrence struct {
	Pattern struct {
		Type, FirstDayOfWeek, Index string
		Interval, Month, DayOfMonth int32
		DaysOfWeek                  []string
	}
	Range struct {
		Type, StartDate, EndDate, RecurrenceTimeZone string
		NumberOfOccurrences                          int32
	}
}

// IsSeries reports whether the event is the master of a recurring series.
func (e *Event) IsSeries() bool { return e.Type == "seriesMaster" }

// HasHTML reports whether the body is HTML.
func (e *Event) HasHTML() bool { return strings.EqualFold(e.Body.ContentType, "html") }

// Span returns the start and the end. Those of an all-day event are the
// midnights, in UTC, of its dates.
func (e *Event) Span() (start, end time.Time, err error) {
	start, startErr := e.instant(e.Start)
	end, endErr := e.instant(e.End)
	return start, end, cmp.Or(startErr, endErr)
}

func (e *Event) instant(at EventTime) (time.Time, error) {
	z, known := FindZone(at.TimeZone)
	t, err := time.ParseInLocation(WallClock, at.DateTime, z.Location)
	if absolute, zoneErr := time.Parse(time.RFC3339, at.DateTime); zoneErr == nil {
		t, err, known = absolute, nil, true
	}
	if err != nil || !known {
		return t, fmt.Errorf("the event has an unreadable time, %q in %q", at.DateTime, at.TimeZone)
	}
	if !e.IsAllDay {
		return t.UTC(), nil
	}
	// Midnight in the event's zone may have been converted to UTC.
	if !IsMidnight(t) && t.Year() > 1 && !IsNever(t) {
		own, _ := FindZone(e.OriginalStartTimeZone)
		t = t.In(own.Location).Add(12 * time.Hour)
	}
	return time.Date(t.Year(), t.Month(), t.Day(), 0, 0, 0, 0, time.UTC), nil
}

// OccurrenceDate reads the date out of an id such as OID.{series}.2025-03-24.
func OccurrenceDate(id string) (time.Time, error) {
	date, err := time.Parse(time.DateOnly, id[strings.LastIndexByte(id, '.')+1:])
	if err != nil {
		return date, fmt.Errorf("the occurrence %q has no date", id)
	}
	return date, nil
}

// DueDate returns the date, in the series' zone z, that one of its exceptions stands for.
func (e *Event) DueDate(exception *Event, z Zone) (time.Time, error) {
	start := exception.OriginalStart.Time
	if exception.OccurrenceID != "" || start.IsZero() {
		return OccurrenceDate(exception.OccurrenceID)
	}
	if !e.IsAllDay {
		return OccurrenceDate(start.In(z.Location).Format(time.DateOnly))
	}
	// An all-day occurrence starts at midnight in one of the zones that the series names.
	for _, stated := range e.statedZones() {
		if local := start.In(stated.Location); IsMidnight(local) {
			return OccurrenceDate(local.Format(time.DateOnly))
		}
	}
	return OccurrenceDate(start.UTC().Add(12 * time.Hour).Format(time.DateOnly))
}

// IsMeeting reports whether changing or deleting the event could send mail.
func (e *Event) IsMeeting() bool { return e.Role.Invited || e.HasAttendees() }

// HasAttendees reports whether the event or one of its exceptions names any.
func (e *Event) HasAttendees() bool {
	for i := range e.ExceptionOccurrences {
		if e.ExceptionOccurrences[i].HasAttendees() {
			return true
		}
	}
	return len(e.Attendees) > 0
}
