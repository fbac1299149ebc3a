package exchange

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// Contact holds every field of a contact that a client may write.
type Contact struct {
	DisplayName      string         `json:"displayName"`
	FileAs           string         `json:"fileAs"`
	Title            string         `json:"title"`
	GivenName        string         `json:"givenName"`
	MiddleName       string         `json:"middleName"`
	Surname          string         `json:"surname"`
	Generation       string         `json:"generation"`
	Initials         string         `json:"initials"`
	NickName         string         `json:"nickName"`
	YomiGivenName    string         `json:"yomiGivenName"`
	YomiSurname      string         `json:"yomiSurname"`
	YomiCompanyName  string         `json:"yomiCompanyName"`
	CompanyName      string         `json:"companyName"`
	Department       string         `json:"department"`
	JobTitle         string         `json:"jobTitle"`
	Profession       string         `json:"profession"`
	OfficeLocation   string         `json:"officeLocation"`
	Manager          string         `json:"manager"`
	AssistantName    string         `json:"assistantName"`
	SpouseName       string         `json:"spouseName"`
	Children         []string       `json:"children"`
	Birthday         *time.Time     `json:"birthday"`
	EmailAddresses   []EmailAddress `json:"emailAddresses"`
	IMAddresses      []string       `json:"imAddresses"`
	MobilePhone      string         `json:"mobilePhone"`
	HomePhones       []string       `json:"homePhones"`
	BusinessPhones   []string       `json:"businessPhones"`
	BusinessHomePage string         `json:"businessHomePage"`
	HomeAddress      PostalAddress  `json:"homeAddress"`
	BusinessAddress  PostalAddress  `json:"businessAddress"`
	OtherAddress     PostalAddress  `json:"otherAddress"`
	PersonalNotes    string         `json:"personalNotes"`
	Categories       []string       `json:"categories"`
}

// PostalAddress is one of a contact's addresses.
type PostalAddress struct {
	Street          string `json:"street,omitempty"`
	City            string `json:"city,omitempty"`
	State           string `json:"state,omitempty"`
	PostalCode      string `json:"postalCode,omitempty"`
	CountryOrRegion string `json:"countryOrRegion,omitempty"`
}

// ContactFolder is a folder of contacts.
type ContactFolder struct {
	folder
	parent   *ContactFolder
	children []*ContactFolder
	log      itemLog[*ContactItem]
}

// ContactItem is a contact in a folder. The handle follows it through moves.
type ContactItem struct {
	oddities
	id     string
	folder *ContactFolder
	itemVersion
	created    time.Time
	contact    Contact
	properties extendedProperties
	photo      []byte
}

func (mb *Mailbox) newContactFolder(parent *ContactFolder, name string) *ContactFolder {
	f := &ContactFolder{folder: folder{mb: mb, id: mb.newID(), name: name}, parent: parent}
	mb.contactFolders[f.id] = f
	if parent != nil {
		parent.children = append(parent.children, f)
	}
	return f
}

// Contacts returns the default contact folder, which holds all others.
func (mb *Mailbox) Contacts() *ContactFolder {
	defer mb.server.Lock()()
	return mb.contactFolders["contacts"]
}

// Folders lists the folders in this one.
func (f *ContactFolder) Folders() []*ContactFolder {
	defer f.mb.server.Lock()()
	return slices.Clone(f.children)
}

// Items lists the contacts in the folder.
func (f *ContactFolder) Items() []*ContactItem {
	defer f.mb.server.Lock()()
	return slices.Clone(f.log.live())
}

// AddFolder makes a folder in this one.
func (f *ContactFolder) AddFolder(name string) *ContactFolder {
	defer f.mb.server.Lock()()
	return f.mb.newContactFolder(f, name)
}

// MoveTo puts the folder into another, which must not lie below it.
func (f *ContactFolder) MoveTo(parent *ContactFolder) {
	f.mb.locked(func() { f.move(parent) })
}

func (f *ContactFolder) move(parent *ContactFolder) {
	f.detach()
	f.parent, parent.children = parent, append(parent.children, f)
}

func (f *ContactFolder) detach() {
	f.parent.children = slices.DeleteFunc(f.parent.children, func(c *ContactFolder) bool { return c == f })
}

// Delete removes the folder with all in it.
func (f *ContactFolder) Delete() { f.mb.locked(f.remove) }

func (f *ContactFolder) remove() {
	for len(f.children) > 0 {
		f.children[0].remove()
	}
	for _, item := range f.log.live() {
		item.remove()
	}
	f.detach()
	delete(f.mb.contactFolders, f.id)
}

// Add makes a contact. Its display name defaults to the given name and surname.
func (f *ContactFolder) Add(c Contact) *ContactItem {
	defer f.mb.server.Lock()()
	return f.add(c)
}

func (f *ContactFolder) add(c Contact) *ContactItem {
	item := &ContactItem{oddities: oddities{mb: f.mb}, id: f.mb.newID(), folder: f}
	item.save(c)
	item.created = item.modified
	return item
}

func (item *ContactItem) save(c Contact) {
	c.DisplayName = cmp.Or(c.DisplayName, strings.TrimSpace(c.GivenName+" "+c.Surname))
	for _, list := range []*[]string{&c.Children, &c.IMAddresses, &c.HomePhones, &c.BusinessPhones, &c.Categories} {
		*list = neverNull(*list)
	}
	c.EmailAddresses = neverNull(c.EmailAddresses)
	item.contact, item.itemVersion = c, item.mb.newVersion()
	item.mb.contacts[item.id] = item
	item.folder.log.put(item.id, item)
}

// Contact returns what the contact is now. Absent lists are empty, not nil.
func (item *ContactItem) Contact() Contact {
	defer item.mb.server.Lock()()
	return item.contact
}

// Edit changes the contact.
func (item *ContactItem) Edit(change func(*Contact)) {
	defer item.mb.server.Lock()()
	c := item.contact
	change(&c)
	item.save(c)
}

// ID returns the contact's id, which changes when it moves.
func (item *ContactItem) ID() string {
	defer item.mb.server.Lock()()
	return item.id
}

// SetProperty sets an extended property, such as "String 0x3A24" for the business fax.
func (item *ContactItem) SetProperty(id, value string) {
	defer item.mb.server.Lock()()
	properties, refusal := item.properties.with([]wireProperty{{ID: id, Value: value}})
	if refusal != nil {
		server.Misuse("the property %s cannot be %q", id, value)
	}
	item.properties = properties
	item.save(item.contact)
}

// Property returns an extended property, or "".
func (item *ContactItem) Property(id string) string {
	defer item.mb.server.Lock()()
	id, _ = propertyID(id)
	return item.properties[id]
}

// SetPhoto gives the contact a photo, or with nil removes it.
func (item *ContactItem) SetPhoto(photo []byte) {
	defer item.mb.server.Lock()()
	item.photo = photo
	item.save(item.contact)
}

// Photo returns the contact's photo, or nil.
func (item *ContactItem) Photo() []byte {
	defer item.mb.server.Lock()()
	return item.photo
}

// MoveTo moves the contact, which gives it a new id.
func (item *ContactItem) MoveTo(f *ContactFolder) {
	defer item.mb.server.Lock()()
	item.remove()
	item.id, item.folder = item.mb.newID(), f
	item.save(item.contact)
}

// Delete removes the contact.
func (item *ContactItem) Delete() { item.mb.locked(item.remove) }

func (item *ContactItem) remove() {
	item.folder.log.remove(item.id)
	delete(item.mb.contacts, item.id)
}

// fields returns the contact as Graph has it, with null for an empty string.
func (c Contact) fields() (o object) {
	server.Must(json.Unmarshal(server.Marshal(c), &o))
	for name, value := range o {
		if value == "" {
			o[name] = nil
		}
	}
	return o
}
