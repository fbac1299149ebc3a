// Package human reads times and ages as people say them, and writes sizes,
// counts and times for people to read.
package human

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	day        = 24 * time.Hour
	longestAge = 290 * 365 * day
)

var (
	agePart = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)\s*`)
	units   = map[string]time.Duration{
		"ms": time.Millisecond,
		"s":  time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hour": time.Hour,
		"d": day, "day": day,
		"w": 7 * day, "week": 7 * day,
		"mo": 30 * day, "month": 30 * day,
		"y": 365 * day, "year": 365 * day,
	}
	slashedDate = regexp.MustCompile(`^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d{2})\b`)
)

// Age is a length of time such as 90m, 36h, 7d, 2w, 6mo or 1y, as a flag or a setting.
type Age time.Duration

// ParseAge reads one or more numbers, each with a unit.
func ParseAge(text string) (time.Duration, error) {
	terms, ok := ageTerms(text)
	if !ok {
		return 0, fmt.Errorf("%q is not a length of time: write a number and a unit, as in 90min, 36h, 7d, 2w, 6mo or 1y", text)
	}
	total := sumOf(terms)
	if total >= math.MaxInt64 {
		return 0, fmt.Errorf("%q is longer than 290 years, which is the limit", text)
	}
	return time.Duration(total), nil
}

// ageTerm is one number of an age, with its unit as written and as read.
type ageTerm struct {
	count float64
	word  string
	unit  time.Duration
}

func ageTerms(text string) (terms []ageTerm, ok bool) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "0" {
		return nil, true
	}
	for rest != "" {
		part := agePart.FindStringSubmatch(rest)
		if part == nil {
			return nil, false
		}
		unit := cmp.Or(units[part[2]], units[strings.TrimSuffix(part[2], "s")])
		if unit == 0 {
			return nil, false
		}
		count, _ := strconv.ParseFloat(part[1], 64) // The pattern admits only numbers.
		terms, rest = append(terms, ageTerm{count, part[2], unit}), rest[len(part[0]):]
	}
	return terms, len(terms) > 0
}

// sumOf is in nanoseconds, of which there may be more than a Duration holds.
func sumOf(terms []ageTerm) (total float64) {
	for _, term := range terms {
		total += term.count * float64(term.unit)
	}
	return total
}

// Set implements pflag.Value.
func (a *Age) Set(text string) error {
	d, err := ParseAge(text)
	*a = Age(d)
	return err
}

// Type implements pflag.Value.
func (*Age) Type() string { return "AGE" }

// UnmarshalText reads a setting.
func (a *Age) UnmarshalText(text []byte) error { return a.Set(string(text)) }

func (a Age) String() string {
	switch d := time.Duration(a); {
	case d == 0:
		return "0"
	case d%units["y"] == 0:
		return fmt.Sprintf("%dy", d/units["y"])
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	default:
		return d.String()
	}
}

// Span is the stretch of time that someone named: a day, a minute or a second.
// Last is its last instant.
type Span struct{ First, Last time.Time }

// ParseTime reads a date, a date and time, RFC 3339, "now", "today",
// "yesterday" or an age. Without a zone of its own, it is in that of now.
func ParseTime(text string, now time.Time) (Span, error) {
	text = strings.Join(strings.Fields(text), " ")
	word, clock, _ := strings.Cut(strings.ToLower(text), " ")
	switch word {
	case "now":
		if clock == "" {
			return Span{now, now}, nil
		}
	case "today":
		text = strings.TrimSpace(now.Format(time.DateOnly) + " " + clock)
	case "yesterday":
		text = strings.TrimSpace(now.AddDate(0, 0, -1).Format(time.DateOnly) + " " + clock)
	}
	if span, ok := parseDate(strings.ToUpper(text), now.Location()); ok {
		return span, nil
	}
	if age, err := ParseAge(strings.TrimSuffix(strings.ToLower(text), " ago")); err == nil {
		return Span{now.Add(-age), now.Add(-age)}, nil
	}
	if parts := slashedDate.FindStringSubmatch(text); parts != nil {
		return Span{}, ambiguous(parts)
	}
	return Span{}, fmt.Errorf("%q is not a time: write 2026-03-14, '2026-03-14 09:30', 2026-03-14T09:30:00Z, yesterday or 3d", text)
}

func parseDate(text string, zone *time.Location) (Span, bool) {
	if t, err := time.ParseInLocation("2006-1-2", strings.ReplaceAll(text, "/", "-"), zone); err == nil {
		return Span{t, t.AddDate(0, 0, 1).Add(-1)}, true
	}
	text = strings.Replace(text, " ", "T", 1)
	for layout, length := range map[string]time.Duration{"2006-1-2T15:04": time.Minute, "2006-1-2T15:04:05": time.Second} {
		for _, suffix := range []string{"", "Z07:00", " Z07:00", " -0700", " UTC"} {
			in := zone
			if suffix == " UTC" {
				in = time.UTC
			}
			if t, err := time.ParseInLocation(layout+suffix, text, in); err == nil {
				if t.Nanosecond() != 0 {
					length = 1
				}
				return Span{t, t.Add(length - 1)}, true
			}
		}
	}
	return Span{}, false
}

func ambiguous(parts []string) error {
	year := parts[3]
	if len(year) == 2 {
		year = "20" + year
	}
	var readings []string
	for _, order := range [][2]string{{parts[2], parts[1]}, {parts[1], parts[2]}} {
		if t, err := time.Parse("2006-1-2", year+"-"+order[0]+"-"+order[1]); err == nil {
			readings = append(readings, t.Format("2006-01-02 for 2 January"))
		}
	}
	if len(readings) == 0 {
		return errors.New(parts[0] + " is not a date: write year-month-day, as in 2026-03-14")
	}
	return fmt.Errorf("%s is ambiguous, since day and month come in either order: write %s",
		parts[0], strings.Join(slices.Compact(readings), ", or "))
}
