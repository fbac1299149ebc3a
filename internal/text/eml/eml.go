// Package eml reads stored messages, as leniently as a mail program does.
//
// It streams: memory is bounded by the header and by the limit that the caller
// sets on the body, whatever the size of the attachments. Everything it returns
// is valid UTF-8 and as untrusted as the message.
package eml

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"strings"
)

// ErrMalformed says that the content was read, but is so broken that a part of
// it could only be guessed at.
var ErrMalformed = errors.New("malformed message")

// Message is a message without the content of its attachments.
type Message struct {
	Header
	// Text and HTML are the two forms of the body. Either may be empty.
	Text, HTML string
	// Truncated says that the body is longer than the limit.
	Truncated bool
	// Sealed says that the message is signed or encrypted, so that only its
	// exact bytes are worth the same.
	Sealed bool
	// Meeting says that it is an invitation or the answer to one, and Report that it
	// is a receipt or a notice of failed delivery.
	Meeting, Report bool
	Attachments     []Attachment
	// Digests has the SHA-256 of each attachment's content.
	Digests [][sha256.Size]byte
}

// Attachment is any part but the body: a file, a picture shown in the body or
// another message.
type Attachment struct {
	// Name is never empty. An attached message that has none is named after its subject.
	Name        string
	ContentType string
	// ContentID is what a cid: address in the body refers to.
	ContentID string
	Inline    bool
	// Size is the length of the decoded content.
	Size int64
}

// IsMessage reports whether the attachment is itself a message.
func (a Attachment) IsMessage() bool {
	return a.ContentType == "message/rfc822" || a.ContentType == "message/global"
}

// Read reads a message and keeps up to maxBody bytes of each form of its body.
// With ErrMalformed it still returns all that it could make out.
func Read(r io.Reader, maxBody int) (Message, error) {
	var w walker
	w.attachment = func(a Attachment, content io.Reader) (err error) {
		digest := sha256.New()
		a.Size, err = io.Copy(digest, content)
		if err == nil {
			w.Attachments, w.Digests = append(w.Attachments, a), append(w.Digests, [sha256.Size]byte(digest.Sum(nil)))
		}
		return err
	}
	err := w.message(r, maxBody)
	return w.Message, err
}

// Attachments calls visit with the decoded content of each attachment, in the
// order of Message.Attachments, and stops at its first error. Size is not set.
func Attachments(r io.Reader, visit func(Attachment, io.Reader) error) error {
	var stopped error
	w := walker{attachment: func(a Attachment, content io.Reader) error {
		stopped = visit(a, content)
		return stopped
	}}
	err := w.message(r, 0)
	return cmp.Or(stopped, err)
}

// PlainText returns the body as text, made from the HTML if there is no other.
// It has to be escaped like any text before it goes into a page.
func (m Message) PlainText() string {
	text := m.Text
	if strings.TrimSpace(text) == "" {
		text = textOf(m.HTML)
	}
	return strings.TrimSpace(strings.ReplaceAll(text, "\r\n", "\n"))
}
