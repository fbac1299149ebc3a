package exchange

// pimData is the part of a Mailbox that holds its contacts and calendars.
type pimData struct {
	contactFolders map[string]*ContactFolder // by id, and "contacts"
	contacts       map[string]*ContactItem
	calendars      []*Calendar // the default one first
	events         map[string]*EventItem
}

// startPIM makes the default contact folder and the default calendar.
func (mb *Mailbox) startPIM() {
	mb.pimData = pimData{contactFolders: map[string]*ContactFolder{}, contacts: map[string]*ContactItem{}, events: map[string]*EventItem{}}
	mb.contactFolders["contacts"] = mb.newContactFolder(nil, "Contacts")
	mb.newCalendar("Calendar", mb.address)
}
