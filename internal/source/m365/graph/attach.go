package graph

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
)

const (
	// MaxAttachment is the size of the largest file that Exchange attaches.
	MaxAttachment = 150 << 20
	// A file smaller than minAttachmentSession is sent in one request.
	minAttachmentSession = 3 << 20
	attachmentPart       = 10 * 320 << 10
	// messageTooLarge is about the whole message, so no other way of sending the file helps.
	messageTooLarge = "ErrorMessageSizeExceeded"
)

// Attach adds a file to the message or event at itemURL, holding a few MiB of
// it at a time. After ErrUnknownOutcome the file is there whole or not at all.
func (c *Client) Attach(ctx context.Context, mailbox, itemURL string, a Attachment, content io.Reader) (err error) {
	r := Request{Method: http.MethodPost, URL: itemURL + "/attachments", Mailbox: mailbox}
	if a.Size < minAttachmentSession {
		data := make([]byte, a.Size)
		if _, err := io.ReadFull(content, data); err != nil {
			return err
		}
		r.Body, err = a.JSON(data)
		if err != nil {
			return err
		}
		// Just below the limit, base64 makes the request too large.
		err = c.JSON(ctx, r, nil)
		if StatusOf(err) != http.StatusRequestEntityTooLarge || HasCode(err, messageTooLarge) {
			return err
		}
		content = bytes.NewReader(data)
	}

	r.URL, r.Repeatable = r.URL+"/createUploadSession", true
	r.Body, err = a.SessionJSON()
	if err != nil {
		return err
	}
	var session struct{ UploadURL string }
	if err := c.JSON(ctx, r, &session); err != nil {
		return err
	}
	for at := int64(0); at < a.Size; at += attachmentPart {
		// Each part gets a new buffer, because the transport may still be reading the last one.
		part := make([]byte, min(attachmentPart, a.Size-at))
		if _, err := io.ReadFull(content, part); err != nil {
			return err
		}
		end := at + int64(len(part))
		put := Request{Method: http.MethodPut, URL: session.UploadURL, Signed: true, Mailbox: mailbox, Body: part, Header: http.Header{
			"Content-Type":  {"application/octet-stream"},
			"Content-Range": {fmt.Sprintf("bytes %d-%d/%d", at, end-1, a.Size)},
		}}
		if err := c.putAttachmentPart(ctx, put, end == a.Size); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) putAttachmentPart(ctx context.Context, put Request, last bool) error {
	err := c.JSON(ctx, put, nil)
	// Exchange takes parts only in order, so it refuses a repeat if the first try arrived. If
	// the refusal had another cause, the next part is refused too, and nothing is lost.
	if errors.Is(err, ErrUnknownOutcome) && !last {
		put.Repeatable = true
		err = c.JSON(ctx, put, nil)
		if status := StatusOf(err); status == http.StatusBadRequest && !HasCode(err, messageTooLarge) ||
			status == http.StatusRequestedRangeNotSatisfiable {
			return nil
		}
	}
	// A refusal here means that the session expired, not that the app lacks a permission.
	if errors.Is(err, ErrForbidden) && !HasCode(err, "ErrorQuotaExceeded", messageTooLarge) {
		return fmt.Errorf("%w: the upload address was refused: %s", ErrUnknownOutcome, err.Error())
	}
	return err
}
