// Package pim backs up and restores the contacts and calendars of a
// mailbox.
//
// [Contacts] and [Events] are sources of one top folder each, for a source of
// the whole mailbox to compose. They never emit the root, their IDs start with
// that of their top folder, and each has a State of its own. They return an
// error when the top folder itself cannot be read, before emitting anything.
//
// [RestoreContacts] and [RestoreEvents] give the folders to restore the content
// of those top folders into. They never cause mail to be sent, and recognise
// what an earlier run restored. A [Writer] does the same for single items, for a
// rollback. Package record defines the stored forms.
package pim
