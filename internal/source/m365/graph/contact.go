package graph

import (
	"cmp"

	"github.com/microsoft/kiota-abstractions-go/serialization"
	"github.com/microsoftgraph/msgraph-sdk-go/models"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
)

// ContactBody returns the request body that creates the contact, or overwrites every
// field of one that exists.
func ContactBody(c record.ContactFields, tags ...Property) ([]byte, error) {
	m := models.NewContact()
	m.SetDisplayName(&c.DisplayName)
	m.SetFileAs(&c.FileAs)
	m.SetTitle(&c.Title)
	m.SetGivenName(&c.GivenName)
	m.SetMiddleName(&c.MiddleName)
	m.SetSurname(&c.Surname)
	m.SetGeneration(&c.Generation)
	m.SetInitials(&c.Initials)
	m.SetNickName(&c.NickName)
	m.SetYomiGivenName(&c.YomiGivenName)
	m.SetYomiSurname(&c.YomiSurname)
	m.SetYomiCompanyName(&c.YomiCompanyName)
	m.SetCompanyName(&c.CompanyName)
	m.SetDepartment(&c.Department)
	m.SetJobTitle(&c.JobTitle)
	m.SetProfession(&c.Profession)
	m.SetOfficeLocation(&c.OfficeLocation)
	m.SetManager(&c.Manager)
	m.SetAssistantName(&c.AssistantName)
	m.SetSpouseName(&c.SpouseName)
	m.SetPersonalNotes(&c.PersonalNotes)
	m.SetMobilePhone(&c.MobilePhone)
	m.SetBusinessHomePage(&c.BusinessHomePage)
	m.SetHomePhones(nonNil(c.HomePhones))
	m.SetBusinessPhones(nonNil(c.BusinessPhones))
	m.SetImAddresses(nonNil(c.IMAddresses))
	m.SetChildren(nonNil(c.Children))
	m.SetCategories(nonNil(c.Categories))
	m.SetHomeAddress(postalAddress(c.HomeAddress))
	m.SetBusinessAddress(postalAddress(c.BusinessAddress))
	m.SetOtherAddress(postalAddress(c.OtherAddress))
	if c.Birthday.Day() != "" {
		m.SetBirthday(&c.Birthday.Time)
	} else {
		m.SetAdditionalData(map[string]any{"birthday": serialization.NewUntypedNull()})
	}
	addresses := []models.EmailAddressable{}
	for _, a := range c.EmailAddresses {
		address := models.NewEmailAddress()
		address.SetName(&a.Name)
		address.SetAddress(unlessEmpty(cmp.Or(a.Address, a.Mail())))
		addresses = append(addresses, address)
	}
	m.SetEmailAddresses(addresses)
	m.SetSingleValueExtendedProperties(propertyModels(tags))
	return serialize(m)
}

// nonNil returns an empty list for nil. The SDK would leave nil out, and the old value would stay.
func nonNil(list []string) []string { return append([]string{}, list...) }

func postalAddress(a record.PostalAddress) models.PhysicalAddressable {
	m := models.NewPhysicalAddress()
	m.SetStreet(&a.Street)
	m.SetCity(&a.City)
	m.SetState(&a.State)
	m.SetPostalCode(&a.PostalCode)
	m.SetCountryOrRegion(&a.CountryOrRegion)
	return m
}

// ContactFolderBody returns the request body that creates a contact folder.
func ContactFolderBody(name string) ([]byte, error) {
	m := models.NewContactFolder()
	m.SetDisplayName(&name)
	return serialize(m)
}

// ContactFolderPlaceBody returns the request body that renames a contact folder and,
// unless parentID is empty, moves it.
func ContactFolderPlaceBody(name, parentID string) ([]byte, error) {
	m := models.NewContactFolder()
	m.SetDisplayName(&name)
	m.SetParentFolderId(unlessEmpty(parentID))
	return serialize(m)
}

// ContactTagBody returns the request body that changes only a contact's tags.
func ContactTagBody(tags ...Property) ([]byte, error) {
	m := models.NewContact()
	m.SetSingleValueExtendedProperties(propertyModels(tags))
	return serialize(m)
}
