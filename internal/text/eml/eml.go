// Package eml reads stored messages, as leniently as a mail program does.
//
// It streams: memory is bounded by the header and by the limit that the caller
// sets on the body, whatever the size of the attachments. Everything it returns
// is valid UTF-8 and as untrusted as the message.
//
// jhillyerd/enmime v2.5.0 is not used in its place, because it reads less and does not
// stream. Of the ten awkward messages in internal/source/m365/mail/testdata, it gets four
// wrong: Windows bytes labelled Latin-1, a file name in Latin-1, odd recipients, and attached
// messages without a name. And it allocates 51 MiB for 32 MiB of base64, against 0.2 MiB here.
package eml

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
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
	// Guessed says that the body or a header is not in the character set that the
	// message names, so that some of its characters may have been misread.
	Guessed bool
	// Sealed says that the message is signed or encrypted, so that only its
	// exact bytes are worth the same.
	Sealed bool
	// Meeting says that it is an invitation or the answer to one, and Report that it
	// is a receipt or a notice of failed delivery.
	Meeting, Report bool
	Attachments     []Attachment
	// Digests has one for each attachment.
	Digests []Digest
}

// Digest identifies the content of an attachment.
type Digest struct {
	Bytes [sha256.Size]byte
	// Meaning is Bytes, except for an attached message. It then covers the subject, text and
	// attachments, and stays the same when a server writes the MIME anew.
	Meaning [sha256.Size]byte
}

// maxNesting is how many messages within one another are read for their Digest.
const maxNesting = 4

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
func Read(r io.Reader, maxBody int) (Message, error) { return read(r, maxBody, 0) }

func read(r io.Reader, maxBody, nesting int) (Message, error) {
	var w walker
	w.attachment = func(a Attachment, content io.Reader) error {
		sum := NewSum()
		content = io.TeeReader(content, sum)
		var inner Message
		understood := false
		if a.IsMessage() && nesting < maxNesting {
			var err error
			inner, err = read(content, maxBody, nesting+1)
			understood = err == nil && !inner.Truncated
		}
		if _, err := io.Copy(io.Discard, content); err != nil {
			return err
		}
		a.Size = sum.Size
		digest := Digest{sum.Digest(), sum.Digest()}
		if understood {
			digest.Meaning = inner.meaning()
		}
		w.Attachments, w.Digests = append(w.Attachments, a), append(w.Digests, digest)
		return nil
	}
	err := w.message(r, maxBody)
	return w.Message, err
}

func (m Message) meaning() [sha256.Size]byte {
	text := fmt.Appendf(nil, "%q %q", m.Subject, m.Words())
	for _, d := range m.Digests {
		text = append(text, d.Meaning[:]...)
	}
	return sha256.Sum256(text)
}

// Sum counts and hashes what is written to it.
type Sum struct {
	Size int64
	hash hash.Hash
}

// NewSum returns the Sum of nothing.
func NewSum() *Sum { return &Sum{hash: sha256.New()} }

func (s *Sum) Write(p []byte) (int, error) {
	s.Size += int64(len(p))
	return s.hash.Write(p)
}

// Digest returns the SHA-256 so far.
func (s *Sum) Digest() [sha256.Size]byte { return [sha256.Size]byte(s.hash.Sum(nil)) }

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

// Words returns the words and links of the richest form of the body, with a blank between
// each two. They stay the same when a server rewrites the markup.
func (m Message) Words() string {
	if m.HTML != "" {
		m.Text = ""
	}
	return strings.Join(strings.Fields(m.PlainText()), " ")
}
