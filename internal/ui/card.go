package ui

import (
	"io"
	"strings"

	"github.com/emersion/go-vcard"
)

// maxCard bounds a contact or an event that is shown, without the files attached to the event.
const maxCard = 8 << 20

// contactCard reads what an export would write.
func contactCard(content io.Reader) (card fields, err error) {
	contact, err := vcard.NewDecoder(io.LimitReader(content, maxCard)).Decode()
	if err != nil {
		return nil, err
	}
	for _, row := range []field{
		{"Name", vcard.FieldFormattedName}, {"Job title", vcard.FieldTitle}, {"Company", vcard.FieldOrganization},
		{"Email", vcard.FieldEmail}, {"Phone", vcard.FieldTelephone}, {"Address", vcard.FieldAddress},
		{"Web page", vcard.FieldURL}, {"Birthday", vcard.FieldBirthday}, {"Notes", vcard.FieldNote},
	} {
		for _, f := range contact[row.Value] {
			// The decoder leaves semicolons escaped, since they also separate parts.
			parts := strings.FieldsFunc(strings.ReplaceAll(f.Value, `\;`, "\x00"), func(c rune) bool { return c == ';' })
			value := strings.ReplaceAll(strings.Join(parts, ", "), "\x00", ";")
			if kind := strings.ToLower(f.Params.Get(vcard.ParamType)); kind != "" && row.Value != vcard.FieldEmail {
				value += " (" + kind + ")"
			}
			card.add(row.Label, value)
		}
	}
	return card, nil
}
