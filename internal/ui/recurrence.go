package ui

import (
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/teambition/rrule-go"
)

var ruleUnits = map[rrule.Frequency]string{rrule.DAILY: "day", rrule.WEEKLY: "week", rrule.MONTHLY: "month", rrule.YEARLY: "year"}

// ruleInWords says what a recurrence rule means, for a series in a time zone. A
// rule that it cannot read stays as it is.
func ruleInWords(text string, zone *time.Location) string {
	rule, err := rrule.StrToROptionInLocation(text, zone)
	if err != nil || ruleUnits[rule.Freq] == "" {
		return text
	}
	words := "Every " + ruleUnits[rule.Freq]
	if rule.Interval > 1 {
		words = "Every " + strconv.Itoa(rule.Interval) + " " + ruleUnits[rule.Freq] + "s"
	}
	if days := ruleDays(rule); days != "" {
		words += " on " + days
	}
	if len(rule.Bymonth) > 0 {
		words += " of " + time.Month(rule.Bymonth[0]).String()
	}
	switch {
	case rule.Count == 1:
		words += ", once"
	case rule.Count > 1:
		words += ", " + strconv.Itoa(rule.Count) + " times"
	case !rule.Until.IsZero():
		words += ", until " + rule.Until.In(zone).Format(time.DateOnly)
	}
	return words
}

func ruleDays(rule *rrule.ROption) string {
	if days := rule.Bymonthday; len(days) > 0 {
		switch day := slices.Max(days); {
		case day < 0:
			return "the " + ordinal(day) + " day"
		case len(rule.Bysetpos) > 0:
			return "the " + humanize.Ordinal(day) + " (or the last day of a shorter month)"
		default:
			return "the " + humanize.Ordinal(day)
		}
	}
	var numbers []int
	var days []string
	position := append(rule.Bysetpos, 0)[0]
	for _, day := range rule.Byweekday {
		// The library counts from Monday, and Go from Sunday.
		numbers, days = append(numbers, day.Day()), append(days, time.Weekday((day.Day()+1)%7).String())
		if day.N() != 0 {
			position = day.N()
		}
	}
	slices.Sort(numbers)
	weekdays := slices.Equal(numbers, []int{0, 1, 2, 3, 4})
	switch {
	case position == 0 && weekdays:
		return "weekdays"
	case position == 0:
		return english.WordSeries(days, "and")
	case weekdays:
		days = []string{"weekday"}
	case len(days) == 7:
		days = []string{"day"}
	}
	return "the " + ordinal(position) + " " + english.WordSeries(days, "or")
}

// ordinal counts from the end if n is negative.
func ordinal(n int) string {
	switch {
	case n == -1:
		return "last"
	case n < 0:
		return humanize.Ordinal(-n) + " last"
	case 1 <= n && n <= 4:
		return [...]string{"first", "second", "third", "fourth"}[n-1]
	}
	return humanize.Ordinal(n)
}
