package ui

import (
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
)

// attachedFile is an attachment as a page lists it.
type attachedFile struct {
	Name string
	Size int64
}

// attachmentVisitor is given each attachment in turn. It need not read the data.
type attachmentVisitor func(name string, data io.Reader) error

func eachAttachment(form driver.Form, content io.Reader, visit attachmentVisitor) error {
	switch form {
	case driver.Message:
		return eml.Attachments(content, func(a eml.Attachment, data io.Reader) error { return visit(a.Name, data) })
	case driver.Event:
		_, err := splitCalendar(content, visit)
		return err
	}
	return nil
}

var errSent = errors.New("the attachment has been sent")

// attachment serves the attachment numbered n, from 0, of a message or an event.
func (s *server) attachment(w http.ResponseWriter, r *http.Request) error {
	n, err := strconv.Atoi(r.URL.Query().Get("n"))
	if err != nil {
		return notFound("The address names no attachment.")
	}
	p, content, _, err := s.requested(r)
	if err != nil {
		return err
	}
	defer content.Close()
	out := newStream(w)
	err = eachAttachment(p.About().Form, content, func(name string, data io.Reader) error {
		n--
		if n != -1 {
			return nil
		}
		attach(w, name)
		if _, err := io.Copy(out, data); err != nil {
			return err
		}
		return errSent
	})
	switch {
	case err == nil:
		return notFound("%q has no such attachment.", p.At.Path())
	case errors.Is(err, errSent):
		err = nil
	}
	return s.end(r, p, out, err)
}
