package ui

import (
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxBody is how much of a message's body is shown.
const maxBody = 2 << 20

type message struct {
	eml.Message
	Fields fields
	// Malformed says that only the part before a fault could be read.
	Malformed bool
}

func readMessage(content io.Reader) (*message, error) {
	read, err := eml.Read(content, maxBody)
	m := &message{Message: read, Malformed: errors.Is(err, eml.ErrMalformed)}
	if err != nil && !m.Malformed {
		return nil, err
	}
	m.Fields.add("From", mailboxes(m.From))
	m.Fields.add("To", mailboxes(m.To))
	m.Fields.add("Cc", mailboxes(m.Cc))
	m.Fields.add("Bcc", mailboxes(m.Bcc))
	m.Fields.add("Reply to", mailboxes(m.ReplyTo))
	m.Fields.add("Sent", human.Minute(m.Date))
	return m, nil
}

func mailbox(name, address string) string {
	if name == "" || address == "" || name == address {
		return max(name, address)
	}
	return name + " <" + address + ">"
}

func mailboxes(list []backup.MailAddress) string {
	texts := make([]string, len(list))
	for i, a := range list {
		texts[i] = mailbox(a.Name, a.Address)
	}
	return strings.Join(texts, ", ")
}

// messageBody serves the document in the frame of a message's page.
func (s *server) messageBody(w http.ResponseWriter, r *http.Request) error {
	p, err := s.exact(r)
	if err != nil {
		return err
	}
	if p.About().Form != driver.Message {
		return notFound("%q is not a message.", p.At.Path())
	}
	content, _, err := s.content(r.Context(), p)
	if err != nil {
		return err
	}
	defer content.Close()
	m, err := readMessage(content)
	if err != nil {
		return err
	}
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return err
	}
	pictures, err := inlinePictures(content)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Security-Policy", bodyPolicy)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = io.WriteString(w, cleanBody(m.Message, pictures)) // The browser has left.
	return nil
}
