package pim_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func addFew(mb *graphtest.Mailbox) {
	for i := range 7 {
		mb.Contacts().Add(graphtest.Contact{Surname: fmt.Sprint("contact ", i)})
		mb.Calendar().Add(hourAt(fmt.Sprint("event ", i), horizon))
	}
}

func (w *world) wantStored(items int) {
	w.Helper()
	names := slices.DeleteFunc(slices.Collect(maps.Keys(w.stored())), func(path string) bool { return strings.HasSuffix(path, "/") })
	if len(names) != items {
		w.Errorf("the backup has %q, want %d items", names, items)
	}
}

func TestACorruptItemDoesNotCostItsPage(t *testing.T) {
	t.Parallel()
	for _, readable := range []bool{true, false} {
		w := newWorld(t)
		addFew(w.mb)
		contact, event := w.mb.Contacts().Items()[3], w.mb.Calendar().Items()[3]
		contact.SpoilPages()
		event.SpoilPages()
		if !readable {
			contact.Fail(500, "ErrorCorruptData")
			event.Fail(500, "ErrorCorruptData")
			if b := w.backup(); b.Status != backup.Partial || len(b.Errors) != 2 || b.Stats.Downloaded != 12 {
				t.Errorf("the backup is %s, with %d items: %v", b.Status, b.Stats.Downloaded, b.Errors)
			}
			// A restore finds out what is there in spite of them.
			if report := w.restore(w.user, inPlace); report.Skipped != 12 || report.Created != 0 {
				t.Errorf("%+v", report)
			}
			contact.Fail(0, "")
			event.Fail(0, "")
		}
		w.completeBackup()
		w.wantStored(14)
		w.wantReport(w.restore(w.user, inPlace), counts{skipped: 14})
	}
}

func TestAContactThatFailedIsTriedAgainThoughNoFeedNamesIt(t *testing.T) {
	t.Parallel()
	for status, code := range map[int]string{500: "ErrorCorruptData", 404: "ErrorItemNotFound"} {
		w := newWorld(t)
		addFew(w.mb)
		contact := w.mb.Contacts().Items()[0]
		contact.Fail(status, code)
		for range 2 {
			if b := w.backup(); b.Status != backup.Partial {
				t.Errorf("after a %d the backup is %s", status, b.Status)
			}
		}
		contact.Fail(0, "")
		w.completeBackup()
		if !maps.Equal(w.stored(), w.fromScratch()) {
			t.Errorf("after a %d the backup has not caught up", status)
		}
	}
}

func TestAContactThatIsDeletedBeforeItIsFetchedIsNoError(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addFew(w.mb)
	contact := w.mb.Contacts().Items()[0]
	id, remove := contact.ID(), sync.OnceFunc(contact.Delete)
	w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if strings.HasSuffix(r.Path, id) {
			remove()
		}
		return nil
	})
	w.completeBackup()
	w.wantStored(13)
}

func TestADeadTokenHasTheContactsListedAfresh(t *testing.T) {
	t.Parallel()
	for _, quirks := range []graphtest.MailboxQuirks{{}, {DeadTokensAreBadRequests: true}} {
		w := newWorld(t)
		addFew(w.mb)
		w.completeBackup()
		w.mb.SetQuirks(quirks)
		w.mb.Contacts().Items()[0].Delete()
		w.mb.ExpireTokens()
		holds(t, w.completeBackup().Warnings, "listed afresh")
		w.wantStored(13)
	}
}

func TestAFeedOrAListingWithoutEndIsGivenUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addFew(w.mb)
	w.completeBackup()
	w.mb.Contacts().Add(graphtest.Contact{Surname: "new"})
	w.mb.SetQuirks(graphtest.MailboxQuirks{EndlessFeeds: true})
	w.completeBackup()
	w.wantStored(15)

	w.mb.SetQuirks(graphtest.MailboxQuirks{})
	var pages atomic.Int64
	w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if !strings.HasSuffix(r.Path, "/events") {
			return nil
		}
		endless := graphtest.Fault{Status: 200}
		endless.Body = fmt.Sprintf(`{"value":[{"id":"1"}],"@odata.nextLink":"%s%s?$skip=%d"}`, w.tenant.GraphURL, r.Path, pages.Add(1))
		return &endless
	})
	b := w.backup()
	if b.Status != backup.Partial {
		t.Errorf("the backup is %s", b.Status)
	}
	holds(t, b.Errors, "events/Calendar", "circles")
	w.wantStored(15)
}

func TestAContactFolderThatMovesDuringTheWalkStays(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	first, last := w.mb.Contacts().AddFolder("First"), w.mb.Contacts().AddFolder("Last")
	moving := last.AddFolder("Moving")
	moving.Add(graphtest.Contact{Surname: "One"})
	w.completeBackup()
	move := sync.OnceFunc(func() { moving.MoveTo(first.AddFolder("New")) })
	w.tenant.OnRequest(func(r *graphtest.Request) *graphtest.Fault {
		if strings.Contains(r.Path, last.ID()) {
			move()
		}
		return nil
	})
	w.completeBackup()
	holds(t, w.stored(), "contacts/First/New/Moving/One.json")
}

func TestACalendarThatOneListingLacksStays(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.mb.AddCalendar("Shifts").Add(hourAt("early", horizon))
	w.completeBackup()
	w.tenant.Inject(graphtest.Rule{Times: 1, Fault: graphtest.Fault{Status: 200, Body: `{"value":[]}`},
		Match: func(r *graphtest.Request) bool { return strings.HasSuffix(r.Path, "/calendars") }})
	w.completeBackup()
	w.wantStored(1)
}
