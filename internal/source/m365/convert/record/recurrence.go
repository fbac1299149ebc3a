package record

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// DueDates lists the dates up to last on which the pattern puts an occurrence. Like all
// dates here, they are midnights in UTC.
func (r *Recurrence) DueDates(last time.Time) (dates []time.Time, err error) {
	first, err := time.Parse(time.DateOnly, r.Range.StartDate)
	if err != nil {
		return nil, fmt.Errorf("the series starts on the unreadable date %q", r.Range.StartDate)
	}
	for day := first; !day.After(last); day = day.AddDate(0, 0, 1) {
		if r.Range.Type == "endDate" && day.Format(time.DateOnly) > r.Range.EndDate ||
			r.Range.Type == "numbered" && len(dates) >= int(r.Range.NumberOfOccurrences) {
			break
		}
		if r.isDue(first, day) {
			dates = append(dates, day)
		}
	}
	return dates, nil
}

func dayName(t time.Time) string { return strings.ToLower(t.Weekday().String()) }

// isDue reports whether a series that starts on first has an occurrence on day.
func (r *Recurrence) isDue(first, day time.Time) bool {
	const secondsPerDay = 24 * 60 * 60
	p := r.Pattern
	interval, days := int(max(p.Interval, 1)), int((day.Unix()-first.Unix())/secondsPerDay)
	years := day.Year() - first.Year()
	switch p.Type {
	case "daily":
		return days%interval == 0
	case "weekly":
		intoWeek := 0
		for intoWeek < 7 && dayName(first.AddDate(0, 0, -intoWeek)) != cmp.Or(p.FirstDayOfWeek, "sunday") {
			intoWeek++
		}
		return (days+intoWeek)/7%interval == 0 && slices.Contains(p.DaysOfWeek, dayName(day))
	case "absoluteMonthly", "relativeMonthly":
		return (years*12+int(day.Month()-first.Month()))%interval == 0 && r.isDayOfMonth(day)
	}
	return years%interval == 0 && day.Month() == time.Month(p.Month) && r.isDayOfMonth(day)
}

// isDayOfMonth reports whether day is the one that the pattern picks in its month.
func (r *Recurrence) isDayOfMonth(day time.Time) bool {
	p := r.Pattern
	if strings.HasPrefix(p.Type, "absolute") {
		return day.Day() == min(int(p.DayOfMonth), DaysIn(day))
	}
	var fitting []int
	for n := 1; n <= DaysIn(day); n++ {
		if slices.Contains(p.DaysOfWeek, dayName(day.AddDate(0, 0, n-day.Day()))) {
			fitting = append(fitting, n)
		}
	}
	at := slices.Index(fitting, day.Day())
	if p.Index == "last" {
		return at >= 0 && at == len(fitting)-1
	}
	return at == max(0, slices.Index([]string{"first", "second", "third", "fourth"}, p.Index))
}
