package convert

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

// A zone is followed up to the year ruleHorizon, whenever the event is: some readers keep
// the first definition that they meet, and use it for all further files. A rule that
// still holds then is written without an end. No zone has rules before earliestRule.
const (
	earliestRule = 1900
	ruleHorizon  = 2070
)

// observance is a change of the clocks that comes back in successive years, on
// the same weekday within one week of a month.
type observance struct {
	from, to int // seconds east of UTC
	name     string
	daylight bool
	// first and last are the local times just before the first and the last change, held as UTC.
	first, last    time.Time
	minDay, maxDay int
	lastWeek       bool
}

func (o *observance) extend(next observance) bool {
	a, b := o.last, next.first
	minDay, maxDay, lastWeek := min(o.minDay, b.Day()), max(o.maxDay, b.Day()), o.lastWeek && next.lastWeek
	if o.from != next.from || o.to != next.to || o.name != next.name || b.Year() != a.Year()+1 ||
		a.Format("Jan Mon 15:04") != b.Format("Jan Mon 15:04") || maxDay-minDay > 6 && !lastWeek {
		return false
	}
	o.last, o.minDay, o.maxDay, o.lastWeek = b, minDay, maxDay, lastWeek
	return true
}

func (o *observance) rule() string {
	weekday := strings.ToUpper(o.first.Weekday().String()[:2])
	rule := fmt.Sprintf("FREQ=YEARLY;BYMONTH=%d;BYDAY=", o.first.Month())
	switch week := (o.minDay + 6) / 7; {
	case o.lastWeek:
		rule += "-1" + weekday
	case week == (o.maxDay+6)/7:
		rule += fmt.Sprint(week, weekday)
	default:
		rule += weekday + ";BYMONTHDAY=" + numberList(o.minDay, min(o.minDay+6, 31))
	}
	if o.last.Year() < ruleHorizon {
		// Some readers compare this with local time, so it lies a day after the last change.
		rule += ";UNTIL=" + o.last.AddDate(0, 0, 1).Format(icalUTC)
	}
	return rule
}

// observances groups the changes of a zone from a year on.
func observances(location *time.Location, firstYear int) (list []*observance) {
	t := time.Date(firstYear, 1, 1, 0, 0, 0, 0, location)
	_, offset := t.Zone()
	for {
		_, end := t.ZoneBounds()
		if end.IsZero() || end.Year() > ruleHorizon {
			break
		}
		// ZoneBounds also stops at the ends of years and may return the same time again, so always advance.
		t = t.Add(time.Hour)
		if end.After(t) {
			t = end
		}
		from := offset
		var name string
		name, offset = t.Zone()
		if offset == from {
			continue
		}
		shown := t.UTC().Add(time.Duration(from) * time.Second)
		next := observance{from, offset, name, offset > from, shown, shown, shown.Day(), shown.Day(), shown.Day()+7 > record.DaysIn(shown)}
		if !slices.ContainsFunc(list, func(o *observance) bool { return o.extend(next) }) {
			list = append(list, &next)
		}
	}
	if len(list) > 0 && list[0].first.Year() <= firstYear {
		return list
	}
	name, offset := time.Date(firstYear, 7, 1, 0, 0, 0, 0, location).Zone()
	epoch := time.Date(1601, 1, 1, 0, 0, 0, 0, time.UTC)
	return slices.Insert(list, 0, &observance{from: offset, to: offset, name: name, first: epoch, last: epoch})
}

func writeTimeZone(l *lineWriter, location *time.Location, firstYear int) {
	l.raw("BEGIN", "VTIMEZONE")
	l.raw("TZID", location.String())
	for _, o := range observances(location, firstYear) {
		kind := "STANDARD"
		if o.daylight {
			kind = "DAYLIGHT"
		}
		l.raw("BEGIN", kind)
		l.raw("DTSTART", o.first.Format(icalLocal))
		if o.last.After(o.first) {
			l.raw("RRULE", o.rule())
		}
		l.raw("TZOFFSETFROM", utcOffset(o.from))
		l.raw("TZOFFSETTO", utcOffset(o.to))
		l.text("TZNAME", o.name)
		l.raw("END", kind)
	}
	l.raw("END", "VTIMEZONE")
}

func utcOffset(seconds int) string {
	return time.Time{}.In(time.FixedZone("", seconds)).Format("-0700")
}
