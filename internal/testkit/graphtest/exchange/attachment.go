package exchange

import (
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

const (
	// Microsoft gives the minimum as "3 MB". If that meant 3 MiB, a file just
	// below it would be too small for a session and, in base64, too large for a request.
	minAttachmentSession = 3_000_000
	maxAttachmentSession = 150 << 20
	// attachmentOverhead is in the size that Graph lists, and not in the content.
	attachmentOverhead = 212
)

// attachmentHolder is a message or an event.
type attachmentHolder interface {
	attachments() []Attachment
	setAttachments([]Attachment) *reply
	justCreated() *bool
}

// attachmentRoutes serves the attachments of the message or event that find finds.
func attachmentRoutes[H attachmentHolder](path string, find func(*call) (H, *reply)) []route {
	findHolder := func(c *call) (attachmentHolder, *reply) { return find(c) }
	findForAdding := func(c *call) (attachmentHolder, *reply) {
		h, refusal := find(c)
		if m, isMessage := attachmentHolder(h).(*Message); isMessage && refusal == nil {
			refusal = c.checkNonDraft(m.content(), RefuseAttaching)
		}
		if refusal == nil && c.mb.quirks.SlowCreate && *h.justCreated() {
			*h.justCreated() = false
			return nil, errNoItem
		}
		return h, refusal
	}
	findOne := func(c *call) (Attachment, *reply) {
		h, refusal := find(c)
		if refusal != nil {
			return Attachment{}, refusal
		}
		if i := c.attachmentIndex(h); i >= 0 {
			return h.attachments()[i], nil
		}
		return Attachment{}, errNoItem
	}
	path += "/attachments"
	return []route{
		{"GET " + path, on(findHolder, listAttachments)},
		{"POST " + path, on(findForAdding, addAttachment)},
		{"POST " + path + "/createUploadSession", on(findForAdding, startAttachmentUpload)},
		{"GET " + path + "/*", get(findOne, renderAttachment)},
		{"DELETE " + path + "/*", on(findHolder, deleteAttachment)},
		{"GET " + path + "/*/$value", on(findOne, attachmentContent)},
	}
}

// attachmentIndex returns the position of the attachment that the path names, or -1.
func (c *call) attachmentIndex(h attachmentHolder) int {
	return slices.IndexFunc(h.attachments(), func(a Attachment) bool { return a.id == c.ids[len(c.ids)-1] })
}

// hasAttachments ignores inline parts, as Graph does.
func hasAttachments(list []Attachment) bool {
	return slices.ContainsFunc(list, func(a Attachment) bool { return !a.Inline })
}

var attachmentBaseFields = selection{"id", "name", "contenttype", "size", "isinline", "lastmodifieddatetime"}

// render includes the content unless a $select leaves it out. Fields of file
// attachments alone are selected as "microsoft.graph.fileAttachment/contentId".
func (a Attachment) render(s selection) (object, *reply) {
	const cast = "microsoft.graph.fileattachment/"
	for _, name := range s {
		if !attachmentBaseFields.has(name) && name != cast+"contentid" && name != cast+"contentbytes" {
			return nil, badRequest("BadRequest", "Could not find a property named '%s' on type 'microsoft.graph.attachment'.", name)
		}
	}
	o := object{"@odata.type": "#microsoft.graph.fileAttachment", "id": a.id}
	for field, value := range (object{"name": a.Name, "contentType": a.contentType(), "size": a.size() + attachmentOverhead,
		"isInline": a.Inline, "lastModifiedDateTime": "2024-01-01T00:00:00Z"}) {
		if s.has(field) {
			o[field] = value
		}
	}
	switch {
	case a.Item != nil:
		o["@odata.type"] = "#microsoft.graph.itemAttachment"
	case a.Link:
		o["@odata.type"] = "#microsoft.graph.referenceAttachment"
	default:
		if s.has(cast + "contentId") {
			o["contentId"] = server.OrNull(a.ContentID)
		}
		if s.has(cast + "contentBytes") {
			if a.Unreadable != "" {
				return nil, injectedError(500, a.Unreadable)
			}
			o["contentBytes"], _ = io.ReadAll(a.Open()) // it reads from memory
		}
	}
	return o, nil
}

var expandedAttachments = regexp.MustCompile(`(?i)(?:^|,)attachments(?:\(\$select=([^)]*)\))?`)

func expandAttachments(c *call, o object, h attachmentHolder) *reply {
	m := expandedAttachments.FindStringSubmatch(c.query.Get("$expand"))
	if m == nil {
		return nil
	}
	list, refusal := renderAll(h.attachments(), func(a Attachment) (object, *reply) { return a.render(parseSelection(m[1])) })
	o["attachments"] = list
	return refusal
}

func listAttachments(c *call, h attachmentHolder) *reply {
	return offsetPage(c, h.attachments(), renderAttachment)
}

func renderAttachment(c *call, a Attachment) (object, *reply) { return a.render(c.selection()) }

func deleteAttachment(c *call, h attachmentHolder) *reply {
	i := c.attachmentIndex(h)
	if i < 0 {
		return errNoItem
	}
	return cmp.Or(h.setAttachments(slices.Delete(slices.Clone(h.attachments()), i, i+1)), server.EmptyReply(204))
}

func attachmentContent(c *call, a Attachment) *reply {
	if a.Link {
		return server.ErrorReply(405, "ErrorInvalidRequest", "A reference attachment has no content.")
	}
	if a.Unreadable != "" {
		return injectedError(500, a.Unreadable)
	}
	c.mb.stats.Downloads++
	return replyStream(func(w io.Writer) error {
		_, err := io.Copy(w, a.Open())
		return err
	})
}

type wireAttachment struct {
	Type                         string `json:"@odata.type"`
	Name, ContentType, ContentID string
	IsInline                     bool
	ContentBytes                 []byte
}

func (w wireAttachment) attachment() (Attachment, *reply) {
	switch {
	case !strings.HasSuffix(w.Type, "microsoft.graph.fileAttachment"):
		return Attachment{}, badRequest("ErrorInvalidRequest", "An attachment of type '%s' cannot be created.", w.Type)
	case w.Name == "" || w.ContentBytes == nil:
		return Attachment{}, badRequest("ErrorRequiredPropertyMissing", "An attachment needs a name and contentBytes.")
	}
	return Attachment{Name: w.Name, ContentType: w.ContentType, ContentID: w.ContentID, Inline: w.IsInline, Data: w.ContentBytes}, nil
}

// checkSize refuses to add so many bytes if that takes the item over the mailbox's limit.
func (mb *Mailbox) checkSize(h attachmentHolder, size int64) *reply {
	for _, a := range h.attachments() {
		size += a.size()
	}
	if limit := mb.quirks.MaxMessageSize; limit > 0 && size > limit {
		return badRequest("ErrorMessageSizeExceeded", "The message exceeds the maximum supported size.")
	}
	return nil
}

func attach(mb *Mailbox, h attachmentHolder, a *Attachment) *reply {
	if refusal := mb.checkSize(h, a.size()); refusal != nil {
		return refusal
	}
	a.id = mb.newID()
	return h.setAttachments(append(slices.Clone(h.attachments()), *a))
}

func addAttachment(c *call, h attachmentHolder) *reply {
	var w wireAttachment
	if refusal := c.decode(&w, "name contentType contentId contentLocation isInline contentBytes size item"); refusal != nil {
		return refusal
	}
	a, refusal := w.attachment()
	if refusal != nil {
		return refusal
	}
	refusal = attach(c.mb, h, &a)
	return cmp.Or(refusal, replyCreated(a.render(nil)))
}

type attachmentUpload struct {
	holder     attachmentHolder
	attachment Attachment
	size       int
}

func (u *attachmentUpload) progress() object {
	return object{
		"expirationDateTime": formatTime(time.Now().Add(2 * time.Hour)),
		"nextExpectedRanges": []string{strconv.Itoa(len(u.attachment.Data))},
	}
}

func startAttachmentUpload(c *call, h attachmentHolder) *reply {
	var body struct {
		AttachmentItem struct {
			wireAttachment
			AttachmentType string
			Size           int
		}
	}
	if refusal := c.decode(&body, "AttachmentItem attachmentItem"); refusal != nil {
		return refusal
	}
	item := body.AttachmentItem
	switch {
	case item.AttachmentType != "file" || item.Name == "":
		return badRequest("ErrorInvalidRequest", "An upload session needs a file with a name.")
	case item.Size < minAttachmentSession:
		return badRequest("ErrorAttachmentSizeShouldNotBeLessThanMinimumSize", "Attachment size must be greater than the minimum size.")
	case item.Size > maxAttachmentSession:
		return badRequest("ErrorAttachmentSizeLimitExceeded", "The attachment exceeds the maximum size.")
	}
	if refusal := c.mb.checkSize(h, int64(item.Size)); refusal != nil && !c.mb.quirks.SizeCheckedLate {
		return refusal
	}
	id := c.mb.newID()
	u := &attachmentUpload{h, Attachment{Name: item.Name, ContentType: item.ContentType, ContentID: item.ContentID, Inline: item.IsInline}, item.Size}
	c.mb.uploads[id] = u
	o := u.progress()
	o["uploadUrl"] = fmt.Sprintf("%s/outlook/%s/AttachmentSessions/%s?authtoken=%s", c.mb.server.StorageURL, c.mb.userID, id, c.mb.server.URLMark)
	return server.JSONReply(201, o)
}

// onUpload serves a session's address, which carries its own token.
func onUpload(c *call) *reply {
	id := c.ids[0]
	u := c.mb.uploads[id]
	switch {
	case c.Header.Get("Authorization") != "" || c.query.Get("authtoken") != c.mb.server.URLMark:
		return server.ErrorReply(401, "InvalidAudienceForResource", "The audience claim value is invalid for current resource.")
	case u == nil:
		return errNoItem
	case c.Method == "DELETE":
		delete(c.mb.uploads, id)
		return server.EmptyReply(204)
	case c.Method == "GET":
		return replyOK(u.progress(), nil)
	}
	var first, last, total int
	_, err := fmt.Sscanf(c.Header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &total)
	switch {
	case err != nil || total != u.size || last >= total || last-first+1 != len(c.Body):
		return badRequest("InvalidContentRangeHeader", "The Content-Range header is invalid.")
	case first != len(u.attachment.Data):
		return badRequest("InvalidStartAndEndRange", "The range is not the one expected.")
	}
	u.attachment.Data = append(u.attachment.Data, c.Body...)
	if last+1 < total {
		return replyOK(u.progress(), nil)
	}
	delete(c.mb.uploads, id)
	refusal := attach(c.mb, u.holder, &u.attachment)
	return cmp.Or(refusal, server.EmptyReply(201).With("Location", c.mb.server.StorageURL+"/outlook/Attachments('"+u.attachment.id+"')"))
}
