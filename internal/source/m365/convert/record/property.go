package record

import (
	"regexp"
	"strings"
)

// Property is an extended (MAPI) property as Graph serves it.
type Property struct{ ID, Value string }

// ContactProperty is a field of Outlook's form that Graph has only as an extended property.
type ContactProperty struct {
	// ID is made of the type and of the tag that [MS-OXPROPS] gives the property.
	ID string
	// VCard is the name and the parameters of its line, or "" if it has no line of its own.
	VCard string
}

// The properties that the code refers to one by one.
const (
	Anniversary  = "SystemTime 0x3A41"
	PersonalPage = "String 0x3A50"
	BusinessBox  = "String 0x3A2B"
	HomeBox      = "String 0x3A5E"
	OtherBox     = "String 0x3A64"
	Sensitivity  = "Integer 0x0036"
	Private      = "Boolean {00062008-0000-0000-C000-000000000046} Id 0x8506"
)

// ContactProperties are those that are backed up.
var ContactProperties = []ContactProperty{
	{"String 0x3A24", "TEL;TYPE=WORK,FAX"},
	{"String 0x3A25", "TEL;TYPE=HOME,FAX"},
	{"String 0x3A23", "TEL;TYPE=FAX"},
	{"String 0x3A21", "TEL;TYPE=PAGER"},
	{"String 0x3A1E", "TEL;TYPE=CAR"},
	{"String 0x3A1F", "TEL;TYPE=VOICE"},
	{"String 0x3A1A", "TEL;TYPE=PREF"},
	{"String 0x3A2D", "TEL;TYPE=ISDN"},
	{"String 0x3A57", "X-MS-TEL;TYPE=COMPANY"},
	{"String 0x3A2E", "X-MS-TEL;TYPE=ASSISTANT"},
	{"String 0x3A02", "X-MS-TEL;TYPE=CALLBACK"},
	{"String 0x3A1D", "X-MS-TEL;TYPE=RADIO"},
	{"String 0x3A4B", "X-MS-TEL;TYPE=TTYTDD"},
	{"String 0x3A2C", "X-MS-TEL;TYPE=TELEX"},
	{ID: Anniversary}, {ID: PersonalPage}, {ID: BusinessBox}, {ID: HomeBox}, {ID: OtherBox}, {ID: Sensitivity}, {ID: Private},
}

// Unset returns the value that clears the property. A time has none.
func (p ContactProperty) Unset() (value string, possible bool) {
	switch kind, _, _ := strings.Cut(p.ID, " "); kind {
	case "Integer":
		return "0", true
	case "Boolean":
		return "false", true
	}
	return "", p.ID != Anniversary
}

// leadingZeros are left out of a tag in Graph's replies.
var leadingZeros = regexp.MustCompile(`0x0+`)

func foldID(id string) string { return leadingZeros.ReplaceAllString(strings.ToLower(id), "0x") }

// Property returns the value of one of the ContactProperties, or "" if it is not set.
func (c Contact) Property(id string) string {
	unset, _ := ContactProperty{ID: id}.Unset()
	for _, p := range c.Properties {
		if foldID(p.ID) == foldID(id) && !strings.EqualFold(p.Value, unset) {
			return p.Value
		}
	}
	return ""
}
