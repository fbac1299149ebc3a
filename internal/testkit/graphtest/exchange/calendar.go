package exchange

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// Event describes a single event, a series or one of its occurrences.
type Event struct {
	Subject, Body string
	HTML          bool
	Location      string
	// Start and End of an AllDay event are midnights, and only their dates count.
	Start, End time.Time
	AllDay     bool
	// Zone is the name that Graph reports, UTC by default. A series repeats at
	// the same time of day in it. If Graph knows no such zone, as with
	// CustomZone, the location of Start is used.
	Zone string
	// Organizer defaults to the mailbox. Addresses are written as in Mail.
	Organizer  string
	Attendees  []string
	Categories []string
	// ShowAs defaults to busy, Sensitivity and Importance to normal.
	ShowAs, Sensitivity, Importance string
	Reminder                        bool
	ReminderMinutes                 int
	Recurrence                      *Recurrence
	Attachments                     []Attachment
	// Cancelled says that the organizer has called the meeting off.
	Cancelled bool
	// JoinURL makes it an online meeting.
	JoinURL string
}

// CustomZone is what Graph reports for a zone that came with an invitation.
const CustomZone = "tzone://Microsoft/Custom"

// Calendar is a calendar in a mailbox's list.
type Calendar struct {
	folder
	owner    string
	readOnly bool
	events   []*EventItem
}

// EventItem is a single event or a series in a calendar.
type EventItem struct {
	oddities
	id, uid  string
	calendar *Calendar
	itemVersion
	created               time.Time
	event                 Event
	properties            extendedProperties
	awaitsFirstAttachment bool

	// Both are keyed by the date on which the occurrence was due.
	exceptions map[string]*seriesException
	cancelled  map[string]bool
}

type seriesException struct {
	itemVersion
	event Event
}

func (mb *Mailbox) newCalendar(name, owner string) *Calendar {
	cal := &Calendar{folder: folder{mb: mb, id: mb.newID(), name: name}, owner: owner}
	mb.calendars = append(mb.calendars, cal)
	return cal
}

// Calendar returns the default calendar.
func (mb *Mailbox) Calendar() *Calendar { return mb.Calendars()[0] }

// Calendars lists the mailbox's own calendars, the default one first.
func (mb *Mailbox) Calendars() []*Calendar {
	defer mb.server.Lock()()
	return slices.DeleteFunc(slices.Clone(mb.calendars), func(cal *Calendar) bool { return cal.owner != mb.address })
}

// AddCalendar makes another calendar of the mailbox's own.
func (mb *Mailbox) AddCalendar(name string) *Calendar { return mb.AddSharedCalendar(name, mb.address) }

// AddSharedCalendar puts a calendar of someone else into the mailbox's list.
func (mb *Mailbox) AddSharedCalendar(name, owner string) *Calendar {
	defer mb.server.Lock()()
	return mb.newCalendar(name, owner)
}

// AddReadOnlyCalendar makes one like those of birthdays and holidays, which no client can write to.
func (mb *Mailbox) AddReadOnlyCalendar(name string) *Calendar {
	defer mb.server.Lock()()
	cal := mb.newCalendar(name, mb.address)
	cal.readOnly = true
	return cal
}

// Delete removes the calendar with its events.
func (cal *Calendar) Delete() {
	defer cal.mb.server.Lock()()
	for _, item := range cal.events {
		delete(cal.mb.events, item.id)
	}
	cal.mb.calendars = slices.DeleteFunc(cal.mb.calendars, func(other *Calendar) bool { return other == cal })
}

// Items lists the single events and series.
func (cal *Calendar) Items() []*EventItem {
	defer cal.mb.server.Lock()()
	return slices.Clone(cal.events)
}

// Add makes an event or a series, and invites nobody.
func (cal *Calendar) Add(e Event) *EventItem {
	defer cal.mb.server.Lock()()
	return cal.add(e)
}

func (cal *Calendar) add(e Event) *EventItem {
	mb := cal.mb
	item := &EventItem{oddities: oddities{mb: mb}, id: mb.newID(), calendar: cal,
		exceptions: map[string]*seriesException{}, cancelled: map[string]bool{}}
	item.uid = fmt.Sprintf("040000008200E00074C5B7101A82E008%016X", textHash(item.id))
	item.event, item.itemVersion = mb.withDefaults(e), mb.newVersion()
	item.created = item.modified
	mb.events[item.id], cal.events = item, append(cal.events, item)
	return item
}

// withDefaults fills in an event's defaults, and puts its times into its zone.
func (mb *Mailbox) withDefaults(e Event) Event {
	e.Zone, e.Organizer = cmp.Or(e.Zone, "UTC"), cmp.Or(e.Organizer, mb.address)
	e.ShowAs, e.Sensitivity, e.Importance = cmp.Or(e.ShowAs, "busy"), cmp.Or(e.Sensitivity, "normal"), cmp.Or(e.Importance, "normal")
	e.Attachments = mb.withIDs(e.Attachments)
	if e.AllDay {
		e.Start, e.End = dateOf(e.Start), dateOf(e.End)
	} else if loc, refusal := loadZone(e.Zone); refusal == nil {
		e.Start, e.End = e.Start.In(loc), e.End.In(loc)
	}
	if e.Recurrence != nil {
		r := *e.Recurrence
		r.Pattern.Interval = cmp.Or(r.Pattern.Interval, 1)
		r.Pattern.FirstDayOfWeek, r.Pattern.Index = cmp.Or(r.Pattern.FirstDayOfWeek, "sunday"), cmp.Or(r.Pattern.Index, "first")
		r.Range.Type, r.Range.EndDate = cmp.Or(r.Range.Type, "noEnd"), cmp.Or(r.Range.EndDate, "0001-01-01")
		r.Range.StartDate = cmp.Or(r.Range.StartDate, e.Start.Format(time.DateOnly))
		e.Recurrence = &r
	}
	return e
}

// Event returns what the event or the series master is now.
func (item *EventItem) Event() Event {
	defer item.mb.server.Lock()()
	return item.event
}

// Edit changes the event or the series master, and sends no mail.
func (item *EventItem) Edit(change func(*Event)) {
	defer item.mb.server.Lock()()
	e := item.event
	change(&e)
	eventRef{item: item}.save(e)
}

// EditOccurrence makes an exception of the occurrence due on a date, which is
// written 2006-01-02 and lies in the series' zone.
func (item *EventItem) EditOccurrence(date string, change func(*Event)) {
	defer item.mb.server.Lock()()
	ref := item.mustOccur(date)
	e := ref.event()
	change(&e)
	ref.save(e)
}

// CancelOccurrence removes the occurrence due on a date.
func (item *EventItem) CancelOccurrence(date string) {
	item.mb.locked(func() { item.mustOccur(date).remove() })
}

func (item *EventItem) mustOccur(date string) eventRef {
	if !item.occursOn(date) {
		server.Misuse("the series has no occurrence on %s", date)
	}
	return eventRef{item, date}
}

// Occurrences returns what a calendar would show of the event for the dates up
// to a time, with exceptions applied and cancellations left out.
func (item *EventItem) Occurrences(until time.Time) (list []Event) {
	defer item.mb.server.Lock()()
	if item.event.Recurrence == nil {
		list = []Event{item.event}
	}
	for _, date := range item.dates(until) {
		list = append(list, eventRef{item, date}.event())
	}
	return list
}

// ID returns the event's id, which changes when it moves.
func (item *EventItem) ID() string {
	defer item.mb.server.Lock()()
	return item.id
}

// MoveTo moves the event to another calendar, which gives it a new id.
func (item *EventItem) MoveTo(cal *Calendar) {
	defer item.mb.server.Lock()()
	eventRef{item: item}.remove()
	item.id, item.calendar, item.itemVersion = item.mb.newID(), cal, item.mb.newVersion()
	item.mb.events[item.id], cal.events = item, append(cal.events, item)
}

// Delete removes the event or the whole series, and sends no mail.
func (item *EventItem) Delete() { item.mb.locked(eventRef{item: item}.remove) }

// eventRef is an event, or with a date one occurrence of a series.
type eventRef struct {
	item *EventItem
	date string
}

func (r eventRef) id() string {
	if r.date == "" {
		return r.item.id
	}
	return "FRAA" + r.date + r.item.id
}

// scheduled returns the occurrence as the series' pattern gives it.
func (r eventRef) scheduled() Event {
	e := r.item.event
	day, _ := time.Parse(time.DateOnly, r.date)
	start := time.Date(day.Year(), day.Month(), day.Day(), e.Start.Hour(), e.Start.Minute(), e.Start.Second(), 0, e.Start.Location())
	e.Start, e.End, e.Recurrence = start, start.Add(e.End.Sub(e.Start)), nil
	return e
}

func (r eventRef) event() Event {
	if r.date == "" {
		return r.item.event
	}
	if x := r.item.exceptions[r.date]; x != nil {
		return x.event
	}
	return r.scheduled()
}

func (r eventRef) save(e Event) {
	item, mb := r.item, r.item.mb
	e = mb.withDefaults(e)
	if r.date != "" {
		item.exceptions[r.date] = &seriesException{mb.newVersion(), e}
		item.occurrenceChanged()
		return
	}
	// Exchange forgets exceptions when a series is given other times.
	if !e.Start.Equal(item.event.Start) || !e.End.Equal(item.event.End) {
		clear(item.exceptions)
		clear(item.cancelled)
	}
	item.event, item.itemVersion = e, mb.newVersion()
}

func (r eventRef) remove() {
	item := r.item
	if r.date != "" {
		delete(item.exceptions, r.date)
		item.cancelled[r.date] = true
		item.occurrenceChanged()
		return
	}
	delete(item.mb.events, item.id)
	item.calendar.events = slices.DeleteFunc(item.calendar.events, func(other *EventItem) bool { return other == item })
}

func (item *EventItem) occurrenceChanged() {
	if !item.mb.quirks.ExceptionsKeepKey {
		item.itemVersion = item.mb.newVersion()
	}
}

// notify records the mail that a request causes, if the mailbox organises the
// meeting. For a series that includes the guests of its exceptions.
func (r eventRef) notify(kind string) {
	e, mb := r.event(), r.item.mb
	to := slices.Clone(e.Attendees)
	if r.date == "" {
		for _, date := range slices.Sorted(maps.Keys(r.item.exceptions)) {
			to = append(to, r.item.exceptions[date].event.Attendees...)
		}
	}
	if len(to) > 0 && recipientOf(e.Organizer).EmailAddress.Address == mb.address {
		mb.sent = append(mb.sent, SentMail{kind, e.Subject, to})
	}
}

func (r eventRef) attachments() []Attachment { return r.event().Attachments }

func (r eventRef) setAttachments(list []Attachment) *reply {
	if r.item.mb.events[r.item.id] == nil {
		return errNoItem
	}
	e := r.event()
	e.Attachments = list
	r.save(e)
	r.notify("update")
	return nil
}

func (r eventRef) justCreated() *bool { return &r.item.awaitsFirstAttachment }
