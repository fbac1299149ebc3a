package record

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"
)

// maxContact bounds what is read into memory. No reply of Graph that a backup
// accepts is larger.
const maxContact = 64 << 20

// Contact is a contact as Graph serves it, or an entry of a folder's delta.
type Contact struct {
	Identified
	ContactFields
	ChangeKey                             string
	CreatedDateTime, LastModifiedDateTime time.Time
	Removed                               *struct{} `json:"@removed"`
}

// DisplayTitle is what Outlook shows for the contact.
func (c Contact) DisplayTitle() string {
	var address string
	if len(c.EmailAddresses) > 0 {
		address = c.EmailAddresses[0].Address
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

	Birthday                                   *time.Time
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

// ContactVersion is the version under which a contact is stored.
func ContactVersion(changeKey string) string {
	if changeKey == "" {
		return ""
	}
	return changeKey + wholeMark
}

// ContactChangeKey is the reverse of ContactVersion, and also takes the versions of the first release.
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

// ReadContact reads a stored contact.
func ReadContact(r io.Reader) (c Contact, err error) {
	data, err := io.ReadAll(io.LimitReader(r, maxContact))
	if err == nil {
		err = json.Unmarshal(data, &c)
	}
	if err != nil {
		return c, fmt.Errorf("read the stored contact: %w", err)
	}
	return c, nil
}
