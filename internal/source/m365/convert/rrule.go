package convert

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

var (
	frequencies = map[string]string{"daily": "DAILY", "weekly": "WEEKLY", "absoluteMonthly": "MONTHLY",
		"relativeMonthly": "MONTHLY", "absoluteYearly": "YEARLY", "relativeYearly": "YEARLY"}
	weekdayCodes = map[string]string{"monday": "MO", "tuesday": "TU", "wednesday": "WE", "thursday": "TH",
		"friday": "FR", "saturday": "SA", "sunday": "SU"}
	weekIndexes = map[string]int{"second": 2, "third": 3, "fourth": 4, "last": -1}
)

// recurrenceRule returns the RRULE that gives the dates which Exchange shows.
func recurrenceRule(r *record.Recurrence, z record.Zone, allDay bool) (string, error) {
	p := r.Pattern
	frequency, known := frequencies[p.Type]
	if !known {
		return "", fmt.Errorf("the series repeats by the unknown pattern %q", p.Type)
	}
	var days []string
	for _, name := range p.DaysOfWeek {
		if weekdayCodes[name] == "" {
			return "", fmt.Errorf("the series repeats on the unknown day %q", name)
		}
		days = append(days, weekdayCodes[name])
	}
	rule := fmt.Sprintf("FREQ=%s;INTERVAL=%d", frequency, max(p.Interval, 1))
	if frequency == "YEARLY" {
		rule += fmt.Sprintf(";BYMONTH=%d", p.Month)
	}
	index := cmp.Or(weekIndexes[p.Index], 1)
	switch {
	case p.Type == "daily":
	case p.Type == "weekly":
		rule += ";BYDAY=" + strings.Join(days, ",") + ";WKST=" + cmp.Or(weekdayCodes[p.FirstDayOfWeek], "SU")
	case strings.HasPrefix(p.Type, "relative") && len(days) == 1:
		rule += fmt.Sprintf(";BYDAY=%d%s", index, days[0])
	case strings.HasPrefix(p.Type, "relative"):
		rule += fmt.Sprintf(";BYDAY=%s;BYSETPOS=%d", strings.Join(days, ","), index)
	// In a month that is too short Exchange takes the last day, where
	// iCalendar would skip the month.
	case p.DayOfMonth >= 31 || frequency == "YEARLY" && p.Month == 2 && p.DayOfMonth > 28:
		rule += ";BYMONTHDAY=-1"
	case p.DayOfMonth > 28 && frequency == "MONTHLY":
		rule += ";BYMONTHDAY=" + numberList(28, int(p.DayOfMonth)) + ";BYSETPOS=-1"
	default:
		rule += fmt.Sprintf(";BYMONTHDAY=%d", p.DayOfMonth)
	}

	switch r.Range.Type {
	case "numbered":
		rule += fmt.Sprintf(";COUNT=%d", r.Range.NumberOfOccurrences)
	case "endDate":
		last, err := time.ParseInLocation(record.WallClock, r.Range.EndDate+"T23:59:59", z.Location)
		if err != nil {
			return "", fmt.Errorf("the series ends on the unreadable date %q", r.Range.EndDate)
		}
		if record.IsNever(last) {
			return rule, nil
		}
		if allDay {
			return rule + ";UNTIL=" + last.Format(icalDate), nil
		}
		rule += ";UNTIL=" + last.UTC().Format(icalUTC)
	}
	return rule, nil
}

func numberList(first, last int) string {
	var list []string
	for n := first; n <= last; n++ {
		list = append(list, strconv.Itoa(n))
	}
	return strings.Join(list, ",")
}
