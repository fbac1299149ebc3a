package mail

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	mime "github.com/emersion/go-message"
	"github.com/emersion/go-message/mail"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pipe"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// rebuiltNote begins the note of a message that was not stored as Exchange has it. Backups hold it, so it never changes.
const rebuiltNote = "Exchange cannot give this message as MIME, so it was put together from its fields and attachments"

type messageBody struct {
	To      []recipient `json:"toRecipients"`
	Cc      []recipient `json:"ccRecipients"`
	ReplyTo []recipient `json:"replyTo"`
	Body    struct {
		Type    string `json:"contentType"`
		Content string `json:"content"`
	} `json:"body"`
}

// rebuild streams a MIME message made from the JSON form and the attachments.
func rebuild(ctx context.Context, box outlook.Mailbox, entry *backup.Entry) (io.ReadCloser, error) {
	path := messagePath(entry.ID)
	body, err := outlook.Get[messageBody](ctx, box, path+"?$select=toRecipients,ccRecipients,replyTo,body")
	if err != nil {
		return nil, err
	}
	listed, err := box.Attachments(ctx, path, outlook.AttachmentFields)
	if err != nil {
		return nil, err
	}
	entry.Note = rebuiltNote
	var files []record.AttachmentInfo
	for _, a := range listed {
		if a.IsLink() {
			entry.Note += fmt.Sprintf("; it lacks the link to %q", a.Name)
		} else {
			files = append(files, a)
		}
	}
	header := rebuiltHeader(entry.Mail, body)
	return pipe.From(ctx, func(ctx context.Context, w io.Writer) error {
		return writeRebuilt(w, header, body, files, func(a record.AttachmentInfo) (io.ReadCloser, error) {
			content, err := box.Content(ctx, path+graph.Path("/attachments/%s", a.ID))
			if outlook.Unreadable(err) {
				entry.Note += fmt.Sprintf("; it lacks the attachment %q, which Exchange cannot read", a.Name)
			}
			return content, err
		})
	}), nil
}

func rebuiltHeader(info *backup.MailInfo, body messageBody) mime.Header {
	var h mail.Header
	set := func(key string, list []recipient) {
		var addresses []*mail.Address
		for _, r := range list {
			if r.Address.Address != "" {
				addresses = append(addresses, &mail.Address{Name: r.Address.Name, Address: oneLine(r.Address.Address)})
			}
		}
		h.SetAddressList(key, addresses)
	}
	set("From", []recipient{{backup.MailAddress{Name: info.SenderName, Address: info.Sender}}})
	set("To", body.To)
	set("Cc", body.Cc)
	set("Reply-To", body.ReplyTo)
	h.SetSubject(info.Subject)
	h.SetDate(cmp.Or(info.Sent, info.Received))
	if info.MessageID != "" {
		h.Set("Message-Id", oneLine(info.MessageID))
	}
	h.Set("X-Tidemark-Note", rebuiltNote)
	// No base64 line can begin with this boundary, and a fixed one gives the same bytes on each run.
	h.SetContentType("multipart/mixed", map[string]string{"boundary": "tidemark-rebuilt"})
	return h.Header
}

func oneLine(s string) string { return strings.Join(strings.Fields(s), " ") }

func writeRebuilt(to io.Writer, header mime.Header, body messageBody, files []record.AttachmentInfo, open func(record.AttachmentInfo) (io.ReadCloser, error)) error {
	w, err := mime.CreateWriter(to, header)
	if err != nil {
		return err
	}
	var h mime.Header
	h.SetContentType("text/plain", map[string]string{"charset": "utf-8"})
	if strings.EqualFold(body.Body.Type, "html") {
		h.SetContentType("text/html", map[string]string{"charset": "utf-8"})
	}
	if err := writePart(w, h, strings.NewReader(body.Body.Content)); err != nil {
		return err
	}
	for _, a := range files {
		content, err := open(a)
		if outlook.Unreadable(err) {
			continue
		}
		if err == nil {
			err = writePart(w, attachmentHeader(a), content)
			content.Close()
		}
		if err != nil {
			return fmt.Errorf("attachment %q: %w", a.Name, err)
		}
	}
	return w.Close()
}

func attachmentHeader(a record.AttachmentInfo) mime.Header {
	mediaType, _, _ := strings.Cut(strings.ToLower(oneLine(a.ContentType)), ";")
	// These types cannot be encoded in base64.
	if !strings.Contains(mediaType, "/") || strings.HasPrefix(mediaType, "multipart/") || strings.HasPrefix(mediaType, "message/") {
		mediaType = "application/octet-stream"
	}
	if a.IsItem() && !strings.HasSuffix(a.Name, ".eml") {
		a.Name += ".eml"
	}
	disposition := "attachment"
	if a.IsInline {
		disposition = "inline"
	}
	var h mime.Header
	h.Set("Content-Type", mediaType)
	h.SetContentDisposition(disposition, map[string]string{"filename": cmp.Or(a.Name, "attachment")})
	if a.ContentID != "" {
		h.Set("Content-Id", "<"+oneLine(a.ContentID)+">")
	}
	return h
}

func writePart(w *mime.Writer, h mime.Header, content io.Reader) error {
	h.Set("Content-Transfer-Encoding", "base64")
	part, err := w.CreatePart(h)
	if err != nil {
		return err
	}
	if _, err := io.Copy(part, content); err != nil {
		return err
	}
	return part.Close()
}
