package record

import (
	"encoding/json"
	"time"
)

// Time is a timestamp from Graph, which does not always keep to its own format. Reading
// one never fails, since no backup should stop at it.
type Time struct {
	time.Time
	// Unreadable says that there was a value, and that it is no time.
	Unreadable bool
}

// dayMark is the time of day, in UTC, at which Exchange keeps a date such as a birthday.
const dayMark = 11*time.Hour + 59*time.Minute

// ParseTime reads a timestamp with or without a zone, or a date.
func ParseTime(text string) Time {
	for _, layout := range []string{time.RFC3339, WallClock} {
		if t, err := time.Parse(layout, text); err == nil {
			return Time{Time: t}
		}
	}
	if t, err := time.Parse(time.DateOnly, text); err == nil {
		return Time{Time: t.Add(dayMark)}
	}
	return Time{Unreadable: text != ""}
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		text = string(data)
	}
	*t = ParseTime(text)
	return nil
}

// Day returns the date that a birthday or an anniversary stands for, or "" if there is
// none. Exchange keeps it as 11:59 UTC on that day, or as the writer's midnight, which
// east of Greenwich is the evening before in UTC.
func (t Time) Day() string {
	day := t.UTC()
	if day.Year() <= 1 || day.Year() >= noneYear {
		return ""
	}
	if day.Hour() > 12 {
		day = day.Add(12 * time.Hour)
	}
	return day.Format(time.DateOnly)
}

// noneYear is the year from which on Outlook's dates mean "none" or "never".
const noneYear = 4500

// IsNever reports whether a time is so late that it stands for "never".
func IsNever(t time.Time) bool { return t.Year() >= noneYear }

// IsMidnight reports whether t is the start of a day in its location.
func IsMidnight(t time.Time) bool {
	hour, minute, second := t.Clock()
	return hour+minute+second == 0
}
