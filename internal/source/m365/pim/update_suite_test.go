package pim_test

import (
	"path"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

type restorableContacts struct{ addressBook }

func (r restorableContacts) Read(p string) string {
	_, item := r.find(p)
	return item.Contact().PersonalNotes
}

func (r restorableContacts) Target(policy source.Collisions, dryRun bool) source.Target {
	return mail.NewTarget(r.client, r.user.ID, mail.RestoreOptions{Collisions: policy, DryRun: dryRun})
}

// restorableEvents has a calendar for a folder, and an event's subject and location for
// an item's name and content.
type restorableEvents struct{ restorableContacts }

func (r restorableEvents) Source() source.Source {
	return mail.NewSource(r.client, r.user.ID, mail.Options{Data: []mail.Kind{mail.Events}})
}

func (r restorableEvents) event(p string) (*graphtest.Calendar, *graphtest.EventItem) {
	in := r.mb.Calendar()
	for _, calendar := range r.mb.Calendars() {
		if calendar.Name() == path.Dir(p) {
			in = calendar
		}
	}
	for _, item := range in.Items() {
		if item.Event().Subject == path.Base(p) {
			return in, item
		}
	}
	return in, nil
}

func (r restorableEvents) Mkdir(p string) { r.mb.AddCalendar(p) }

func (r restorableEvents) Write(p, content string) {
	start := time.Date(2024, 3, 1, 9, 0, 0, 0, time.UTC)
	if in, item := r.event(p); item != nil {
		item.Edit(func(e *graphtest.Event) { e.Location = content })
	} else {
		in.Add(graphtest.Event{Subject: path.Base(p), Location: content, Start: start, End: start.Add(time.Hour)})
	}
}

func (r restorableEvents) Delete(p string) {
	_, item := r.event(p)
	item.Delete()
}

func (r restorableEvents) Read(p string) string {
	_, item := r.event(p)
	return item.Event().Location
}

func TestUpdateSuite(t *testing.T) {
	t.Parallel()
	t.Run("contacts", func(t *testing.T) { sourcetest.RunUpdate(t, restorableContacts{addressBook{newTenant(t)}}) })
	t.Run("events", func(t *testing.T) {
		sourcetest.RunUpdate(t, restorableEvents{restorableContacts{addressBook{newTenant(t)}}})
	})
}
