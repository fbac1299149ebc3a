package ui

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"
)

func TestTextsAreReadInTheirEncoding(t *testing.T) {
	long := strings.Repeat("a", maxPreviewText-1)
	for _, c := range []struct{ name, stored, text, guessed string }{
		{"UTF-8", "Größe", "Größe", ""},
		{"UTF-8 with a stray byte", "Größe \xff", "Größe \ufffd", ""},
		{"UTF-8 that is cut inside a letter", long + "\xc3", long, ""},
		{"Windows-1252", "\xc4\xd6\xdc \x80", "ÄÖÜ €", "Windows-1252"},
		{"Windows-1252 with one accent at its end", "caf\xe9", "café", "Windows-1252"},
		{"marked UTF-16", "\xff\xfeG\x00\xf6\x00", "Gö", ""},
		{"unmarked UTF-16", "G\x00r\x00\xf6\x00", "Grö", "UTF-16"},
		{"binary with zeros", "PK\x03\x04\x00\x00", "", ""},
		{"binary without zeros", "\x01\x9d\x02\xe3\x81\x07\xfa", "", ""},
	} {
		if text, guessed := asText([]byte(c.stored), len(c.stored) == maxPreviewText); text != c.text || guessed != c.guessed {
			t.Errorf("%s: got %.40q as %q", c.name, text, guessed)
		}
	}
}

func TestRecurrenceRulesInWords(t *testing.T) {
	for rule, want := range map[string]string{
		"FREQ=DAILY;INTERVAL=1;COUNT=10":                           "Every day, 10 times",
		"FREQ=DAILY;INTERVAL=3;UNTIL=20260630":                     "Every 3 days, until 2026-06-30",
		"FREQ=WEEKLY;INTERVAL=1;BYDAY=SU;UNTIL=20260701T065959Z":   "Every week on Sunday, until 2026-06-30",
		"FREQ=WEEKLY;INTERVAL=1;BYDAY=MO,TU,WE,TH,FR;WKST=SU":      "Every week on weekdays",
		"FREQ=MONTHLY;INTERVAL=1;BYMONTHDAY=22":                    "Every month on the 22nd",
		"FREQ=MONTHLY;INTERVAL=1;BYMONTHDAY=-1":                    "Every month on the last day",
		"FREQ=MONTHLY;INTERVAL=1;BYMONTHDAY=28,29,30;BYSETPOS=-1":  "Every month on the 30th (or the last day of a shorter month)",
		"FREQ=MONTHLY;INTERVAL=3;BYDAY=2TU":                        "Every 3 months on the second Tuesday",
		"FREQ=MONTHLY;INTERVAL=1;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1": "Every month on the last weekday",
		"FREQ=MONTHLY;INTERVAL=1;BYDAY=SA,SU;BYSETPOS=1":           "Every month on the first Saturday or Sunday",
		"FREQ=YEARLY;INTERVAL=1;BYMONTH=3;BYMONTHDAY=14":           "Every year on the 14th of March",
		"FREQ=YEARLY;INTERVAL=1;BYMONTH=11;BYDAY=4TH":              "Every year on the fourth Thursday of November",
		"FREQ=SOMETIMES": "FREQ=SOMETIMES",
	} {
		if got := ruleInWords(rule, time.FixedZone("", -7*60*60)); got != want {
			t.Errorf("%s is %q, want %q", rule, got, want)
		}
	}
}

func TestAnEventWithALargeAttachmentHasACard(t *testing.T) {
	data := base64.StdEncoding.EncodeToString(make([]byte, maxCard))
	card, attached, err := eventCard(strings.NewReader("BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\n" +
		"ATTACH;ENCODING=BASE64;VALUE=BINARY;X-FILE\r\n NAME=\"a:b\":" + data[:7] + "\r\n " + data[7:] + "\r\n" +
		"LOCATION:Room\r\n  2\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"))
	if err != nil || len(card) != 1 || card[0].Value != "Room 2" || len(attached) != 1 || attached[0] != (attachedFile{"a:b", maxCard}) {
		t.Errorf("got %v and %v: %v", card, attached, err)
	}
}
