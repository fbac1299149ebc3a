package pim_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestOnlyAnEventOfWholeDaysIsDescribedAsOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	midnight := at("UTC", "2026-03-02 00:00")
	for _, zone := range []string{"UTC", "Tokyo Standard Time", "Pacific Standard Time"} {
		timed := hourAt("timed", midnight)
		timed.Zone = zone
		w.mb.Calendar().Add(timed)
		w.mb.Calendar().Add(graphtest.Event{Subject: "all day", AllDay: true, Zone: zone, Start: midnight, End: midnight.AddDate(0, 0, 1)})
	}
	stored := must(harness.Open(t.Context(), w.series.Saved(w.completeBackup())))
	var described []string
	for node, err := range stored.Children(t.Context(), must(stored.Folder(t.Context(), "events/"+w.mb.Calendar().ID())).Dir) {
		testenv.Check(t, err)
		d := m365.Exchange{}.Describe(&node.Entry)
		described = append(described, fmt.Sprint(d.Title, " ", d.AllDay))
	}
	slices.Sort(described)
	same(t, described, []string{"all day true", "all day true", "all day true", "timed false", "timed false", "timed false"})
}

func TestAContactIsChosenByItsNameOrAddress(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, name := range []string{"Al", "Bea", "Cy"} {
		w.mb.Contacts().Add(graphtest.Contact{DisplayName: name, EmailAddresses: []graphtest.EmailAddress{{Name: name + ".work@example.test"}}})
	}
	var filter engine.Filter
	m365.MailboxFilter{ContactNames: []string{"bea", "cy.work@"}}.Narrow(&filter)
	other := w.emptyMailbox()
	w.wantReport(w.series.Restore(w.completeBackup(), mail.NewTarget(w.client, other.ID, inPlace), filter), counts{created: 2})
	holds(t, contactsIn(other.Mailbox().Contacts()), "DisplayName:Bea", "DisplayName:Cy")
}
