package pim_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var (
	inPlace = mail.RestoreOptions{Destination: "/"}
	aside   = mail.RestoreOptions{Destination: "Restored"}
)

func fill(mb *graphtest.Mailbox) (items int64) {
	mb.Contacts().Add(fullContact())
	suppliers := mb.Contacts().AddFolder("Suppliers/EU")
	suppliers.AddFolder("Empty")
	suppliers.Add(graphtest.Contact{Surname: "Twin"})
	suppliers.Add(graphtest.Contact{Surname: "Twin"})
	addStandup(mb.Calendar())
	e := hourAt("Review <&> 会議", horizon)
	e.Body, e.HTML, e.Location, e.Categories = `<html><body><img src="cid:logo"></body></html>`, true, "Room 1", []string{"Red"}
	e.ShowAs, e.Sensitivity, e.Importance, e.Reminder, e.ReminderMinutes = "oof", "private", "high", true, 45
	e.Attachments = []graphtest.Attachment{{Name: "logo.png", ContentID: "logo", Inline: true, Generated: 500}, {Name: "empty"}, {Name: "empty"}}
	mb.Calendar().Add(e)
	addPatterns(mb.AddCalendar("Patterns"))
	return int64(3 + 2 + len(mb.Calendars()[1].Items()))
}

func sameContent(t *testing.T, got, want *graphtest.Mailbox) {
	t.Helper()
	same(t, contactsIn(got.Contacts()), contactsIn(want.Contacts()))
	if len(got.Calendars()) != len(want.Calendars()) {
		t.Fatalf("got %d calendars, want %d", len(got.Calendars()), len(want.Calendars()))
	}
	for i, calendar := range want.Calendars() {
		same(t, agenda(got.Calendars()[i], inFull), agenda(calendar, inFull))
	}
}

func TestARestoreToAnotherMailboxBringsBackEverythingOnce(t *testing.T) {
	w := newWorld(t)
	items := fill(w.mb)
	w.backup()
	other := w.tenant.AddUser("user2@example.test")
	other.Mailbox().UseGerman()
	other.Mailbox().SetQuirks(graphtest.MailboxQuirks{SlowCreate: true, MaxPage: 3})
	other.Mailbox().AddSharedCalendar("Patterns", "user3@example.test")

	w.wantReport(w.restore(other, inPlace), counts{created: items})
	sameContent(t, other.Mailbox(), w.mb)
	if s := other.Mailbox().Stats(); s.Peak > 4 {
		t.Errorf("%d requests were open at once", s.Peak)
	}
	other.Mailbox().ResetStats()
	w.wantReport(w.restore(other, inPlace), counts{skipped: items})
	if writes := other.Mailbox().Stats().Writes; writes != 0 {
		t.Errorf("the second run wrote %d times", writes)
	}
}

func TestARestoreGoesIntoItsOwnFoldersAndADryRunNowhere(t *testing.T) {
	w := newWorld(t)
	items := fill(w.mb)
	contacts := contactsIn(w.mb.Contacts())
	w.backup()
	w.wantReport(w.restore(w.user, mail.RestoreOptions{Destination: "Restored", DryRun: true}), counts{created: items})
	w.wantReport(w.restore(w.user, mail.RestoreOptions{Destination: "/", Collisions: source.Copy, DryRun: true}), counts{copied: items})
	if writes := w.mb.Stats().Writes; writes != 0 {
		t.Fatalf("a dry run wrote %d times", writes)
	}
	w.wantReport(w.restore(w.user, aside), counts{created: items})
	w.wantReport(w.restore(w.user, aside), counts{skipped: items})

	same(t, contactsIn(w.mb.Contacts().Folders()[1]), contacts)
	byName := map[string][]string{}
	for _, calendar := range w.mb.Calendars() {
		byName[calendar.Name()] = agenda(calendar, inFull)
	}
	same(t, byName["Restored - Calendar"], byName["Calendar"])
	same(t, byName["Restored - Patterns"], byName["Patterns"])
}

func TestWritesOfUnknownOutcomeMakeNoDuplicates(t *testing.T) {
	for name, fault := range map[string]graphtest.Fault{"carried out": {Status: 504, Applied: true}, "lost": {Status: 504}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			items := fill(w.mb)
			w.backup()
			other := w.tenant.AddUser("user2@example.test")
			other.Mailbox()
			// The first two writes to each address fail.
			var mu sync.Mutex
			seen := map[string]int{}
			w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
				mu.Lock()
				defer mu.Unlock()
				seen[r.Method+r.Path]++
				if r.Method != "GET" && r.User == other && seen[r.Method+r.Path] <= 2 {
					return &fault
				}
				return nil
			})
			w.wantReport(w.restore(other, inPlace), counts{created: items})
			sameContent(t, other.Mailbox(), w.mb)
		})
	}
}

func TestLargeAttachmentsComeBack(t *testing.T) {
	w := newWorld(t)
	e := hourAt("large", horizon)
	e.Attachments = []graphtest.Attachment{{Name: "just too large for one request", Generated: 3<<20 - 1}, {Name: "three parts", Generated: 7 << 20}}
	w.mb.Calendar().Add(e)
	w.backup()
	lost := w.tenant.Inject(graphtest.Rule{Kind: graphtest.KindAttachmentPart, Times: 2, Fault: graphtest.Fault{Status: 504, Applied: true}})
	w.wantReport(w.restore(w.user, aside), counts{created: 1})
	same(t, agenda(w.mb.Calendars()[1], inFull), agenda(w.mb.Calendar(), inFull))
	if lost.Hits() != 2 {
		t.Errorf("%d answers were lost, want 2", lost.Hits())
	}
}

func TestAttachedItemsBecomeFilesAndLinksAreReported(t *testing.T) {
	w := newWorld(t)
	e := hourAt("mixed", horizon)
	e.Attachments = []graphtest.Attachment{{Name: "Re: plan", Item: &graphtest.Mail{Subject: "Re: plan"}}, {Name: "budget.xlsx", Link: true}}
	w.mb.Calendar().Add(e)
	w.backup()
	report := w.restore(w.user, aside)
	if len(report.Errors) != 1 || !strings.Contains(report.Errors[0].Message, "budget.xlsx") {
		t.Errorf("the errors are %v", report.Errors)
	}
	got := w.mb.Calendars()[1].Items()[0].Event().Attachments
	if len(got) != 1 || got[0].Name != "Re: plan.eml" || hashOf(got[0].Open()) != hashOf(e.Attachments[0].Open()) {
		t.Errorf("the attachments are %v", got)
	}
}

func TestASecondRunFinishesAnEvent(t *testing.T) {
	w := newWorld(t)
	addStandup(w.mb.Calendar())
	w.backup()
	refusal := w.tenant.Inject(graphtest.Rule{Kind: graphtest.KindAttachment, Fault: graphtest.Fault{Status: 400},
		Match: func(r *graphtest.Request) bool { return r.Method == "POST" }})
	if report := w.restore(w.user, aside); len(report.Errors) == 0 {
		t.Error("the missing attachments were not reported")
	}
	refusal.Remove()
	w.wantReport(w.restore(w.user, aside), counts{created: 1})
	same(t, agenda(w.mb.Calendars()[1], inFull), agenda(w.mb.Calendar(), inFull))
}

func TestCollisions(t *testing.T) {
	for policy, want := range map[source.Collisions]struct {
		counts counts
		titles []string
	}{
		source.Skip:    {counts{skipped: 4}, []string{"changed", "untouched"}},
		source.Copy:    {counts{copied: 4}, []string{"changed", "original", "untouched", "untouched"}},
		source.Replace: {counts{replaced: 2, skipped: 2}, []string{"original", "untouched"}},
	} {
		t.Run(string(policy), func(t *testing.T) {
			w := newWorld(t)
			contact, event := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "original"}), w.mb.Calendar().Add(hourAt("original", horizon))
			w.mb.Contacts().Add(graphtest.Contact{DisplayName: "untouched"})
			w.mb.Calendar().Add(hourAt("untouched", horizon))
			before := contactsIn(w.mb.Contacts())
			w.backup()
			contact.Edit(func(c *graphtest.Contact) { *c = fullContact(); c.DisplayName = "changed" })
			event.Edit(func(e *graphtest.Event) { e.Subject = "changed" })

			w.wantReport(w.restore(w.user, mail.RestoreOptions{Destination: "/", Collisions: policy}), want.counts)
			same(t, agenda(w.mb.Calendar(), func(e graphtest.Event) string { return e.Subject }), want.titles)
			var names []string
			for _, item := range w.mb.Contacts().Items() {
				names = append(names, item.Contact().DisplayName)
			}
			same(t, slices.Sorted(slices.Values(names)), want.titles)
			if policy == source.Replace {
				same(t, contactsIn(w.mb.Contacts()), before)
			}
		})
	}
}

func TestARestoreSendsNothingToAttendees(t *testing.T) {
	w := newWorld(t)
	meeting := hourAt("meeting", horizon)
	meeting.Body, meeting.HTML, meeting.Attendees = "<html><body>Agenda</body></html>", true, []string{`"<b>User</b> Two" <user2@example.test>`}
	single, series := w.mb.Calendar().Add(meeting), addStandup(w.mb.Calendar())
	series.EditOccurrence("2025-04-14", func(e *graphtest.Event) { e.Attendees = []string{"user3@example.test"} })
	w.backup()
	single.Edit(shift(time.Hour))
	series.Edit(func(e *graphtest.Event) { e.Subject = "changed" })

	w.wantReport(w.restore(w.user, aside), counts{created: 2})
	w.wantReport(w.restore(w.user, mail.RestoreOptions{Destination: "Restored", Collisions: source.Replace}), counts{skipped: 2})
	report := w.restore(w.user, mail.RestoreOptions{Destination: "/", Collisions: source.Replace})
	if report.Replaced != 0 || len(report.Errors) != 2 || len(w.mb.Calendar().Items()) != 2 {
		t.Errorf("meetings should be left alone and reported, got %+v", report)
	}
	if sent := w.mb.Sent(); len(sent) > 0 {
		t.Errorf("sent %v", sent)
	}
	bodies := fmt.Sprint(agenda(w.mb.Calendars()[1], func(e graphtest.Event) string { return e.Body }))
	for _, want := range []string{"Attendees: &lt;b&gt;User&lt;/b&gt; Two &lt;user2@example.test&gt;</p></body>", "Attendees: user3@example.test"} {
		if !strings.Contains(bodies, want) {
			t.Errorf("%q is not in %s", want, bodies)
		}
	}
}

func TestAFlakyTenantChangesNoResult(t *testing.T) {
	w := newWorld(t)
	items := fill(w.mb)
	other := w.tenant.AddUser("user2@example.test")
	other.Mailbox()
	faults := w.tenant.Flaky(0.04, 1)
	w.backup()
	w.wantReport(w.restore(other, inPlace), counts{created: items})
	sameContent(t, other.Mailbox(), w.mb)
	if faults.Hits() == 0 {
		t.Error("nothing went wrong")
	}
}
