package record

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// maxContact bounds what is read into memory. No reply of Graph that a backup
// accepts is larger.
const maxContact = 64 << 20

// Contact is a contact as Graph serves it, or an entry of a folder's delta.
type Contact struct {
	Identified
	ContactFields
	ChangeKey                             string
	CreatedDateTime, LastModifiedDateTime Time
	Removed                               *struct{}  `json:"@removed"`
	Properties                            []Property `json:"singleValueExtendedProperties"`
	// Parts is nil for a contact that the first release stored. Such a one has no
	// extended properties and no photo, and its notes may be cut.
	Parts *ContactParts `json:"tidemark"`

	skipped string
}

// ContactParts is what is stored beside Graph's JSON of a contact.
type ContactParts struct {
	Photo []byte `json:"photo,omitempty"`
	// NoProperties and NoPhoto say why Exchange did not give that part.
	NoProperties string `json:"noProperties,omitempty"`
	NoPhoto      string `json:"noPhoto,omitempty"`
}

// WithParts returns the stored form of a contact that Graph served as raw.
func WithParts(raw []byte, parts ContactParts) ([]byte, error) {
	value, err := json.Marshal(parts)
	return WithField(raw, "tidemark", value), err
}

// Photo returns the contact's picture, or nil.
func (c Contact) Photo() []byte { return cmp.Or(c.Parts, new(ContactParts)).Photo }

// PhotoType returns the media type of a contact's picture.
func PhotoType(photo []byte) string {
	switch {
	case bytes.HasPrefix(photo, []byte("\x89PNG")):
		return "image/png"
	case bytes.HasPrefix(photo, []byte("GIF8")):
		return "image/gif"
	}
	return "image/jpeg"
}

// KnowsProperties reports whether an extended property that the contact lacks was really not set.
func (c Contact) KnowsProperties() bool { return c.Parts != nil && c.Parts.NoProperties == "" }

// Gaps says what the stored contact lacks.
func (c Contact) Gaps() (gaps []string) {
	if c.skipped != "" {
		gaps = append(gaps, unreadableField(c.skipped))
	}
	if c.Birthday.Unreadable {
		gaps = append(gaps, unreadableField("birthday"))
	}
	if c.Parts != nil && c.Parts.NoProperties != "" {
		gaps = append(gaps, "the backup lacks the fax numbers and other extended properties: "+c.Parts.NoProperties)
	}
	if c.Parts != nil && c.Parts.NoPhoto != "" {
		gaps = append(gaps, "the backup lacks the photo: "+c.Parts.NoPhoto)
	}
	return gaps
}

// DisplayTitle is what Outlook shows for the contact.
func (c Contact) DisplayTitle() string {
	var address string
	if len(c.EmailAddresses) > 0 {
		address = cmp.Or(c.EmailAddresses[0].Mail(), c.EmailAddresses[0].Address)
	}
	return cmp.Or(c.DisplayName, c.FileAs, c.CompanyName, address)
}

// ContactFields holds the fields of a contact that may be written, under Graph's names.
type ContactFields struct {
	DisplayName, FileAs                               string
	Title, GivenName, MiddleName, Surname, Generation string
	Initials, NickName                                string
	YomiGivenName, YomiSurname, YomiCompanyName       string
	CompanyName, Department, JobTitle, Profession     string
	OfficeLocation, Manager, AssistantName            string
	SpouseName, PersonalNotes                         string
	MobilePhone, BusinessHomePage                     string

	Birthday                                   Time
	EmailAddresses                             []NamedAddress
	HomePhones, BusinessPhones, IMAddresses    []string
	Children, Categories                       []string
	HomeAddress, BusinessAddress, OtherAddress PostalAddress
}

// NamedAddress is an email address with its display name.
type NamedAddress struct{ Name, Address string }

// PostalAddress belongs to a contact or to the place of an event.
type PostalAddress struct{ Street, City, State, PostalCode, CountryOrRegion string }

// wholeMark ends the version of a contact that was fetched with its extended
// properties and its photo. The first release stored contacts without them.
const wholeMark = " whole"

// Version is the one under which the contact is stored. One that lacks a part does not
// get the mark, so the next full listing fetches it again.
func (c Contact) Version() string {
	if c.ChangeKey == "" || c.Parts != nil && c.Parts.NoPhoto+c.Parts.NoProperties != "" {
		return c.ChangeKey
	}
	return c.ChangeKey + wholeMark
}

// ContactChangeKey returns the changeKey in the version of a stored contact.
func ContactChangeKey(version string) string { return strings.TrimSuffix(version, wholeMark) }

var mailAddress = regexp.MustCompile(`[^\s<>()\[\],;:"]+@[^\s<>()\[\],;:"']+`)

// Mail returns an address that mail can be sent to, or "". Exchange may keep it in the
// name alone, with nothing or its own directory name ("/o=…") in the address's place.
func (a NamedAddress) Mail() string {
	if a.Address != "" && !strings.HasPrefix(a.Address, "/") {
		return a.Address
	}
	return strings.TrimPrefix(mailAddress.FindString(a.Name), "'")
}

// Emails lists the contact's addresses that mail can be sent to.
func (c ContactFields) Emails() (list []string) {
	for _, a := range c.EmailAddresses {
		if address := a.Mail(); address != "" {
			list = append(list, address)
		}
	}
	return list
}

// ListedNotes is how many characters of a contact's notes every listing gives.
const ListedNotes = 255

// Comparable returns the fields in a form that is equal for two contacts that say the
// same, although Exchange tidies what it is given.
func (c ContactFields) Comparable() ContactFields {
	for _, list := range []*[]string{&c.HomePhones, &c.BusinessPhones, &c.IMAddresses, &c.Children, &c.Categories} {
		*list = slices.DeleteFunc(append([]string{}, *list...), func(entry string) bool { return entry == "" })
	}
	addresses := []NamedAddress{}
	for _, a := range c.EmailAddresses {
		if a != (NamedAddress{}) {
			addresses = append(addresses, NamedAddress{cmp.Or(a.Name, a.Address), cmp.Or(a.Address, a.Mail())})
		}
	}
	c.EmailAddresses, c.Birthday = addresses, ParseTime(c.Birthday.Day())
	c.PersonalNotes = strings.TrimSpace(strings.ReplaceAll(c.PersonalNotes, "\r\n", "\n"))
	return c
}

// ParseContact reads a contact, and leaves out a field that has an unreadable value.
func ParseContact(data []byte) (c Contact, err error) {
	skipped, err := Lenient(data, &c)
	c.skipped = skipped
	return c, err
}

// ReadContact reads a stored contact.
func ReadContact(r io.Reader) (c Contact, err error) {
	data, err := io.ReadAll(io.LimitReader(r, maxContact))
	if err == nil {
		c, err = ParseContact(data)
	}
	if err != nil {
		return c, fmt.Errorf("read the stored contact: %w", err)
	}
	return c, nil
}
