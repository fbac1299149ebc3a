package convert

import (
	"encoding/base64"
	"io"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

const productID = "-//tidemark//tidemark//EN"

// writeVCard writes version 3.0, which Outlook and the phones all read.
func writeVCard(w io.Writer, c record.Contact) error {
	l := newLineWriter(w)
	l.raw("BEGIN", "VCARD")
	l.raw("VERSION", "3.0")
	l.raw("PRODID", productID)
	l.text("UID", c.ID)
	l.raw("FN", escapeText(c.DisplayTitle()))
	name := []string{c.Surname, c.GivenName, c.MiddleName, c.Title, c.Generation}
	l.joined("N", ";", name...)
	if strings.Join(name, "") == "" {
		l.raw("N", ";;;;") // it is required
	}
	l.text("NICKNAME", c.NickName)
	l.text("SORT-STRING", c.FileAs)
	l.joined("ORG", ";", c.CompanyName, c.Department)
	l.text("TITLE", c.JobTitle)
	l.text("ROLE", c.Profession)
	l.text("EMAIL;TYPE=INTERNET", c.Emails()...)
	l.text("TEL;TYPE=CELL", c.MobilePhone)
	l.text("TEL;TYPE=WORK", c.BusinessPhones...)
	l.text("TEL;TYPE=HOME", c.HomePhones...)
	for _, p := range record.ContactProperties {
		if p.VCard != "" {
			l.text(p.VCard, c.Property(p.ID))
		}
	}
	address := func(kind, box string, a record.PostalAddress) {
		l.joined("ADR;TYPE="+kind, ";", c.Property(box), "", a.Street, a.City, a.State, a.PostalCode, a.CountryOrRegion)
	}
	address("WORK", record.BusinessBox, c.BusinessAddress)
	address("HOME", record.HomeBox, c.HomeAddress)
	address("POSTAL", record.OtherBox, c.OtherAddress)
	link := func(kind, address string) {
		if address != "" {
			l.raw("URL;TYPE="+kind, withoutControls(address))
		}
	}
	link("WORK", c.BusinessHomePage)
	link("HOME", c.Property(record.PersonalPage))
	l.text("BDAY", c.Birthday.Day())
	anniversary := record.ParseTime(c.Property(record.Anniversary)).Day()
	l.text("X-ANNIVERSARY", anniversary)
	l.text("X-MS-ANNIVERSARY", anniversary)
	if c.Property(record.Sensitivity)+c.Property(record.Private) != "" {
		l.raw("CLASS", "PRIVATE")
	}
	if photo := c.Photo(); photo != nil {
		l.raw("PHOTO;ENCODING=b;TYPE="+strings.ToUpper(strings.TrimPrefix(record.PhotoType(photo), "image/")), base64.StdEncoding.EncodeToString(photo))
	}
	l.joined("CATEGORIES", ",", c.Categories...)
	l.text("NOTE", c.PersonalNotes)
	l.text("X-MS-IMADDRESS", c.IMAddresses...)
	l.text("X-MS-CHILD", c.Children...)
	l.text("X-MS-SPOUSE", c.SpouseName)
	l.text("X-MS-MANAGER", c.Manager)
	l.text("X-MS-ASSISTANT", c.AssistantName)
	l.text("X-OFFICE-LOCATION", c.OfficeLocation)
	l.text("X-INITIALS", c.Initials)
	l.text("X-PHONETIC-FIRST-NAME", c.YomiGivenName)
	l.text("X-PHONETIC-LAST-NAME", c.YomiSurname)
	l.text("X-PHONETIC-ORG", c.YomiCompanyName)
	if !c.LastModifiedDateTime.IsZero() {
		l.raw("REV", c.LastModifiedDateTime.UTC().Format(time.RFC3339))
	}
	l.raw("END", "VCARD")
	return l.flush()
}
