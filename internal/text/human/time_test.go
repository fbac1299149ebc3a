package human

import (
	"strings"
	"testing"
	"time"
)

var now = time.Date(2026, 3, 20, 10, 0, 0, 0, time.FixedZone("CET", 3600))

func TestParseTime(t *testing.T) {
	for text, want := range map[string][2]string{
		"2026-03-14":                       {"2026-03-13T23:00:00", "2026-03-14T22:59:59"},
		" 2026/3/14 ":                      {"2026-03-13T23:00:00", "2026-03-14T22:59:59"},
		"2026-03-14 09:30":                 {"2026-03-14T08:30:00", "2026-03-14T08:30:59"},
		"2026-03-14  9:30:05":              {"2026-03-14T08:30:05", "2026-03-14T08:30:05"},
		"2026-03-14t09:30:00z":             {"2026-03-14T09:30:00", "2026-03-14T09:30:00"},
		"2026-03-14T09:30:00-05:00":        {"2026-03-14T14:30:00", "2026-03-14T14:30:00"},
		"2026-03-14 09:30 UTC":             {"2026-03-14T09:30:00", "2026-03-14T09:30:59"},
		"Yesterday":                        {"2026-03-18T23:00:00", "2026-03-19T22:59:59"},
		"yesterday 18:00":                  {"2026-03-19T17:00:00", "2026-03-19T17:00:59"},
		"tuesday":                          {"2026-03-16T23:00:00", "2026-03-17T22:59:59"},
		"Friday":                           {"2026-03-19T23:00:00", "2026-03-20T22:59:59"},
		"last friday":                      {"2026-03-12T23:00:00", "2026-03-13T22:59:59"},
		"last Tue at 5pm":                  {"2026-03-17T16:00:00", "2026-03-17T16:00:59"},
		"14 Mar 2026":                      {"2026-03-13T23:00:00", "2026-03-14T22:59:59"},
		"March 14th, 2026 12:30 am":        {"2026-03-13T23:30:00", "2026-03-13T23:30:59"},
		"Sat, 14 Mar 2026 09:30:00 +0200":  {"2026-03-14T07:30:00", "2026-03-14T07:30:00"},
		"22 december":                      {"2025-12-21T23:00:00", "2025-12-22T22:59:59"},
		"14.03.2026 9:30":                  {"2026-03-14T08:30:00", "2026-03-14T08:30:59"},
		"14/3/2026":                        {"2026-03-13T23:00:00", "2026-03-14T22:59:59"},
		"3/14/2026":                        {"2026-03-13T23:00:00", "2026-03-14T22:59:59"},
		"03/03/2026":                       {"2026-03-02T23:00:00", "2026-03-03T22:59:59"},
		"09:30":                            {"2026-03-20T08:30:00", "2026-03-20T08:30:59"},
		"18:00":                            {"2026-03-19T17:00:00", "2026-03-19T17:00:59"},
		"2026-03-14 09:30:00 JST (+09:00)": {"2026-03-14T00:30:00", "2026-03-14T00:30:00"},
		"3d":                               {"2026-03-17T09:00:00", "2026-03-17T09:00:00"},
		"2 weeks ago":                      {"2026-03-06T09:00:00", "2026-03-06T09:00:00"},
		"1h30m":                            {"2026-03-20T07:30:00", "2026-03-20T07:30:00"},
	} {
		span, err := ParseTime(text, now)
		const layout = "2006-01-02T15:04:05"
		if got := [2]string{span.First.UTC().Format(layout), span.Last.UTC().Format(layout)}; err != nil || got != want {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
}

func TestParseTimeNamesTheProblem(t *testing.T) {
	for text, want := range map[string]string{
		"03/04/2026":      "2026-04-03 for 3 April, or 2026-03-04 for 4 March",
		"14.03.26":        "write 2026-03-14 for 14 March",
		"2026-02-30":      "is not a time",
		"31.02.2026":      "is not a date",
		"mon 14 mar 2026": "is a Saturday",
		"tuesday 13pm":    "is not a time",
		"25:00":           "is not a time",
		"next tuesday":    "is not a time",
		"-3d":             "is not a time",
		"3":               "is not a time",
		"":                "is not a time",
	} {
		if _, err := ParseTime(text, now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzAgesReadBackAsPrinted(f *testing.F) {
	for _, seed := range []string{"7d", "36h", "1h30m", "2 weeks", "6mo", "1.5y", "250ms", "999y"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		age, err := ParseAge(text)
		if age < 0 {
			t.Fatalf("%q is negative", text)
		}
		age = age.Truncate(time.Minute)
		if err == nil && age < 100*day {
			if again, err := ParseAge(Age(age).String()); err != nil || again != age {
				t.Fatalf("%q is %v, which prints as %s and reads as %v, %v", text, age, Age(age), again, err)
			}
		}
	})
}
