// Package record defines how the contacts and events of a mailbox are stored,
// and reads them back. Backup, restore and export all share it, so it must not
// import the Graph client.
//
// A contact is stored as the JSON that Graph served, with one more field for its
// photo. An event is stored as one JSON document with its exceptions and
// attachments, which is written and read as a stream.
package record

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// The IDs, which are also the names, of the top folders in a mailbox's backup.
const (
	MailID     = "mail"
	ContactsID = "contacts"
	EventsID   = "events"
)

// Suffix ends the name of every stored contact and event.
const Suffix = ".json"

// Identified is embedded in anything that Graph gives an id.
type Identified struct {
	ID string `json:"id"`
}

// Key returns the id, for generic code that cannot reach the field.
func (i Identified) Key() string { return i.ID }

// WithField adds a field of ours to a JSON object from Graph that has fields already.
func WithField(object []byte, name string, value json.RawMessage) []byte {
	open := bytes.TrimSuffix(bytes.TrimSpace(object), []byte("}"))
	return fmt.Appendf(bytes.Clone(open), ",%q:%s}", name, value)
}

// Lenient is json.Unmarshal, but leaves out a field whose value has the wrong type. It
// returns the name of the first such field.
func Lenient[T any](data []byte, into *T) (skipped string, err error) {
	err = json.Unmarshal(data, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], nil
	}
	return "", err
}

func unreadableField(name string) string {
	return fmt.Sprintf("the field %s is left out, because Exchange gave it an unreadable value", name)
}
