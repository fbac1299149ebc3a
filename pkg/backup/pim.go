package backup

import "time"

// ContactInfo describes a contact or a contact folder.
type ContactInfo struct {
	DisplayName string `json:"displayName,omitempty"`
	// Emails and Company are what else a contact is found by.
	Emails  []string `json:"emails,omitempty"`
	Company string   `json:"company,omitempty"`
	// Digest is equal for two contacts that say the same, whatever their ids and times.
	Digest string `json:"digest,omitempty"`
}

// EventInfo describes an event, a series or a calendar.
type EventInfo struct {
	Subject string `json:"subject,omitempty"`
	// Start is that of a series' first occurrence, and midnight UTC for an
	// all-day event.
	Start time.Time `json:"start,omitzero"`
	// Timed marks an event that starts at midnight UTC and is not an all-day one.
	Timed bool `json:"timed,omitempty"`
	// ReadOnly marks a calendar that Exchange fills by itself, such as that of birthdays.
	ReadOnly bool `json:"readOnly,omitempty"`
	// DefaultCalendar marks the mailbox's main calendar, whatever its name.
	DefaultCalendar bool `json:"defaultCalendar,omitempty"`
}
