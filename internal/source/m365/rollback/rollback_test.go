package rollback_test

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/source/m365/rollback"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/exchange"
)

func TestEachKindOfDamageToMailIsUndone(t *testing.T) {
	w := newWorld(t)
	inbox, trash := w.mb.Inbox(), w.mb.Folder("deleteditems")
	add := func(subject string) *graphtest.Message { return inbox.Add(message(subject)) }
	untouched, edited, deleted, trashed, flagged, both := add("untouched"), add("edited"), add("deleted"), add("trashed"), add("flagged"), add("both")
	resaved, id := add("saved again"), untouched.ID()
	draft := message("draft")
	draft.Draft, draft.MessageID = true, "<draft@example.test>"
	sent := w.mb.Folder("drafts").Add(draft)
	goal := w.backup()
	sent.Delete()
	draft.Draft = false
	w.mb.Folder("sentitems").Add(draft)
	inbox.AddFolder("Newer").Add(message("newer"))
	add("arrived")
	want := w.contents()

	edited.Edit(encrypt)
	edited.SetCategories("Locked")
	resaved.Edit(func(*graphtest.Mail) {})
	deleted.Delete()
	trashed.MoveTo(trash)
	flagged.SetFlag("flagged")
	flagged.SetCategories("Red")
	both.SetRead(true)
	both.MoveTo(w.mb.Folder("archive"))
	o := w.rollBack(goal)
	if want := map[driver.Action]int{driver.Overwrite: 1, driver.Recreate: 1, driver.Move: 2, driver.Reflag: 1}; !maps.Equal(o.actions, want) {
		t.Errorf("the steps are %v, want %v", o.actions, want)
	}
	w.wantContents(want)
	if aside := w.aside(); len(aside) != 1 || aside[0].Body != "encrypted" || untouched.ID() != id || trashed.Folder() != inbox {
		t.Errorf("set aside: %v", aside)
	}
}

func TestAMessageThatExchangeStillKeepsComesBackItself(t *testing.T) {
	w := newWorld(t)
	inbox, recoverable := w.mb.Inbox(), w.mb.Folder("recoverableitemsdeletions")
	intact, edited := inbox.Add(message("intact")), inbox.Add(message("edited"))
	goal, want := w.backup(), w.contents()
	intact.SetRead(true)
	intact.MoveTo(recoverable)
	edited.Edit(encrypt)
	edited.MoveTo(recoverable)
	w.rollBack(goal)
	w.wantContents(want)
	if intact.Folder() != inbox || edited.Folder() != recoverable {
		t.Errorf("the messages are in %s and %s", intact.Folder().Name(), edited.Folder().Name())
	}
}

func TestAPlaceholderIsReportedAndNotMadeAgain(t *testing.T) {
	w := newWorld(t)
	m := w.mb.Inbox().Add(message("odd"))
	goal := w.backup()
	m.Delete()
	w.mb.SetQuirks(graphtest.MailboxQuirks{RefusedOnCreate: "About odd"})
	if o := w.apply(w.plan(goal)); len(o.errors) == 0 || len(w.mb.Inbox().Messages()) != 1 {
		t.Errorf("%+v", o)
	}
	holds(t, w.plan(goal).Errors, "placeholder")
	w.wantSettled(goal)
}

func TestEachKindOfDamageToContactsAndEventsIsUndone(t *testing.T) {
	w := newWorld(t)
	contacts, calendar := w.mb.Contacts(), w.mb.Calendar()
	suppliers, shifts := contacts.AddFolder("Suppliers"), w.mb.AddCalendar("Shifts")
	add := func(name string) *graphtest.ContactItem { return contacts.Add(graphtest.Contact{DisplayName: name}) }
	edited, deleted, moved, twin := add("edited"), add("deleted"), add("moved"), add("twin")
	add("twin")
	deleted.SetPhoto([]byte("photo"))
	id := edited.ID()
	single, gone, elsewhere, series := calendar.Add(event("single")), calendar.Add(event("gone")), calendar.Add(event("moved")), calendar.Add(weekly("series"))
	series.EditOccurrence("2025-03-10", func(e *graphtest.Event) { e.Location = "Room 2" })
	goal := w.backup()
	add("arrived")
	calendar.Add(event("arrived"))
	want := w.contents()

	edited.Edit(func(c *graphtest.Contact) { c.DisplayName, c.PersonalNotes = "x", "encrypted" })
	deleted.Delete()
	twin.Delete()
	moved.MoveTo(suppliers)
	single.Edit(func(e *graphtest.Event) { e.Subject = "x" })
	gone.Delete()
	elsewhere.MoveTo(shifts)
	series.CancelOccurrence("2025-03-17")
	o := w.rollBack(goal)
	if want := map[driver.Action]int{driver.Overwrite: 3, driver.Recreate: 3, driver.Move: 2}; !maps.Equal(o.actions, want) {
		t.Errorf("the steps are %v, want %v", o.actions, want)
	}
	w.wantContents(want)
	if edited.ID() != id || edited.Contact().DisplayName != "edited" {
		t.Error("the edited contact is not the same item")
	}

	// What the first rollback has made is mended like an original.
	for _, item := range contacts.Items() {
		if item.Contact().DisplayName == "deleted" {
			item.Edit(func(c *graphtest.Contact) { c.DisplayName = "x" })
		}
	}
	for _, item := range calendar.Items() {
		if item.Event().Subject == "gone" {
			item.Edit(func(e *graphtest.Event) { e.Subject = "x" })
		}
	}
	w.rollBack(goal)
	w.wantContents(want)
}

func TestAMeetingIsNeverChangedOrDeleted(t *testing.T) {
	w := newWorld(t)
	add := func(subject string) *graphtest.EventItem {
		e := event(subject)
		e.Attendees = []string{"user2@example.test"}
		return w.mb.Calendar().Add(e)
	}
	edited, moved, deleted, answered := add("edited"), add("moved"), add("deleted"), add("answered")
	shifts := w.mb.AddCalendar("Shifts")
	goal := w.backup()
	edited.Edit(func(e *graphtest.Event) { e.Location = "x" })
	moved.MoveTo(shifts)
	deleted.Delete()
	answered.Edit(func(*graphtest.Event) {})

	o := w.apply(w.plan(goal))
	holds(t, o.errors, "--collisions copy", "move it back in Outlook")
	holds(t, o.warnings, "were not invited")
	if len(o.errors) != 2 || len(w.mb.Calendar().Items()) != 3 || len(shifts.Items()) != 1 || edited.Event().Location != "x" {
		t.Errorf("%+v\n%q", o, w.contents())
	}
	w.wantSettled(goal)
}

func TestFoldersGetTheirPlacesAndNamesBack(t *testing.T) {
	w := newWorld(t)
	add := func(in *graphtest.MailFolder, name string) *graphtest.MailFolder {
		f := in.AddFolder(name)
		f.Add(message("in " + name))
		return f
	}
	inbox := w.mb.Inbox()
	a, b, outer, trashed, deleted := add(inbox, "A"), add(inbox, "B"), add(inbox, "Outer"), add(inbox, "Trashed"), add(inbox, "Deleted")
	inner, survivor := add(outer, "Inner"), add(deleted, "Survivor")
	add(deleted, "Below")
	id := a.Messages()[0].ID()
	suppliers, lost := w.mb.Contacts().AddFolder("Suppliers"), w.mb.Contacts().AddFolder("Lost")
	lost.Add(graphtest.Contact{DisplayName: "one"})
	shifts, leave := w.mb.AddCalendar("Shifts"), w.mb.AddCalendar("Leave")
	leave.Add(event("off"))
	goal, want := w.backup(), w.contents()

	a.Rename("B")
	b.Rename("A")
	inner.MoveTo(inbox)
	outer.MoveTo(inner)
	trashed.MoveTo(w.mb.Folder("deleteditems"))
	survivor.MoveTo(w.mb.Root())
	survivor.Rename("Below")
	deleted.Delete()
	suppliers.Rename("x")
	suppliers.MoveTo(w.mb.Contacts().AddFolder("Newer"))
	lost.Delete()
	shifts.Rename("Leave")
	leave.Delete()
	w.rollBack(goal)
	w.wantContents(want, "contacts/Newer/")
	if a.Name() != "A" || a.Messages()[0].ID() != id {
		t.Error("a renamed folder was not simply renamed back")
	}
}

func TestANewerFolderKeepsItsName(t *testing.T) {
	w := newWorld(t)
	old := w.mb.Inbox().AddFolder("Projects")
	goal := w.backup()
	old.Rename("x")
	newer := w.mb.Inbox().AddFolder("projects")
	holds(t, w.rollBack(goal).warnings, "another folder has its name")
	if old.Name() != "Projects (rolled back)" || newer.Name() != "projects" {
		t.Errorf("the folders are %q and %q", old.Name(), newer.Name())
	}
}

func TestAContactFolderThatExchangeDoesNotMoveIsNamed(t *testing.T) {
	w := newWorld(t)
	w.mb.SetPIMQuirks(exchange.PIMQuirks{FixedContactFolders: true})
	moved, other := w.mb.Contacts().AddFolder("Moved"), w.mb.Contacts().AddFolder("Other")
	goal := w.backup()
	moved.MoveTo(other)
	moved.Rename("x")
	holds(t, w.apply(w.plan(goal)).errors, "did not move the folder")
	holds(t, w.contents(), "contacts/Other/Moved/")
}

func TestOnlyTheNamedFoldersGoBack(t *testing.T) {
	w := newWorld(t)
	w.mb.UseGerman()
	projects := w.mb.Inbox().AddFolder("Projects")
	projects.AddFolder("2025").Add(message("wanted"))
	projects.Add(message("beside it"))
	w.mb.Calendar().Add(event("wanted"))
	contact := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "not wanted"})
	goal := w.backup()
	projects.Delete()
	contact.Delete()
	w.mb.Calendar().Items()[0].Delete()

	if err := rollback.CheckFolders(t.Context(), harness.Engine, goal, []string{"Inbox/Nothing"}); !errors.Is(err, engine.ErrNoMatch) {
		t.Errorf("an unknown folder gives %v", err)
	}
	o := w.rollBack(goal, "inbox/projects/2025", "events/Kalender")
	holds(t, w.contents(), `Posteingang/Projects/2025: "wanted"`, `events/Kalender: "wanted"`)
	if o.actions[driver.Recreate] != 4 || len(w.mb.Contacts().Items()) != 0 {
		t.Errorf("the steps are %v, and the mailbox has %q", o.actions, w.contents())
	}
}

func TestWhatABackupLeavesOutIsLeftAlone(t *testing.T) {
	for name, test := range map[string]struct {
		earlier, then, now mail.Options
		warning            string
	}{
		"a folder that is excluded now": {now: mail.Options{ExcludeFolders: []string{"junk"}}, warning: "excluded from the backup"},
		"a folder that was excluded":    {then: mail.Options{ExcludeFolders: []string{"junk"}}},
		"a kind that is not read now":   {now: mail.Options{Data: []mail.Kind{mail.Events}}, warning: "not backed up now"},
		"a kind that the goal lacks": {earlier: mail.Options{Data: []mail.Kind{mail.Events}}, then: mail.Options{Data: []mail.Kind{mail.Events}},
			warning: "does not have it"},
		"a kind that the goal did not read": {then: mail.Options{Data: []mail.Kind{mail.Events}}, warning: "from an earlier time"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			junk := w.mb.Folder("junkemail")
			junk.Add(message("kept"))
			purged, damaged := junk.Add(message("purged")), w.mb.Calendar().Add(event("one"))
			w.options = test.earlier
			w.backup()
			w.options = test.then
			goal := w.backup()
			purged.Delete()
			want := w.contents()
			damaged.Delete()
			w.options = test.now
			holds(t, w.rollBack(goal).warnings, test.warning)
			w.wantContents(want)
		})
	}
}

func TestAReadOnlyCalendarIsLeftAlone(t *testing.T) {
	w := newWorld(t)
	birthday, holidays := w.mb.AddReadOnlyCalendar("Birthdays").Add(event("one")), w.mb.AddReadOnlyCalendar("Holidays")
	holidays.Add(event("two"))
	goal := w.backup()
	birthday.Delete()
	holidays.Delete()
	if o := w.rollBack(goal); len(o.actions) > 0 {
		t.Errorf("the steps are %v", o.actions)
	}
}

func TestWhatCannotBeBackedUpFirstIsNotReplaced(t *testing.T) {
	w := newWorld(t)
	m, contact := w.mb.Inbox().Add(message("one")), w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"})
	w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	m.Edit(encrypt)
	m.SetFault(graphtest.Corrupt)
	contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "newer" })
	contact.Fail(500, "ErrorCorruptData")
	w.mb.Calendar().Items()[0].Delete()
	w.tenant.Withdraw("Calendars.Read", "Calendars.ReadWrite")
	w.mb.Calendar().FailListing(403, "ErrorAccessDenied")
	if o := w.apply(w.plan(goal)); len(o.errors) != 3 || len(o.actions) > 0 {
		t.Errorf("%+v", o)
	}
}

func TestWhatIsEditedMeanwhileIsLeftAlone(t *testing.T) {
	w := newWorld(t)
	inbox := w.mb.Inbox()
	edited, moved, flagged, folder := inbox.Add(message("edited")), inbox.Add(message("moved")), inbox.Add(message("flagged")), inbox.AddFolder("Folder")
	suppliers := w.mb.Contacts().AddFolder("Suppliers")
	contact, filed := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"}), w.mb.Contacts().Add(graphtest.Contact{DisplayName: "two"})
	single := w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	filed.MoveTo(suppliers)
	change := func(text string, to *graphtest.MailFolder) {
		edited.Edit(func(m *graphtest.Mail) { m.Body = text })
		moved.MoveTo(to)
		flagged.SetCategories(text)
		folder.Rename(text)
		contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes = text })
		single.Edit(func(e *graphtest.Event) { e.Location = text })
	}
	change("damage", w.mb.Folder("deleteditems"))
	plan := w.plan(goal)
	change("work", w.mb.Folder("archive"))
	filed.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "work" })
	want := w.contents()
	w.mb.ResetStats()
	o := w.apply(plan)
	if len(o.errors) != 7 || w.mb.Stats().Writes != 0 {
		t.Errorf("%d writes, and the errors %v", w.mb.Stats().Writes, o.errors)
	}
	for _, problem := range o.errors {
		holds(t, problem.Message, "left alone")
	}
	w.wantContents(want)
}

func TestARollbackCanBeUndone(t *testing.T) {
	w := newWorld(t)
	edited, moved := w.mb.Inbox().Add(message("edited")), w.mb.Inbox().Add(message("moved"))
	contact, single := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"}), w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	edited.Edit(encrypt)
	moved.MoveTo(w.mb.Folder("archive"))
	contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "newer" })
	single.Edit(func(e *graphtest.Event) { e.Location = "newer" })
	before, want := w.backup(), w.contents()
	w.rollBack(goal)
	w.rollBack(before)
	w.wantContents(want)
}

func TestARollbackRaisesNoAlarm(t *testing.T) {
	for kind, add := range map[string]func(mb *graphtest.Mailbox, name string) (damage func()){
		"messages": func(mb *graphtest.Mailbox, name string) func() {
			m := mb.Inbox().Add(message(name))
			return func() { m.Edit(encrypt) }
		},
		"contacts": func(mb *graphtest.Mailbox, name string) func() {
			item := mb.Contacts().Add(graphtest.Contact{DisplayName: name})
			return func() { item.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "encrypted" }) }
		},
		"events": func(mb *graphtest.Mailbox, name string) func() {
			item := mb.Calendar().Add(event(name))
			return func() { item.Edit(func(e *graphtest.Event) { e.Location = "encrypted" }) }
		},
	} {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t)
			var attack []func()
			for i := range 22 {
				attack = append(attack, add(w.mb, fmt.Sprint("item ", i)))
			}
			goal, want := w.backup(), w.contents()
			for _, damage := range attack {
				damage()
			}
			if !w.backup().Suspicious {
				t.Fatal("the attack raises no alarm")
			}
			w.apply(w.plan(goal))
			w.wantContents(want)
			if after := w.backup(); after.Suspicious {
				t.Errorf("the alarm says %q", after.Alarm)
			}
		})
	}
}

func TestWhatTheFirstBackupLacksAPartOfIsNotDeleted(t *testing.T) {
	w := newWorld(t)
	edited, moved, shifts := w.mb.Calendar().Add(event("edited")), w.mb.Calendar().Add(event("moved")), w.mb.AddCalendar("Shifts")
	goal := w.backup()
	edited.Edit(func(e *graphtest.Event) {
		e.Attachments = []graphtest.Attachment{{Name: "plan.bin", Generated: 10, Unreadable: "ErrorCannotOpenFileAttachment"}}
	})
	moved.Edit(func(e *graphtest.Event) { e.Attachments = []graphtest.Attachment{{Name: "budget", Link: true}} })
	moved.MoveTo(shifts)
	w.mb.ResetStats()
	holds(t, w.apply(w.plan(goal)).errors, "backed up whole first", "plan.bin", "budget")
	if writes := w.mb.Stats().Writes; writes != 0 {
		t.Errorf("%d writes", writes)
	}
}

func TestAPhotoThatCannotBeRemovedIsNamed(t *testing.T) {
	w := newWorld(t)
	contact := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"})
	goal := w.backup()
	contact.SetPhoto([]byte("photo"))
	holds(t, w.rollBack(goal).warnings, "the photo was added since")
}

func TestAnEarlierRestoreKeepsItsCopies(t *testing.T) {
	w := newWorld(t)
	inbox := w.mb.Inbox()
	trashed, deleted := inbox.Add(message("trashed")), inbox.Add(message("deleted"))
	contact, single := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"}), w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	w.series.Restore(goal.Backup, mail.NewTarget(w.client, w.user.ID, mail.RestoreOptions{Destination: "A restore"}), engine.Filter{})
	want := w.contents()
	trashed.MoveTo(w.mb.Folder("deleteditems"))
	deleted.Delete()
	contact.Delete()
	single.Delete()
	w.rollBack(goal)
	w.wantContents(want)
	if trashed.Folder() != inbox {
		t.Errorf("the original is in %s", trashed.Folder().Name())
	}

	// A rebuilt message that a backup has in its folder is moved back like any other.
	goal = w.backup()
	hidden := inbox.AddFolder("Hidden")
	for _, m := range inbox.Messages() {
		m.MoveTo(hidden)
	}
	w.rollBack(goal)
	w.wantContents(want, "mail/Inbox/Hidden/")
}

// contactInAnotherFolder moves a contact after the goal, and returns both.
func (w *world) contactInAnotherFolder() (*graphtest.ContactItem, engine.Saved) {
	contact, other := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"}), w.mb.Contacts().AddFolder("Other")
	goal := w.backup()
	contact.MoveTo(other)
	return contact, goal
}

func TestAMovedContactThatWasAlsoEditedStays(t *testing.T) {
	w := newWorld(t)
	contact, goal := w.contactInAnotherFolder()
	contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes = "work" })
	want := w.contents()
	w.rollBack(goal)
	w.wantContents(want, `contacts: "one" "" ""`)
}

func TestAMovedItemDoesNotGiveWayToAPoorerOne(t *testing.T) {
	w := newWorld(t)
	e := event("linked")
	e.Attachments = []graphtest.Attachment{{Name: "budget", Link: true}}
	linked, shifts := w.mb.Calendar().Add(e), w.mb.AddCalendar("Shifts")
	contact, goal := w.contactInAnotherFolder()
	contact.SetPhoto([]byte("photo"))
	linked.MoveTo(shifts)
	w.mb.ResetStats()
	holds(t, w.apply(w.plan(goal)).errors, "would lose parts", "would lose an attachment")
	if writes := w.mb.Stats().Writes; writes != 0 {
		t.Errorf("%d writes", writes)
	}
}

func TestAnEditAfterTheFirstBackupIsNotOverwritten(t *testing.T) {
	w := newWorld(t)
	contact, single := w.mb.Contacts().Add(graphtest.Contact{DisplayName: "one"}), w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	change := func(text string) {
		contact.Edit(func(c *graphtest.Contact) { c.PersonalNotes = text })
		single.Edit(func(e *graphtest.Event) { e.Location = text })
	}
	change("damage")
	current := w.backup()
	change("work")
	want := w.contents()
	o := w.apply(must(rollback.NewPlan(t.Context(), harness.Engine, w.client, rollback.Request{UserID: w.user.ID, Goal: goal, Current: current})))
	if len(o.errors) != 2 {
		t.Errorf("the errors are %v", o.errors)
	}
	w.wantContents(want)
}

func TestAnEventThatIsEditedWhileItIsRebuiltStays(t *testing.T) {
	w := newWorld(t)
	single := w.mb.Calendar().Add(event("one"))
	goal := w.backup()
	single.Edit(func(e *graphtest.Event) { e.Location = "damage" })
	w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if r.Method == http.MethodPost && strings.HasSuffix(r.Path, "/events") {
			single.Edit(func(e *graphtest.Event) { e.Location = "work" })
		}
		return nil
	})
	holds(t, w.apply(w.plan(goal)).errors, "left alone")
	if items := w.mb.Calendar().Items(); len(items) != 1 || items[0] != single {
		t.Errorf("the mailbox has %q", w.contents())
	}
}

func TestAnUnfinishedEventThatHasGainedAGuestIsNotDeleted(t *testing.T) {
	w := newWorld(t)
	e := event("one")
	e.Attachments = []graphtest.Attachment{{Name: "plan.txt", Data: []byte("plan")}}
	single := w.mb.Calendar().Add(e)
	goal := w.backup()
	single.Delete()
	fault := w.tenant.Inject(graphtest.Rule{Fault: graphtest.Fault{Status: 400, Code: "ErrorInvalidRequest"},
		Match: func(r *graphtest.Request) bool {
			return r.Method == http.MethodPost && strings.HasSuffix(r.Path, "/attachments")
		}})
	holds(t, w.apply(w.plan(goal)).errors, "plan.txt")
	fault.Remove()
	w.mb.Calendar().Items()[0].Edit(func(e *graphtest.Event) { e.Attendees = []string{"guest@example.test"} })
	holds(t, w.apply(w.plan(goal)).errors, "could send mail")
}
