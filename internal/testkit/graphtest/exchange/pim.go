package exchange

import (
	"encoding/json"
	"maps"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// pimData is the part of a Mailbox that holds its contacts and calendars.
type pimData struct {
	contactFolders map[string]*ContactFolder // by id, and "contacts"
	contacts       map[string]*ContactItem
	calendars      []*Calendar // the default one first
	events         map[string]*EventItem
	pimQuirks      PIMQuirks
}

// PIMQuirks turns on behaviour of contacts and calendars that only some
// mailboxes show, or for which the evidence is open.
type PIMQuirks struct {
	// NoOccurrenceIDs leaves an exception with originalStart alone to say which
	// occurrence it stands for.
	NoOccurrenceIDs bool
	// RewritesContent stores a photo or an HTML body that a client writes as other bytes.
	RewritesContent bool
	// NoPhotoCode is the code of the 404 for a contact without a photo, by default ErrorItemNotFound.
	NoPhotoCode string
	// RefusedText makes a write of a contact or an event fail with 400 if its body has this text.
	RefusedText string
	// FixedContactFolders accepts a contact folder's new parent, and ignores it.
	FixedContactFolders bool
}

// SetPIMQuirks replaces the quirks of the contacts and calendars.
func (mb *Mailbox) SetPIMQuirks(q PIMQuirks) { mb.locked(func() { mb.pimQuirks = q }) }

// refusedProperty answers a write that has the RefusedText.
func (c *call) refusedProperty() *reply {
	if text := c.mb.pimQuirks.RefusedText; text != "" && strings.Contains(string(c.Body), text) {
		return badRequest("ErrorInvalidProperty", "A property has a value that is not valid.")
	}
	return nil
}

// oddities are the ways in which one contact or event is served wrongly.
type oddities struct {
	mb *Mailbox
	// failure is the answer to a request for the item, or nil.
	failure     *reply
	spoilsPages bool
	overrides   object
}

// Fail answers requests for the item with an error, while it is still
// listed. A status of 0 ends that.
func (o *oddities) Fail(status int, code string) {
	o.mb.locked(func() { o.failure = injectedError(status, code) })
}

// SpoilPages makes each page that has the item fail with ErrorCorruptData, unless
// it asks for nothing but ids.
func (o *oddities) SpoilPages() { o.mb.locked(func() { o.spoilsPages = true }) }

// Override serves the fields of a JSON object in place of the item's own.
func (o *oddities) Override(fields string) {
	o.mb.locked(func() { server.Must(json.Unmarshal([]byte(fields), &o.overrides)) })
}

func (o *oddities) override(fields object) { maps.Copy(fields, o.overrides) }

// pageRefusal is the error that the item causes in a page, or nil.
func (o *oddities) pageRefusal(s selection) *reply {
	if o.spoilsPages && !s.onlyID() {
		return errCorruptItem
	}
	return nil
}

// inFolder finds an item by a path that names its folder first.
func inFolder[T any](find func(*call) (T, *reply)) func(*call) (T, *reply) {
	return func(c *call) (T, *reply) {
		c.ids = c.ids[1:]
		return find(c)
	}
}

// startPIM makes the default contact folder and the default calendar.
func (mb *Mailbox) startPIM() {
	mb.pimData = pimData{contactFolders: map[string]*ContactFolder{}, contacts: map[string]*ContactItem{}, events: map[string]*EventItem{}}
	mb.contactFolders["contacts"] = mb.newContactFolder(nil, "Contacts")
	mb.newCalendar("Calendar", mb.address)
}
