package pim_test

import (
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

func TestOnlyWhatDiffersIsReportedAndUpdated(t *testing.T) {
	t.Parallel()
	type items struct {
		contact        *graphtest.ContactItem
		single, series *graphtest.EventItem
	}
	for name, test := range map[string]struct {
		change  func(items)
		differs int64
	}{
		"saved again as they were": {func(i items) {
			i.contact.Edit(func(*graphtest.Contact) {})
			i.single.Edit(func(*graphtest.Event) {})
			i.series.Edit(func(*graphtest.Event) {})
		}, 0},
		"the end of long notes": {func(i items) { i.contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes += " More." }) }, 1},
		"a fax number":          {func(i items) { i.contact.SetProperty(businessFax, "0") }, 1},
		"a further phone":       {func(i items) { i.contact.SetProperty("String 0x3A1F", "0") }, 1},
		"the photo removed":     {func(i items) { i.contact.SetPhoto(nil) }, 1},
		"another photo":         {func(i items) { i.contact.SetPhoto([]byte("another")) }, 1},
		"the time":              {func(i items) { i.single.Edit(shift(time.Hour)) }, 1},
		"the address of a link": {func(i items) {
			i.single.Edit(func(e *graphtest.Event) { e.Body = `<a href="https://bad.test">Plan</a>` })
		}, 1},
		"a cancelled occurrence": {func(i items) { i.series.CancelOccurrence("2025-03-24") }, 1},
		"an exception":           {func(i items) { i.series.EditOccurrence("2025-04-07", func(e *graphtest.Event) { e.Location = "" }) }, 1},
		"an attachment's bytes": {func(i items) {
			i.series.Edit(func(e *graphtest.Event) {
				e.Attachments = []graphtest.Attachment{{Name: "agenda.txt", Data: []byte("locked!")}}
			})
		}, 1},
	} {
		for _, what := range []string{"the originals", "restored copies"} {
			t.Run(name+" of "+what, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t)
				w.mb.SetQuirks(graphtest.MailboxQuirks{ExceptionsKeepKey: true})
				addWholeContact(w.mb.Contacts(), "Whole")
				e := hourAt("single", horizon)
				e.Body, e.HTML = `<a href="https://example.test">Plan</a>`, true
				w.mb.AddCalendar("Singles").Add(e)
				addStandup(w.mb.Calendar())
				want := append(agenda(w.mb.Calendar(), inFull), agenda(w.mb.Calendars()[1], inFull)...)
				w.completeBackup()
				to := w.user
				if what == "restored copies" {
					to = w.emptyMailbox()
					w.wantReport(w.restore(to, inPlace), counts{created: 3})
				}
				mb := to.Mailbox()
				contact := mb.Contacts().Items()[0]
				test.change(items{contact, mb.Calendars()[1].Items()[0], mb.Calendar().Items()[0]})

				mb.ResetStats()
				for _, dryRun := range []bool{true, false} {
					report := w.restore(to, mail.RestoreOptions{Destination: "/", DryRun: dryRun})
					w.wantReport(report, counts{skipped: 3})
					if report.Differs != test.differs {
						t.Errorf("%q differ, want %d", report.Differing, test.differs)
					}
				}
				updated := counts{replaced: test.differs, skipped: 3 - test.differs}
				w.wantReport(w.restore(to, mail.RestoreOptions{Destination: "/", Collisions: source.Update, DryRun: true}), updated)
				if writes := mb.Stats().Writes; writes != 0 {
					t.Errorf("%d writes before the update", writes)
				}
				w.wantReport(w.restore(to, update), updated)
				w.wantReport(w.restore(to, mail.RestoreOptions{Destination: "/", Collisions: source.Replace}), counts{skipped: 3})
				wantWholeContact(t, contact)
				same(t, append(agenda(mb.Calendar(), inFull), agenda(mb.Calendars()[1], inFull)...), want)
			})
		}
	}
}

func TestWhatWasRestoredDoesNotDiffer(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	items := fill(w.mb)
	shortened := w.mb.Calendar().Add(repeating(hourAt("shortened", at("UTC", "2025-03-03 09:00")), "UTC", weekly("monday"), times(9)))
	shortened.CancelOccurrence("2025-04-21")
	shortened.Edit(func(e *graphtest.Event) {
		e.Recurrence = &graphtest.Recurrence{Pattern: weekly("monday"), Range: times(2)}
	})
	w.completeBackup()
	other := w.emptyMailbox()
	other.Mailbox().SetPIMQuirks(exchange.PIMQuirks{RewritesContent: true})
	w.wantReport(w.restore(other, update), counts{created: items + 1})
	w.wantReport(w.restore(other, update), counts{skipped: items + 1})
}

func TestARestoreInPlaceFollowsRenamedAndMovedFolders(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	folder, calendar := w.mb.Contacts().AddFolder("Suppliers"), w.mb.AddCalendar("Shifts")
	contact, event := folder.Add(graphtest.Contact{Surname: "One"}), calendar.Add(hourAt("early", horizon))
	w.completeBackup()
	contact.Delete()
	event.Delete()
	folder.Rename("Vendors")
	folder.MoveTo(w.mb.Contacts().AddFolder("Suppliers"))
	calendar.Rename("Rota")
	w.mb.AddCalendar("Shifts")

	report := w.restore(w.user, inPlace)
	w.wantReport(report, counts{created: 2})
	holds(t, report.Warnings, `now called "Vendors"`, `now called "Rota"`)
	if len(folder.Items()) != 1 || len(calendar.Items()) != 1 {
		t.Errorf("the folder has %d contacts and the calendar %d events", len(folder.Items()), len(calendar.Items()))
	}
}

func TestARefusedPropertyCostsOnlyThatProperty(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addWholeContact(w.mb.Contacts(), "Whole").SetProperty(businessFax, "odd value")
	e := hourAt("single", horizon)
	e.Location, e.Categories, e.Sensitivity = "Room 1", []string{"odd value"}, "private"
	live := w.mb.Calendar().Add(e)
	e.Location = "odd value"
	w.mb.AddCalendar("Twice").Add(e)
	w.completeBackup()
	other := w.emptyMailbox()
	mb := other.Mailbox()
	mb.SetPIMQuirks(exchange.PIMQuirks{RefusedText: "odd value"})

	report := w.restore(other, inPlace)
	holds(t, report.Errors, "without its fax numbers", "without its categories", "without its place")
	if report.Created != 3 || len(report.Errors) != 4 {
		t.Fatalf("%+v", report)
	}
	holds(t, mb.Calendar().Items()[0].Event(), "Location:Room 1", "Sensitivity:private")
	if c := mb.Contacts().Items()[0]; c.Contact().PersonalNotes != longNotes || c.Property("Integer 0x0036") != "2" {
		t.Errorf("the contact has lost its notes or is no longer private: %+v", c.Contact())
	}

	// Such a copy does not replace a live event.
	w.mb.SetPIMQuirks(exchange.PIMQuirks{RefusedText: "odd value"})
	live.Edit(shift(time.Hour))
	holds(t, w.restore(w.user, update).Errors, "not replaced")
	if items := w.mb.Calendar().Items(); len(items) != 1 || items[0] != live {
		t.Errorf("the calendar has %v", items)
	}
}

func TestAPhotoIsWrittenBackUntilItHolds(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	contact := addWholeContact(w.mb.Contacts(), "Whole")
	w.completeBackup()
	contact.SetPhoto([]byte("another"))
	w.mb.SetPIMQuirks(exchange.PIMQuirks{RefusedText: "a photo"})
	holds(t, w.restore(w.user, update).Errors, "the photo")
	w.mb.SetPIMQuirks(exchange.PIMQuirks{RewritesContent: true})
	w.wantReport(w.restore(w.user, update), counts{replaced: 1})
	wantWholeContact(t, contact)
	w.wantReport(w.restore(w.user, update), counts{skipped: 1})

	// Another edit does not make the photo look foreign.
	contact.SetProperty(businessFax, "0")
	w.wantReport(w.restore(w.user, update), counts{replaced: 1})
	w.wantReport(w.restore(w.user, update), counts{skipped: 1})
}

func TestWhatCannotBeRemovedFromAContactIsNamed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	first, second := w.mb.Contacts().Add(graphtest.Contact{Surname: "One"}), w.mb.Contacts().Add(graphtest.Contact{Surname: "Two"})
	w.completeBackup()
	first.SetPhoto([]byte(photo))
	second.SetProperty(anniversary, extended[anniversary])
	second.SetProperty(businessFax, "0")
	report := w.restore(w.user, update)
	w.wantReport(report, counts{replaced: 1, skipped: 1})
	holds(t, report.Warnings, "the photo was added since", "the anniversary was added since")
}

func TestAnEventThatMoreDependsOnIsNotReplaced(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		before, after func(*graphtest.Event)
		reason        string
	}{
		"an invitation that hides its attendees": {before: func(e *graphtest.Event) { e.Organizer = "boss@example.test" }, reason: "organizer"},
		"an online meeting without attendees":    {before: func(e *graphtest.Event) { e.JoinURL = "https://meet.example.test/1" }, reason: "online meeting"},
		"one occurrence that has gained a guest": {after: func(e *graphtest.Event) { e.Attendees = []string{"guest@example.test"} }, reason: "attendees"},
	} {
		for _, unknown := range []string{"", "exceptionOccurrences,cancelledOccurrences"} {
			t.Run(name+" "+unknown, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t)
				w.mb.SetQuirks(graphtest.MailboxQuirks{UnknownFields: unknown})
				e := hourAt("one", at("UTC", "2025-03-03 09:00"))
				if test.before != nil {
					test.before(&e)
				}
				item := w.mb.Calendar().Add(e)
				w.completeBackup()
				item.Edit(func(e *graphtest.Event) { *e = repeating(*e, "UTC", weekly("monday"), times(3)) })
				if test.after != nil {
					item.EditOccurrence("2025-03-10", test.after)
				}
				holds(t, w.restore(w.user, update).Errors, "not replaced", test.reason)
				if items := w.mb.Calendar().Items(); len(items) != 1 || items[0] != item || len(w.mb.Sent()) > 0 {
					t.Errorf("the calendar has %d events, and %v was sent", len(items), w.mb.Sent())
				}
			})
		}
	}
}
