package selftest

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

type contactsTrial struct {
	mailboxTrial
	// folderID is that of the originals, and ids has theirs by name.
	folderID string
	ids      map[string]string
}

// Contacts returns the trial of a user's contacts.
func Contacts(tenant Tenant, user string) driver.Trial {
	return &contactsTrial{ids: map[string]string{}, mailboxTrial: mailboxTrial{trial: trial{tenant: tenant, name: "contacts", resource: user}, layout: layout{
		folders: "contactFolders", items: "contacts", title: "displayName", kind: "contact folder", top: view.ContactsTop,
		root: "contactFolders/" + outlook.ContactRoot, beside: "contactFolders/" + outlook.ContactRoot + "/childFolders",
		folderBody: graph.ContactFolderBody,
	}}}
}

const (
	fullContact, goneContact = "Zoë selftest", "Deleted selftest"
	otherJob                 = "Changed"
	changeJob                = `{"jobTitle":"` + otherJob + `"}`
)

// longNotes are longer than the 256 characters to which a listing may cut them.
var longNotes = strings.Repeat(phrase+" ", 10) + "End."

// firstContact has no birthday, for which Exchange would add an event to a real calendar.
func firstContact() record.ContactFields {
	return record.ContactFields{
		DisplayName: fullContact, GivenName: "Zoë", Surname: mark, JobTitle: "Tester", CompanyName: "Smith & Söhne", PersonalNotes: longNotes,
		EmailAddresses: []record.NamedAddress{{Name: fullContact, Address: recipient}}, MobilePhone: "+1 202 555 0100",
		HomeAddress: record.PostalAddress{Street: "1 Example Street", City: "Köln"},
	}
}

func contactFacets(c record.ContactFields) facets {
	found := facets{
		facetText: strings.Join(strings.Fields(c.PersonalNotes), " "), facetJob: c.JobTitle + ", " + c.CompanyName,
		facetPhones: c.MobilePhone, facetAddresses: fmt.Sprint(c.HomeAddress),
	}
	for _, email := range c.EmailAddresses {
		found[facetAddresses] += " " + email.Address
	}
	return found
}

func contactSpecimen(label string, c record.ContactFields) driver.Specimen {
	return driver.Specimen{Key: c.DisplayName, Label: label, Facets: contactFacets(c)}
}

func (t *contactsTrial) Examine(path string, _ backup.Entry, content io.ReadSeeker) (*driver.Specimen, error) {
	if content == nil {
		return nil, nil
	}
	c, err := record.ReadContact(content)
	return &driver.Specimen{Key: keyOf(path, c.DisplayName), Label: "a contact", Facets: contactFacets(c.ContactFields)}, err
}

func (t *contactsTrial) fetch(ctx context.Context, id string) (facets, error) {
	c, err := outlook.Get[record.Contact](ctx, t.box, t.item(id))
	return contactFacets(c.ContactFields), err
}

func (t *contactsTrial) Originals(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, false, t.fetch)
}

func (t *contactsTrial) Copies(ctx context.Context) ([]driver.Specimen, error) {
	return t.read(ctx, true, t.fetch)
}

func (t *contactsTrial) add(ctx context.Context, folderID string, c record.ContactFields) error {
	body, err := graph.ContactBody(c)
	if err == nil {
		t.ids[c.DisplayName], err = t.addItem(ctx, folderID, c.DisplayName, body)
	}
	return err
}

func plainContact(name string) record.ContactFields {
	given, surname, _ := strings.Cut(name, " ")
	return record.ContactFields{DisplayName: name, GivenName: given, Surname: surname}
}

func (t *contactsTrial) Fill(ctx context.Context) (_ []driver.Specimen, err error) {
	t.folderID, err = t.addFolder(ctx, t.topID, originals)
	if err != nil {
		return nil, err
	}
	full, plain := firstContact(), plainContact(goneContact)
	err = inTurn(func() error { return t.add(ctx, t.folderID, full) }, func() error { return t.add(ctx, t.folderID, plain) })
	return []driver.Specimen{contactSpecimen("a contact with many fields", full), contactSpecimen("a contact with a name alone", plain)}, err
}

func (t *contactsTrial) Change(ctx context.Context) ([]driver.Specimen, error) {
	changed := firstContact()
	changed.JobTitle = otherJob
	return []driver.Specimen{contactSpecimen("a contact with many fields", changed)}, inTurn(
		func() error { return t.edit(ctx, false, fullContact, changeJob) },
		func() error { return t.box.Delete(ctx, t.item(t.ids[goneContact])) },
	)
}

func (t *contactsTrial) Spoil(ctx context.Context) error {
	return t.edit(ctx, true, fullContact, changeJob)
}

func (t *contactsTrial) Questions() []driver.Question {
	return []driver.Question{{Name: "listing-cuts-notes", Ask: t.listingCutsNotes}}
}

func (t *contactsTrial) listingCutsNotes(ctx context.Context) (bool, error) {
	if err := t.add(ctx, t.topID, firstContact()); err != nil {
		return false, err
	}
	all, err := graph.List[record.Contact](ctx, t.box.Client, t.box.Request(t.itemsOf(t.topID)))
	if err != nil {
		return false, err
	}
	if len(all) == 0 {
		return false, driver.ErrInconclusive
	}
	return !strings.Contains(all[0].PersonalNotes, "End."), nil
}
