package exchange

import (
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

var contactRoutes = []route{
	{"GET contactFolders", on(findContactFolder, listContactFolders)},
	{"POST contactFolders", on(findContactFolder, createContactFolder)},
	{"GET contactFolders/*", get(findContactFolder, renderContactFolder)},
	{"PATCH contactFolders/*", on(findContactFolder, updateContactFolder)},
	{"GET contactFolders/*/childFolders", on(findContactFolder, listContactFolders)},
	{"POST contactFolders/*/childFolders", on(findContactFolder, createContactFolder)},
	{"GET contactFolders/*/contacts", on(findContactFolder, listContacts)},
	{"POST contactFolders/*/contacts", on(findContactFolder, createContact)},
	{"GET contactFolders/*/contacts/delta", on(findContactFolder, contactDelta)},
	{"GET contactFolders/*/contacts/*", get(inFolder(findContact), renderContact)},
	{"GET */contacts/delta", on(findContactFolder, contactDelta)}, // as links spell it
	{"GET contacts", on(findContactFolder, listContacts)},
	{"POST contacts", on(findContactFolder, createContact)},
	{"GET contacts/*", get(findContact, renderContact)},
	{"PATCH contacts/*", on(findContact, updateContact)},
	{"DELETE contacts/*", on(findContact, deleteContact)},
	{"GET contacts/*/photo/$value", on(findContact, contactPhoto)},
	{"PUT contacts/*/photo/$value", on(findContact, putContactPhoto)},
}

// findContactFolder finds the folder that the path names, or the default one if it names none.
func findContactFolder(c *call) (*ContactFolder, *reply) {
	id := append(c.ids, "contacts")[0]
	return found(cmp.Or(c.mb.contactFolders[id], c.mb.contactFolders[strings.ToLower(id)]))
}

func findContact(c *call) (*ContactItem, *reply) {
	item, refusal := found(c.mb.contacts[c.ids[0]])
	if refusal != nil {
		return nil, refusal
	}
	return item, item.failure
}

func (f *ContactFolder) render(s selection) (object, *reply) {
	parent := f.mb.folders["msgfolderroot"].id
	if f.parent != nil {
		parent = f.parent.id
	}
	return s.apply(object{"id": f.id, "displayName": f.name, "parentFolderId": parent})
}

func renderContactFolder(c *call, f *ContactFolder) (object, *reply) {
	return f.render(c.selection())
}

func listContactFolders(c *call, f *ContactFolder) *reply {
	return offsetPage(c, f.children, renderContactFolder)
}

func createContactFolder(c *call, f *ContactFolder) *reply {
	var body struct{ DisplayName string }
	if refusal := c.decode(&body, "displayName"); refusal != nil {
		return refusal
	}
	if f.childNamed(body.DisplayName) != nil {
		return errFolderExists
	}
	return replyCreated(c.mb.newContactFolder(f, body.DisplayName).render(nil))
}

func (f *ContactFolder) childNamed(name string) *ContactFolder {
	for _, child := range f.children {
		if strings.EqualFold(child.name, name) {
			return child
		}
	}
	return nil
}

var errFixedFolder = badRequest("ErrorInvalidRequest", "A default folder cannot be renamed or moved.")

func updateContactFolder(c *call, f *ContactFolder) *reply {
	if f.parent == nil {
		return errFixedFolder
	}
	body := struct{ DisplayName, ParentFolderID string }{f.name, f.parent.id}
	if refusal := c.decode(&body, "displayName parentFolderId"); refusal != nil {
		return refusal
	}
	parent := c.mb.contactFolders[body.ParentFolderID]
	if c.mb.pimQuirks.FixedContactFolders {
		parent = f.parent
	}
	if parent == nil {
		return errNoItem
	}
	for above := parent; above != nil; above = above.parent {
		if above == f {
			return badRequest("ErrorMoveCopyFailed", "The move or copy operation failed.")
		}
	}
	if other := parent.childNamed(body.DisplayName); other != nil && other != f {
		return errFolderExists
	}
	f.name = body.DisplayName
	if parent != f.parent {
		f.move(parent)
	}
	return replyOK(f.render(nil))
}

// listedNotes is how many characters of the notes a listing or a feed gives.
const listedNotes = 256

// renderListed is render for an entry of a page.
func (item *ContactItem) renderListed(s selection) (object, *reply) {
	o, refusal := item.render(s)
	if notes := []rune(item.contact.PersonalNotes); len(notes) > listedNotes && o["personalNotes"] != nil {
		o["personalNotes"] = string(notes[:listedNotes])
	}
	return o, cmp.Or(refusal, item.pageRefusal(s))
}

func (item *ContactItem) render(s selection) (object, *reply) {
	o := item.contact.fields()
	maps.Copy(o, object{
		"@odata.etag": item.etag(), "id": item.id, "changeKey": item.changeKey(), "parentFolderId": item.folder.id,
		"createdDateTime": formatTime(item.created), "lastModifiedDateTime": formatTime(item.modified),
	})
	item.override(o)
	return s.apply(o)
}

func renderContact(c *call, item *ContactItem) (object, *reply) {
	o, refusal := item.render(c.selection())
	if refusal != nil {
		return nil, refusal
	}
	return o, item.properties.expand(c, o)
}

func listContacts(c *call, f *ContactFolder) *reply {
	render := func(c *call, item *ContactItem) (object, *reply) {
		o, refusal := item.renderListed(c.selection())
		if refusal != nil {
			return nil, refusal
		}
		return o, item.properties.expand(c, o)
	}
	return cmp.Or(f.failure, filteredPage(c, f.log.live(), render, "displayName",
		func(item *ContactItem) string { return item.contact.DisplayName },
		func(item *ContactItem) extendedProperties { return item.properties }))
}

func contactDelta(c *call, f *ContactFolder) *reply {
	return cmp.Or(f.failure, deltaPage(c, f.id, &f.log, func(e logEntry[*ContactItem], s selection) (object, *reply) { return e.item.renderListed(s) }))
}

// readContact lays the request's fields over those of a contact. Each replaces
// the old value whole, and null clears it.
func readContact(c *call, old Contact, properties extendedProperties) (Contact, extendedProperties, *reply) {
	fields := old.fields()
	allowed := strings.Join(slices.Collect(maps.Keys(fields)), " ") + " singleValueExtendedProperties"
	if refusal := cmp.Or(c.decode(&fields, allowed), c.refusedProperty()); refusal != nil {
		return old, nil, refusal
	}
	var merged struct {
		Contact
		SingleValueExtendedProperties []wireProperty
	}
	if json.Unmarshal(server.Marshal(fields), &merged) != nil {
		return old, nil, errUnreadableBody
	}
	if len(merged.EmailAddresses) > 3 || len(merged.HomePhones) > 2 || len(merged.BusinessPhones) > 2 {
		return old, nil, badRequest("ErrorInvalidProperty", "A multi-valued property has too many entries.")
	}
	properties, refusal := properties.with(merged.SingleValueExtendedProperties)
	return merged.Contact, properties, refusal
}

func createContact(c *call, f *ContactFolder) *reply {
	contact, properties, refusal := readContact(c, Contact{}, nil)
	if refusal != nil {
		return refusal
	}
	item := f.add(contact)
	item.properties = properties
	return replyCreated(item.render(nil))
}

func updateContact(c *call, item *ContactItem) *reply {
	contact, properties, refusal := readContact(c, item.contact, item.properties)
	if refusal != nil {
		return refusal
	}
	item.properties = properties
	item.save(contact)
	return replyOK(item.render(nil))
}

func deleteContact(_ *call, item *ContactItem) *reply {
	item.remove()
	return server.EmptyReply(204)
}

func contactPhoto(c *call, item *ContactItem) *reply {
	photo := item.photo
	if photo == nil {
		return server.ErrorReply(404, cmp.Or(c.mb.pimQuirks.NoPhotoCode, "ErrorItemNotFound"), "The photo wasn't found.")
	}
	return replyStream(func(w io.Writer) error {
		_, err := w.Write(photo)
		return err
	}).With("Content-Type", "image/jpeg")
}

func putContactPhoto(c *call, item *ContactItem) *reply {
	if !strings.HasPrefix(c.Header.Get("Content-Type"), "image/") || len(c.Body) == 0 {
		return badRequest("ErrorInvalidImage", "The body is not an image.")
	}
	if refusal := c.refusedProperty(); refusal != nil {
		return refusal
	}
	item.photo = slices.Clone(c.Body)
	if c.mb.pimQuirks.RewritesContent {
		item.photo = append(item.photo, 0)
	}
	item.save(item.contact)
	return server.EmptyReply(200)
}
