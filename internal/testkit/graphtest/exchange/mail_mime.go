package exchange

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"hash/fnv"
	"io"
	"mime"
	"mime/quotedprintable"
	"net/mail"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// Mail describes a message. Addresses are written "Name <user@host>" or
// "user@host"; anything else is served as it is, as a malformed address.
type Mail struct {
	Subject              string
	From                 string
	To, Cc, Bcc, ReplyTo []string
	Body                 string
	HTML                 bool
	// MessageID, with its angle brackets, and the times get values when unset.
	MessageID      string
	Sent, Received time.Time
	Read, Draft    bool
	// Flag is notFlagged (the default), flagged or complete.
	Flag string
	// Importance is low, normal (the default) or high.
	Importance  string
	Categories  []string
	Attachments []Attachment
	// Headers are further header lines, such as "References: <a@example.test>".
	Headers []string
	// MIME, when set, is served as the content in place of what the other
	// fields would give. They still make up the JSON form.
	MIME []byte
}

// Attachment is a file or a message attached to a message or an event.
type Attachment struct {
	Name, ContentType string
	// ContentID has no angle brackets.
	ContentID string
	Inline    bool
	Data      []byte
	// Generated, in place of Data, is a count of bytes that are made up as they
	// are read. They depend on Name.
	Generated int64
	// Item, in place of Data, makes this an attached message.
	Item *Mail
	// Link, in place of Data, makes this a reference to a file in the cloud,
	// whose content Graph does not serve.
	Link bool
	// Unreadable is the code of the 500 that every request for the content gets, such as
	// ErrorCannotOpenFileAttachment. The MIME of a message that has the attachment gets it too.
	Unreadable string

	id string
}

// Open returns the attachment's bytes; for an attached message, its MIME.
func (a Attachment) Open() io.Reader {
	switch {
	case a.Item != nil:
		return bytes.NewReader(a.Item.mimeBytes())
	case a.Generated > 0:
		return server.Generated(textHash(a.Name), a.Generated).Open()
	}
	return bytes.NewReader(a.Data)
}

func (a Attachment) size() int64 {
	if a.Item != nil {
		return int64(len(a.Item.mimeBytes()))
	}
	return cmp.Or(a.Generated, int64(len(a.Data)))
}

func (a Attachment) contentType() string {
	if a.Item != nil {
		return "message/rfc822"
	}
	return cmp.Or(a.ContentType, "application/octet-stream")
}

func textHash(s string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(s))
	return h.Sum64()
}

func (m *Mail) mimeBytes() []byte {
	var b bytes.Buffer
	_ = m.WriteMIME(&b) // a Buffer takes every write
	return b.Bytes()
}

// WriteMIME writes what Graph serves as the message's content.
func (m *Mail) WriteMIME(to io.Writer) error {
	if m.MIME != nil {
		_, err := to.Write(m.MIME)
		return err
	}
	// A bufio.Writer keeps its first error, which Flush returns.
	w := bufio.NewWriter(to)
	for _, line := range m.Headers {
		fmt.Fprintf(w, "%s\r\n", line)
	}
	if m.From != "" {
		writeAddresses(w, "From", []string{m.From})
	}
	writeAddresses(w, "To", m.To)
	writeAddresses(w, "CC", m.Cc)
	writeAddresses(w, "Reply-To", m.ReplyTo)
	subject := strings.ReplaceAll(mime.BEncoding.Encode("utf-8", m.Subject), "?= =?", "?=\r\n =?")
	fmt.Fprintf(w, "Subject: %s\r\nDate: %s\r\n", subject, m.Sent.UTC().Format(time.RFC1123Z))
	if m.MessageID != "" {
		fmt.Fprintf(w, "Message-ID: %s\r\n", m.MessageID)
	}
	fmt.Fprint(w, "MIME-Version: 1.0\r\n")

	var inline, attached []Attachment
	for _, a := range m.Attachments {
		if a.Inline {
			inline = append(inline, a)
		} else {
			attached = append(attached, a)
		}
	}
	boundary := fmt.Sprintf("%016x_", textHash(fmt.Sprint(m.MessageID, m.Subject, len(m.Attachments))))
	writeMultipart(w, "mixed", "_004_"+boundary, attached, func() {
		writeMultipart(w, "related", "_002_"+boundary, inline, func() { m.writeBody(w) })
	})
	return w.Flush()
}

func writeAddresses(w io.Writer, header string, addresses []string) {
	if len(addresses) == 0 {
		return
	}
	var out []string
	for _, a := range addresses {
		if parsed, err := mail.ParseAddress(a); err == nil {
			a = parsed.String()
		}
		out = append(out, a)
	}
	fmt.Fprintf(w, "%s: %s\r\n", header, strings.Join(out, ",\r\n\t"))
}

func (m *Mail) writeBody(w io.Writer) {
	kind := "plain"
	if m.HTML {
		kind = "html"
	}
	fmt.Fprintf(w, "Content-Type: text/%s; charset=\"utf-8\"\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n", kind)
	q := quotedprintable.NewWriter(w)
	_, _ = io.WriteString(q, m.Body)
	q.Close()
}

// writeMultipart writes first, wrapped in a multipart if there are further parts.
func writeMultipart(w *bufio.Writer, kind, boundary string, parts []Attachment, first func()) {
	if len(parts) == 0 {
		first()
		return
	}
	fmt.Fprintf(w, "Content-Type: multipart/%s;\r\n\tboundary=\"%s\"\r\n\r\n--%s\r\n", kind, boundary, boundary)
	first()
	for _, a := range parts {
		disposition := "attachment"
		if a.Inline {
			disposition = "inline"
		}
		fmt.Fprintf(w, "\r\n--%s\r\nContent-Type: %s\r\nContent-Disposition: %s\r\n", boundary, a.contentType(),
			mime.FormatMediaType(disposition, map[string]string{"filename": a.Name}))
		if a.ContentID != "" {
			fmt.Fprintf(w, "Content-ID: <%s>\r\n", a.ContentID)
		}
		if a.Item != nil {
			fmt.Fprint(w, "\r\n")
			_, _ = io.Copy(w, a.Open())
			continue
		}
		fmt.Fprint(w, "Content-Transfer-Encoding: base64\r\n\r\n")
		writeBase64Lines(w, a.Open())
	}
	fmt.Fprintf(w, "\r\n--%s--\r\n", boundary)
}

func writeBase64Lines(w io.Writer, r io.Reader) {
	const line = 57
	in := make([]byte, 1024*line)
	var out []byte
	for {
		n, readErr := io.ReadFull(r, in)
		out = out[:0]
		for at := 0; at < n; at += line {
			out = append(base64.StdEncoding.AppendEncode(out, in[at:min(at+line, n)]), '\r', '\n')
		}
		if _, err := w.Write(out); err != nil || readErr != nil {
			return
		}
	}
}
