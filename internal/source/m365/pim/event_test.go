package pim_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// served returns a contact or an event as Graph may serve it.
func served(name string) string { return string(must(os.ReadFile("testdata/" + name + ".json"))) }

// exportOf converts an event that Graph has served.
func exportOf(t *testing.T, event string) string {
	t.Helper()
	stored := source.Stored{Entry: backup.Entry{Name: "e.json", Info: backup.Info{Event: new(backup.EventInfo)}}}
	stored.Open = func(context.Context) (io.ReadSeekCloser, error) {
		return unclosed{bytes.NewReader([]byte(`{"event":{"id":"1",` + event[1:] + "}"))}, nil
	}
	converted, missing, err := convert.Item(t.Context(), stored)
	if err != nil || missing != nil {
		t.Fatal(err, missing)
	}
	content := must(converted.Open(t.Context()))
	defer content.Close()
	return string(must(io.ReadAll(content)))
}

type unclosed struct{ io.ReadSeeker }

func (unclosed) Close() error { return nil }

func spanning(start, end, zone string, allDay bool) string {
	return fmt.Sprintf(`{"start":{"dateTime":%q,"timeZone":"UTC"},"end":{"dateTime":%q,"timeZone":"UTC"},"originalStartTimeZone":%q,"isAllDay":%t}`, start, end, zone, allDay)
}

func TestAnOddEventIsStoredExportedAndRestored(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		fields             string
		exported, restored []string
		note               string
	}{
		"the year 1 with a Z": {served("time-ends-in-z"), []string{"DTSTART:00010101T000000Z"}, []string{"Start:0001-01-01 00:00:00 +0000"}, ""},
		"the year 1 in the west": {spanning("0001-01-01T00:00:00.0000000", "0001-01-01T00:00:00.0000000", "Pacific Standard Time", false),
			[]string{"DTSTART:00010101T000000Z"}, []string{"Start:0001-01-01 00:00:00 +0000"}, ""},
		"the year 9999 in the east": {spanning("2026-03-02T09:00:00Z", "9999-12-31T23:59:59.9999999Z", "Tokyo Standard Time", false),
			[]string{"DTEND:99991231T235959Z"}, []string{"End:9999-12-31 23:59:59 +0000"}, ""},
		"all day until the year 9999": {spanning("2026-03-02T00:00:00", "9999-12-31T23:59:59", "Tokyo Standard Time", true),
			[]string{"DTEND;VALUE=DATE:99991231"}, []string{"End:9999-12-31 00:00:00"}, ""},
		"a time with an offset": {spanning("2026-03-02T09:00:00+02:00", "2026-03-02T10:00:00+02:00", "UTC", false),
			[]string{"DTSTART:20260302T070000Z"}, []string{"Start:2026-03-02 07:00:00 +0000"}, ""},
		"a creation time without a zone": {`{"createdDateTime":"0001-01-01T00:00:00"}`, []string{"SUMMARY:odd"}, []string{"Subject:odd"}, ""},
		"a cancelled meeting": {served("cancelled-meeting"), []string{"STATUS:CANCELLED"},
			[]string{"This meeting was cancelled.", "ShowAs:free", "Reminder:false"}, "the meeting was cancelled"},
		"an online meeting": {served("join-link"),
			[]string{`DESCRIPTION:Read the budget for March <https://files.example.test/a1> first.\n\nJoin online: https://meet.example.test/j/1`},
			[]string{"Join online: https://meet.example.test/j/1"}, "the link to join"},
		"a link to join that is markup": {`{"onlineMeeting":{"joinUrl":"https://a.test/<b>\r\nEND:VEVENT"},"body":{"contentType":"html","content":""}}`,
			[]string{"CONFERENCE;VALUE=URI:https://a.test/<b>END:VEVENT"}, []string{"&lt;b&gt;"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.mb.Calendar().Add(hourAt("odd", horizon)).Override(test.fields)
			w.completeBackup()
			holds(t, fmt.Sprintf("%s", w.export()), test.exported...)
			other := w.emptyMailbox()
			other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{RewritesContent: true})
			report := w.restore(other, inPlace)
			w.wantReport(report, counts{created: 1})
			holds(t, report.Warnings, test.note)
			holds(t, other.Mailbox().Calendar().Items()[0].Event(), test.restored...)
			w.wantReport(w.restore(other, update), counts{skipped: 1})
		})
	}
}

func TestAnExceptionWithoutAnOccurrenceIDLandsOnItsDay(t *testing.T) {
	t.Parallel()
	holds(t, exportOf(t, served("all-day-exception")), "RECURRENCE-ID;VALUE=DATE:20260304")
	w := newWorld(t)
	w.mb.SetPIMQuirks(exchange.PIMQuirks{NoOccurrenceIDs: true})
	addStandup(w.mb.Calendar())
	for _, zone := range []string{"Tokyo Standard Time", "Line Islands Standard Time", "Pacific Standard Time", "UTC"} {
		days := times(5)
		days.RecurrenceTimeZone = &zone
		start := at("UTC", "2026-03-02 00:00")
		e := graphtest.Event{Subject: zone, AllDay: true, Start: start, End: start.Add(24 * time.Hour)}
		w.mb.Calendar().Add(repeating(e, "UTC", graphtest.RecurrencePattern{Type: "daily"}, days)).
			EditOccurrence("2026-03-04", func(e *graphtest.Event) { e.Subject += ", changed" })
	}
	w.completeBackup()
	same(t, w.exportedAgenda("events/Calendar/"), agenda(w.mb.Calendar(), briefly))
	other := w.emptyMailbox()
	w.wantReport(w.restore(other, inPlace), counts{created: 5})
	same(t, agenda(other.Mailbox().Calendar(), inFull), agenda(w.mb.Calendar(), inFull))
}

func TestEveryFileDefinesAZoneAlike(t *testing.T) {
	t.Parallel()
	definition := regexp.MustCompile(`(?s)BEGIN:VTIMEZONE.*END:VTIMEZONE`)
	early, late := exportOf(t, served("same-zone-2022")), exportOf(t, served("same-zone-2026"))
	if definition.FindString(early) != definition.FindString(late) {
		t.Errorf("the zones differ:\n%s\n%s", early, late)
	}
	holds(t, early, "BYMONTH=3;BYDAY=2SU\r\n", "BYMONTH=11;BYDAY=1SU\r\n", "DTSTART;TZID=America/New_York:20220701T090000")
}

func TestAnUnreadableAttachmentDoesNotCostTheEvent(t *testing.T) {
	t.Parallel()
	for _, code := range []string{"ErrorCannotOpenFileAttachment", "ErrorContentConversionFailed"} {
		w := newWorld(t)
		e := hourAt("two files", horizon)
		e.Attachments = []graphtest.Attachment{{Name: "bad.bin", Generated: 10, Unreadable: code}, {Name: "good.bin", Generated: 10}}
		item := w.mb.Calendar().Add(e)
		holds(t, w.completeBackup().Warnings, "bad.bin", code)
		holds(t, w.restore(w.user, aside).Errors, "bad.bin")
		if got := w.mb.Calendars()[1].Items()[0].Event().Attachments; len(got) != 1 || got[0].Name != "good.bin" {
			t.Errorf("the attachments are %v", got)
		}
		// The live event, which has the attachment, does not give way to that.
		item.Edit(func(e *graphtest.Event) { e.Subject = "edited" })
		holds(t, w.restore(w.user, update).Errors, "not replaced", "poorer")
		if items := w.mb.Calendar().Items(); len(items) != 1 || items[0] != item {
			t.Errorf("the calendar has %v", items)
		}
	}
}

func TestAnUnreadableBodyOrListOfAttachmentsDoesNotCostTheEvent(t *testing.T) {
	t.Parallel()
	for lacks, match := range map[string]func(*graphtest.Request) bool{
		"lacks the event's text": func(r *graphtest.Request) bool { return strings.Contains(r.Query.Get("$select"), "body") },
		"(all attachments)":      func(r *graphtest.Request) bool { return strings.HasSuffix(r.Path, "/attachments") },
	} {
		w := newWorld(t)
		w.mb.Calendar().Add(hourAt("odd", horizon))
		fault := w.tenant.Inject(graphtest.Rule{Match: match, Fault: graphtest.Fault{Status: 500, Code: "ErrorContentConversionFailed"}})
		holds(t, w.completeBackup().Warnings, lacks)
		fault.Remove()
		holds(t, w.restore(w.user, aside).Errors, lacks)
		same(t, agenda(w.mb.Calendars()[1], briefly), agenda(w.mb.Calendar(), briefly))
	}
}

func TestAReadOnlyCalendarIsSkippedWithOneNote(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	birthdays := w.mb.AddReadOnlyCalendar("Birthdays")
	for i := range 3 {
		birthdays.Add(hourAt(fmt.Sprint("birthday ", i), horizon))
	}
	w.completeBackup()
	other := w.emptyMailbox()
	other.Mailbox().AddReadOnlyCalendar("Birthdays")
	birthdays.Items()[0].Delete()
	for _, to := range []*graphtest.User{w.user, other} {
		report := w.restore(to, update)
		w.wantReport(report, counts{skipped: 3})
		if len(report.Warnings) != 1 || report.Warnings[0].Path != "events/Birthdays" || to.Mailbox().Stats().Writes != 0 {
			t.Errorf("the warnings are %v", report.Warnings)
		}
	}
	w.wantReport(w.restore(w.user, aside), counts{created: 3})
}

func TestACloudThatLacksNewerFieldsStillGivesWholeSeries(t *testing.T) {
	t.Parallel()
	for _, unknown := range []string{"occurrenceId,hideAttendees", "cancelledOccurrences", "exceptionOccurrences,cancelledOccurrences,occurrenceId"} {
		t.Run(unknown, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.mb.SetQuirks(graphtest.MailboxQuirks{UnknownFields: unknown, ExceptionsKeepKey: true})
			series := addStandup(w.mb.Calendar())
			series.CancelOccurrence("2025-04-21")
			series.EditOccurrence("2025-03-17", shift(-72*time.Hour))
			addPatterns(w.mb.Calendar())
			if b := w.completeBackup(); len(b.Warnings) > 0 {
				t.Errorf("the warnings are %v", b.Warnings)
			}
			if b := w.completeBackup(); b.Stats.Downloaded != 0 {
				t.Errorf("an idle run fetched %d events", b.Stats.Downloaded)
			}
			series.CancelOccurrence("2025-03-24")
			w.completeBackup()
			w.wantReport(w.restore(w.user, aside), counts{created: int64(len(w.mb.Calendar().Items()))})
			same(t, agenda(w.mb.Calendars()[1], inFull), agenda(w.mb.Calendar(), inFull))
		})
	}
}

func TestASeriesWhoseOccurrencesAreUnknownMakesTheBackupPartial(t *testing.T) {
	t.Parallel()
	for cause, spoil := range map[string]func(*world, *graphtest.EventItem){
		"ErrorInvalidRequest": func(w *world, _ *graphtest.EventItem) {
			w.tenant.Inject(graphtest.Rule{Fault: graphtest.Fault{Status: 400, Code: "ErrorInvalidRequest"},
				Match: func(r *graphtest.Request) bool { return strings.HasSuffix(r.Path, "/instances") }})
		},
		"does not fit": func(_ *world, series *graphtest.EventItem) {
			series.Override(`{"recurrence":{"pattern":{"type":"daily","interval":2},"range":{"type":"noEnd","startDate":"2025-03-17"}}}`)
		},
	} {
		w := newWorld(t)
		w.mb.SetQuirks(graphtest.MailboxQuirks{UnknownFields: "exceptionOccurrences,cancelledOccurrences"})
		spoil(w, addStandup(w.mb.Calendar()))
		b := w.backup()
		holds(t, b.Errors, "changed and cancelled occurrences", cause)
		if b.Status != backup.Partial {
			t.Errorf("the backup is %s", b.Status)
		}
	}
}

func TestAFullRunFetchesWhatAnEventLacked(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addStandup(w.mb.Calendar())
	w.mb.Calendar().Add(hourAt("whole", horizon))
	fault := w.tenant.Inject(graphtest.Rule{Fault: graphtest.Fault{Status: 500, Code: "ErrorCannotOpenFileAttachment"},
		Match: func(r *graphtest.Request) bool { return strings.HasSuffix(r.Path, "/$value") }})
	holds(t, w.completeBackup().Warnings, "agenda.txt")
	fault.Remove()
	w.series.Options.Full = true
	if b := w.completeBackup(); b.Stats.Downloaded != 1 {
		t.Errorf("%d events were fetched", b.Stats.Downloaded)
	}
	w.wantReport(w.restore(w.user, aside), counts{created: 2})
}
