package backup

import "time"

// MailInfo describes a message or a mail folder. It holds what a message is
// found by, and what Exchange keeps beside the MIME content.
type MailInfo struct {
	Subject string `json:"subject,omitempty"`
	// Sender is the address in From, and SenderName the name shown for it.
	Sender     string    `json:"sender,omitempty"`
	SenderName string    `json:"senderName,omitempty"`
	Received   time.Time `json:"received,omitzero"`
	Sent       time.Time `json:"sent,omitzero"`
	// MessageID is the Message-ID header, which copies of a message share.
	MessageID string        `json:"messageId,omitempty"`
	Bcc       []MailAddress `json:"bcc,omitempty"`

	Read       bool      `json:"read,omitempty"`
	Draft      bool      `json:"draft,omitempty"`
	Flag       *MailFlag `json:"flag,omitempty"`
	Categories []string  `json:"categories,omitempty"`
	// Importance is "low" or "high", and empty for normal.
	Importance string `json:"importance,omitempty"`
	// ChangeKey is Exchange's revision of the message and of the fields above.
	// It is empty after a change that Exchange reported without one.
	ChangeKey string `json:"changeKey,omitempty"`
	// PreviewHash is a digest of the start of the body, by which an edit is told
	// from a change of the fields above. It may be empty.
	PreviewHash string `json:"previewHash,omitempty"`

	// Role names a standard folder in any language: "inbox", "sentitems",
	// "drafts", "deleteditems", "junkemail", "archive" or "outbox".
	Role string `json:"role,omitempty"`
	// Hidden says that Outlook does not show the folder.
	Hidden bool `json:"hidden,omitempty"`
}

// MailAddress is a sender or a recipient.
type MailAddress struct {
	Name    string `json:"name,omitempty"`
	Address string `json:"address,omitempty"`
}

// MailFlag is the follow-up flag of a message.
type MailFlag struct {
	// Status is "flagged" or "complete".
	Status    string   `json:"status"`
	Start     MailTime `json:"start,omitzero"`
	Due       MailTime `json:"due,omitzero"`
	Completed MailTime `json:"completed,omitzero"`
}

// MailTime is a wall-clock time and its zone, as Graph gives them.
type MailTime struct {
	DateTime string `json:"dateTime"`
	TimeZone string `json:"timeZone"`
}
