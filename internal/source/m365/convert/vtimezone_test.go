package convert

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/emersion/go-ical"
	"github.com/teambition/rrule-go"
	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

func parseCalendar(t *testing.T, write func(*lineWriter)) (*ical.Calendar, string) {
	var b bytes.Buffer
	l := newLineWriter(&b)
	l.raw("BEGIN", "VCALENDAR")
	write(l)
	l.raw("END", "VCALENDAR")
	if err := l.flush(); err != nil {
		t.Fatal(err)
	}
	text := b.String()
	calendar, err := ical.NewDecoder(&b).Decode()
	if err != nil {
		t.Fatal(err)
	}
	return calendar, text
}

type onset struct {
	at     time.Time
	offset int
}

// onsets expands a VTIMEZONE with a rule library that is not ours.
func onsets(t *testing.T, zone *ical.Component, until time.Time) (all []onset) {
	t.Helper()
	for _, o := range zone.Children {
		first, err := time.Parse(icalLocal+"-0700", o.Props.Get("DTSTART").Value+o.Props.Get("TZOFFSETFROM").Value)
		if err != nil {
			t.Fatal(err)
		}
		to, err := time.Parse("-0700", o.Props.Get("TZOFFSETTO").Value)
		if err != nil {
			t.Fatal(err)
		}
		_, from := first.Zone()
		times := []time.Time{first}
		if option, err := o.Props.RecurrenceRule(); err != nil {
			t.Fatal(err)
		} else if option != nil {
			option.Dtstart = first.In(time.FixedZone("", from))
			rule, err := rrule.NewRRule(*option)
			if err != nil {
				t.Fatal(err)
			}
			times = rule.Between(first, until, true)
		}
		_, offset := to.Zone()
		for _, at := range times {
			all = append(all, onset{at, offset})
		}
	}
	slices.SortFunc(all, func(a, b onset) int { return a.at.Compare(b.at) })
	return all
}

func TestEveryWindowsZoneIsWrittenWithItsTrueOffsets(t *testing.T) {
	for _, year := range []int{1995, 2001} {
		checkOffsetsFrom(t, time.Date(year, 1, 2, 0, 0, 0, 0, time.UTC))
	}
}

func checkOffsetsFrom(t *testing.T, start time.Time) {
	until := time.Date(ruleHorizon, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, name := range record.WindowsZones() {
		z, known := record.FindZone(name)
		if !known {
			t.Fatalf("%s is not in the zone data", name)
		}
		calendar, _ := parseCalendar(t, func(l *lineWriter) { writeTimeZone(l, z.Location, min(start.Year()-1, record.FirstRuleYear)) })
		changes := onsets(t, calendar.Children[0], until)
		var samples []time.Time
		for at := start; at.Before(until); at = at.Add(11 * 24 * time.Hour) {
			samples = append(samples, at)
		}
		for _, c := range changes {
			if c.at.After(start) && c.at.Before(until) {
				samples = append(samples, c.at.Add(-time.Second), c.at)
			}
		}
		for _, at := range samples {
			i, _ := slices.BinarySearchFunc(changes, at.Add(time.Millisecond), func(c onset, t time.Time) int { return c.at.Compare(t) })
			if _, want := at.In(z.Location).Zone(); i == 0 || changes[i-1].offset != want {
				t.Fatalf("%s: the offset at %s is not %d", name, at, want)
			}
		}
	}
}

func TestARuleStillInForceHasNoEnd(t *testing.T) {
	z, _ := record.FindZone("W. Europe Standard Time")
	_, text := parseCalendar(t, func(l *lineWriter) {
		writeTimeZone(l, z.Location, record.FirstRuleYear)
	})
	for _, month := range []int{3, 10} {
		if want := fmt.Sprintf("RRULE:FREQ=YEARLY;BYMONTH=%d;BYDAY=-1SU\r\n", month); strings.Count(text, want) != 1 {
			t.Errorf("want one %q in:\n%s", want, text)
		}
	}
}

func TestAnyTextStaysOneProperty(t *testing.T) {
	pieces := []string{"a", " ", "é", "会", "🙂", ",", ";", ":", `\`, `\n`, `"`, "\n", "\nEND:VCALENDAR\n", strings.Repeat("x", 70)}
	for seed := range 300 {
		value := "v" + strings.Join(rapid.SliceOf(rapid.SampledFrom(pieces)).Example(seed), "")
		calendar, text := parseCalendar(t, func(l *lineWriter) { l.text("SUMMARY"+parameter("X-NAME", value), value) })
		if got, err := calendar.Props.Get("SUMMARY").TextList(); err != nil || len(calendar.Props) != 1 || !slices.Equal(got, []string{value}) {
			t.Fatalf("%q came back as %q (%v)", value, got, err)
		}
		for line := range strings.SplitSeq(text, "\r\n") {
			if len(line) > maxLine || !utf8.ValidString(line) || strings.ContainsAny(line, "\r\n") {
				t.Fatalf("badly folded line %q", line)
			}
		}
	}
}
