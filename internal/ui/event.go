package ui

import (
	"bytes"
	"cmp"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/emersion/go-ical"

	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// icalDate is how iCalendar writes a day.
const icalDate = "20060102"

// eventCard reads what an export would write. An event whose text is larger than
// maxCard has no card.
func eventCard(content io.Reader) (card fields, attached []attachedFile, err error) {
	rest, err := splitCalendar(content, func(name string, data io.Reader) error {
		size, err := io.Copy(io.Discard, data)
		attached = append(attached, attachedFile{name, size})
		return err
	})
	if err != nil || len(rest) >= maxCard {
		return nil, nil, err
	}
	calendar, err := ical.NewDecoder(bytes.NewReader(rest)).Decode()
	if err != nil || len(calendar.Events()) == 0 {
		return nil, nil, err
	}
	props := calendar.Events()[0].Props
	text := func(name string) string {
		value, _ := props.Text(name) // What cannot be read is left out.
		return value
	}
	start := props.Get(ical.PropDateTimeStart)
	card.add("Starts", eventTime(start, 0))
	// An event of whole days ends at the start of the day after its last.
	card.add("Ends", eventTime(props.Get(ical.PropDateTimeEnd), -1))
	if rule := props.Get(ical.PropRecurrenceRule); rule != nil && start != nil {
		card.add("Repeats", repeats(rule.Value, start))
	}
	var cancelled, changed []string
	for _, due := range props.Values(ical.PropExceptionDates) {
		cancelled = append(cancelled, eventTime(&due, 0))
	}
	for _, exception := range calendar.Events()[1:] {
		due, held := eventTime(exception.Props.Get(ical.PropRecurrenceID), 0), eventTime(exception.Props.Get(ical.PropDateTimeStart), 0)
		if held != due {
			due += ", moved to " + held
		}
		changed = append(changed, due)
	}
	card.add("Cancelled", strings.Join(cancelled, "\n"))
	card.add("Changed", strings.Join(changed, "\n"))
	card.add("Where", text(ical.PropLocation))
	card.add("Organizer", people(props.Values(ical.PropOrganizer)))
	card.add("Attendees", people(props.Values(ical.PropAttendee)))
	card.add("Notes", text(ical.PropDescription))
	for _, comment := range props.Values(ical.PropComment) {
		remark, _ := comment.Text() // What cannot be read is left out.
		card.add("Remark", remark)
	}
	return card, attached, nil
}

// repeats puts a series' rule into words. Its days are those of the series' own
// time zone, which is named if the page shows the start on another day.
func repeats(rule string, start *ical.Prop) string {
	first, err := start.DateTime(time.Local)
	if err != nil {
		return ruleInWords(rule, time.Local)
	}
	words := ruleInWords(rule, first.Location())
	if first.Day() != first.Local().Day() {
		words += " (days as in " + first.Location().String() + ")"
	}
	return words
}

func eventTime(prop *ical.Prop, addDays int) string {
	if prop == nil {
		return ""
	}
	if day, err := time.Parse(icalDate, prop.Value); err == nil {
		return day.AddDate(0, 0, addDays).Format(time.DateOnly)
	}
	if t, err := prop.DateTime(time.Local); err == nil {
		return human.Minute(t)
	}
	return prop.Value + " " + prop.Params.Get(ical.ParamTimezoneID)
}

func people(props []ical.Prop) string {
	list := make([]string, len(props))
	for i, prop := range props {
		address, _ := url.PathUnescape(strings.TrimPrefix(prop.Value, "mailto:"))
		list[i] = mailbox(prop.Params.Get(ical.ParamCommonName), cmp.Or(address, prop.Value))
	}
	return strings.Join(list, ", ")
}
