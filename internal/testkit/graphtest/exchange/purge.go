package exchange

import (
	"slices"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// addPurgeRoutes serves permanentDelete, which leaves nothing that a user could
// bring back, and the removal of contact folders and calendars.
func (x *Exchange) addPurgeRoutes() {
	x.addRoutes("Mail", KindMessage, []route{
		{"POST mailFolders/*/permanentDelete", on(findMailFolder, deleteMailFolder)},
		{"POST messages/*/permanentDelete", on(findMessage(0), purgeMessage)},
	})
	x.addRoutes("Contacts", KindContacts, []route{
		{"DELETE contactFolders/*", on(findContactFolder, purgeContactFolder)},
		{"POST contactFolders/*/permanentDelete", on(findContactFolder, purgeContactFolder)},
		{"POST contacts/*/permanentDelete", on(findContact, deleteContact)},
	})
	x.addRoutes("Calendars", KindCalendar, []route{
		{"DELETE calendars/*", on(findCalendar, purgeCalendar)},
		{"POST calendars/*/permanentDelete", on(findCalendar, purgeCalendar)},
		{"POST events/*/permanentDelete", on(findEvent, deleteEvent)},
	})
}

var errDefaultFolder = badRequest("ErrorDeleteDistinguishedFolder", "Distinguished folders cannot be deleted.")

func purgeMessage(_ *call, m *Message) *reply {
	m.remove()
	return server.EmptyReply(204)
}

func purgeContactFolder(_ *call, f *ContactFolder) *reply {
	if f.parent == nil {
		return errDefaultFolder
	}
	f.remove()
	return server.EmptyReply(204)
}

func purgeCalendar(c *call, cal *Calendar) *reply {
	if cal == c.mb.calendars[0] {
		return errDefaultFolder
	}
	for _, item := range cal.events {
		delete(c.mb.events, item.id)
	}
	c.mb.calendars = slices.DeleteFunc(c.mb.calendars, func(other *Calendar) bool { return other == cal })
	return server.EmptyReply(204)
}
