package convert

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

const (
	icalDate  = "20060102"
	icalLocal = "20060102T150405"
	icalUTC   = "20060102T150405Z"
)

// calendarFile writes one stored event as iCalendar. It has no METHOD, so a
// program that imports it does not take it for an invitation.
type calendarFile struct {
	*lineWriter
	doc  *record.Document
	zone record.Zone
	// first is the start of the event or the series.
	first time.Time
}

func writeICalendar(w io.Writer, d *record.Document) error {
	e := &d.Event
	start, _, err := e.Span()
	if err != nil {
		return err
	}
	z, _ := d.Zone()
	f := calendarFile{newLineWriter(w), d, z, start}
	f.raw("BEGIN", "VCALENDAR")
	f.raw("VERSION", "2.0")
	f.raw("PRODID", productID)
	if z != record.UTC && (!e.IsAllDay || len(e.ExceptionOccurrences) > 0) {
		firstYear := record.FirstRuleYear
		if e.Recurrence != nil {
			firstYear = max(min(firstYear, start.Year()-1), earliestRule)
		}
		writeTimeZone(f.lineWriter, z.Location, firstYear)
	}
	if err := f.writeEvent(e); err != nil {
		return err
	}
	for i := range e.ExceptionOccurrences {
		if err := f.writeEvent(&e.ExceptionOccurrences[i]); err != nil {
			return err
		}
	}
	f.raw("END", "VCALENDAR")
	return f.flush()
}

var (
	icalClasses    = map[string]string{"personal": "PRIVATE", "private": "PRIVATE", "confidential": "CONFIDENTIAL"}
	icalPriorities = map[string]string{"high": "1", "low": "9"}
	icalBusy       = map[string]string{"free": "FREE", "tentative": "TENTATIVE", "busy": "BUSY", "oof": "OOF", "workingElsewhere": "WORKINGELSEWHERE"}
	icalRoles      = map[string]string{"required": ";ROLE=REQ-PARTICIPANT", "optional": ";ROLE=OPT-PARTICIPANT", "resource": ";CUTYPE=RESOURCE;ROLE=NON-PARTICIPANT"}
	icalAnswers    = map[string]string{"accepted": "ACCEPTED", "organizer": "ACCEPTED", "declined": "DECLINED", "tentativelyAccepted": "TENTATIVE"}
)

func (f calendarFile) writeEvent(e *record.Event) error {
	master := &f.doc.Event
	f.raw("BEGIN", "VEVENT")
	f.text("UID", cmp.Or(master.ICalUID, master.ID))
	f.raw("DTSTAMP", e.LastModifiedDateTime.UTC().Format(icalUTC))
	f.raw("CREATED", e.CreatedDateTime.UTC().Format(icalUTC))
	f.raw("LAST-MODIFIED", e.LastModifiedDateTime.UTC().Format(icalUTC))
	if err := f.writeTimes(e); err != nil {
		return err
	}
	f.text("SUMMARY", e.Subject)
	f.text("LOCATION", e.Location.DisplayName)
	description := e.Text()
	if line := e.JoinLine(); line != "" {
		description = strings.TrimLeft(description+"\n\n", "\n") + line
	}
	f.text("DESCRIPTION", description)
	if e.HasHTML() {
		f.text("X-ALT-DESC;FMTTYPE=text/html", e.Body.Content)
	}
	if link := e.OnlineMeeting.JoinURL; link != "" {
		f.raw("CONFERENCE;VALUE=URI", withoutControls(link))
	}
	f.joined("CATEGORIES", ",", e.Categories...)
	f.text("CLASS", icalClasses[e.Sensitivity])
	f.text("PRIORITY", icalPriorities[e.Importance])
	f.text("X-MICROSOFT-CDO-BUSYSTATUS", icalBusy[e.ShowAs])
	if e.ShowAs == "free" {
		f.raw("TRANSP", "TRANSPARENT")
	}
	if e.IsCancelled {
		f.raw("STATUS", "CANCELLED")
	}
	if len(e.Attendees) > 0 {
		f.writePerson("ORGANIZER", e.Organizer)
	}
	for _, p := range e.Attendees {
		f.writePerson("ATTENDEE"+icalRoles[p.Type]+";PARTSTAT="+cmp.Or(icalAnswers[p.Status.Response], "NEEDS-ACTION"), p)
	}
	for _, a := range f.doc.AttachedTo(e) {
		if err := f.writeAttachment(a); err != nil {
			return err
		}
	}
	if e.IsReminderOn {
		f.raw("BEGIN", "VALARM")
		f.raw("ACTION", "DISPLAY")
		f.raw("DESCRIPTION", "Reminder")
		f.raw("TRIGGER", strings.Replace(fmt.Sprintf("PT%dM", -e.ReminderMinutesBeforeStart), "PT-", "-PT", 1))
		f.raw("END", "VALARM")
	}
	f.raw("END", "VEVENT")
	return nil
}

func (f calendarFile) writeTimes(e *record.Event) error {
	start, end, err := e.Span()
	if err != nil {
		return err
	}
	if e.Recurrence != nil || f.zone.Unambiguous(start) && f.zone.Unambiguous(end) || e.IsAllDay {
		f.writeTime("DTSTART", start, e.IsAllDay)
		f.writeTime("DTEND", end, e.IsAllDay)
	} else {
		f.raw("DTSTART", start.Format(icalUTC))
		f.raw("DTEND", end.Format(icalUTC))
	}
	if e != &f.doc.Event {
		due, err := f.doc.Event.DueDate(e, f.zone)
		f.writeDue("RECURRENCE-ID", due)
		return err
	}
	if e.Recurrence == nil {
		return nil
	}
	rule, err := recurrenceRule(e.Recurrence, f.zone, e.IsAllDay)
	if err != nil {
		return err
	}
	f.raw("RRULE", rule)
	for _, id := range e.CancelledOccurrences {
		date, err := record.OccurrenceDate(id)
		if err != nil {
			return err
		}
		f.writeDue("EXDATE", date)
	}
	return nil
}

// writeDue writes the time at which the series' pattern puts it on a date.
func (f calendarFile) writeDue(name string, date time.Time) {
	allDay := f.doc.Event.IsAllDay
	if !allDay {
		hour, minute, second := f.first.In(f.zone.Location).Clock()
		date = time.Date(date.Year(), date.Month(), date.Day(), hour, minute, second, 0, f.zone.Location)
	}
	f.writeTime(name, date, allDay)
}

func (f calendarFile) writeTime(name string, t time.Time, allDay bool) {
	switch {
	case allDay:
		f.raw(name+";VALUE=DATE", t.Format(icalDate))
	case f.zone == record.UTC:
		f.raw(name, t.UTC().Format(icalUTC))
	default:
		f.raw(name+";TZID="+f.zone.String(), t.In(f.zone.Location).Format(icalLocal))
	}
}

func (f calendarFile) writePerson(name string, p record.Person) {
	if a := p.EmailAddress; a.Name != "" || a.Address != "" {
		f.raw(name+parameter("CN", a.Name), "mailto:"+url.PathEscape(a.Address))
	}
}

func (f calendarFile) writeAttachment(a record.Attachment) error {
	name, contentType := f.doc.AsFile(a)
	if a.Info.IsLink() {
		f.text("COMMENT", "Linked file, not included: "+name)
		return nil
	}
	if !a.HasContent() {
		f.text("COMMENT", "Unreadable file, not included: "+name)
		return nil
	}
	f.start("ATTACH;ENCODING=BASE64;VALUE=BINARY"+parameter("FMTTYPE", contentType)+parameter("X-FILENAME", name)+
		parameter("X-CONTENT-ID", a.Info.ContentID), "")
	defer f.end()
	encoder := base64.NewEncoder(base64.StdEncoding, f.lineWriter)
	return cmp.Or(f.doc.CopyContent(encoder, a), encoder.Close())
}
