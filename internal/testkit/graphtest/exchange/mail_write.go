package exchange

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/mail"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

type wireFlag struct {
	FlagStatus string `json:"flagStatus"`
}

type wireHeader struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

type wireMessage struct {
	Subject, InternetMessageID, Importance             *string
	Body                                               *wireBody
	From, Sender                                       *wireRecipient
	ToRecipients, CcRecipients, BccRecipients, ReplyTo []wireRecipient
	IsRead                                             *bool
	Flag                                               *wireFlag
	Categories                                         []string
	InternetMessageHeaders                             []wireHeader
	Attachments                                        []wireAttachment
	SingleValueExtendedProperties                      []wireProperty
}

// Graph accepts isDraft and the two times, and ignores them.
const (
	messageMarks   = "isRead flag categories importance inferenceClassification singleValueExtendedProperties isDraft "
	messageFields  = messageMarks + "subject body from sender toRecipients ccRecipients bccRecipients replyTo internetMessageId isReadReceiptRequested isDeliveryReceiptRequested "
	messageCreated = messageFields + "attachments internetMessageHeaders receivedDateTime sentDateTime hasAttachments"
)

// The bits of the MAPI property "Integer 0xe07".
const (
	messageRead   = 1
	messageUnsent = 8
)

func (w *wireMessage) check() *reply {
	for _, r := range w.ReplyTo {
		if _, err := mail.ParseAddress(r.EmailAddress.Address); err != nil {
			return badRequest("ErrorInvalidRecipients", "At least one recipient is not valid.")
		}
	}
	if h := w.InternetMessageHeaders; h != nil && (len(h) == 0 || len(h) > 5) {
		return badRequest("InvalidInternetMessageHeaderCollection", "Between 1 and 5 headers are allowed.")
	}
	for _, h := range w.InternetMessageHeaders {
		if !strings.HasPrefix(strings.ToLower(h.Name), "x-") {
			return badRequest("InvalidInternetMessageHeader", "The header name '%s' should start with 'x-' or 'X-'.", h.Name)
		}
	}
	if w.Flag != nil && !slices.Contains([]string{"notFlagged", "flagged", "complete"}, w.Flag.FlagStatus) {
		return errUnreadableBody
	}
	return nil
}

func setIfGiven[T any](to, given *T) {
	if given != nil {
		*to = *given
	}
}

func (w *wireMessage) applyTo(m *Mail) {
	setIfGiven(&m.Subject, w.Subject)
	setIfGiven(&m.MessageID, w.InternetMessageID)
	setIfGiven(&m.Importance, w.Importance)
	setIfGiven(&m.Read, w.IsRead)
	if w.Body != nil {
		m.Body, m.HTML = w.Body.Content, w.Body.html()
	}
	if w.From != nil {
		m.From = w.From.text()
	}
	if w.Flag != nil {
		m.Flag = w.Flag.FlagStatus
	}
	if w.Categories != nil {
		m.Categories = w.Categories
	}
	for to, given := range map[*[]string][]wireRecipient{&m.To: w.ToRecipients, &m.Cc: w.CcRecipients, &m.Bcc: w.BccRecipients, &m.ReplyTo: w.ReplyTo} {
		if given != nil {
			*to = recipientTexts(given)
		}
	}
	for _, h := range w.InternetMessageHeaders {
		m.Headers = append(m.Headers, h.Name+": "+h.Value)
	}
}

// createMessage makes a draft received now, unless MAPI properties say otherwise.
func createMessage(c *call, f *MailFolder) *reply {
	var w wireMessage
	if refusal := cmp.Or(c.decode(&w, messageCreated), w.check()); refusal != nil {
		return refusal
	}
	quirks := c.mb.quirks
	for text := range strings.SplitSeq(quirks.RefusedOnCreate, ",") {
		if text != "" && bytes.Contains(c.Body, []byte(text)) {
			return badRequest("ErrorInvalidProperty", "The property is not valid for this operation.")
		}
	}
	if f.searchOf != nil {
		return badRequest("ErrorInvalidOperation", "Items cannot be created in a search folder.")
	}
	properties, refusal := extendedProperties{}.with(w.SingleValueExtendedProperties)
	if refusal != nil {
		return refusal
	}
	content := Mail{Draft: true, Read: true}
	if value, ok := properties["Integer 0xe07"]; ok && !quirks.AlwaysDrafts {
		flags, _ := strconv.Atoi(value)
		content.Draft, content.Read = flags&messageUnsent != 0, flags&messageRead != 0
	}
	content.Sent, _ = time.Parse(time.RFC3339, properties["SystemTime 0x39"])
	content.Received, _ = time.Parse(time.RFC3339, properties["SystemTime 0xe06"])
	w.applyTo(&content)
	if refusal := c.checkNonDraft(&content, RefuseCreating); refusal != nil {
		return refusal
	}
	if quirks.RewritesMIME && content.HTML {
		content.Body = `<html><head><meta http-equiv="Content-Type" content="text/html; charset=utf-8"></head><body>` + content.Body + "</body></html>"
	}
	for _, given := range w.Attachments {
		a, refusal := given.attachment()
		if refusal != nil {
			return refusal
		}
		content.Attachments = append(content.Attachments, a)
	}
	m := f.add(content)
	m.properties, m.awaitsFirstAttachment = properties, true
	return replyCreated(m.render(nil))
}

// checkNonDraft refuses a write that the rule covers, if the mailbox has that rule.
func (c *call) checkNonDraft(m *Mail, rule NonDraftRule) *reply {
	if m.Draft || c.mb.quirks.NonDrafts < rule || c.Has(AdvancedPermission) {
		return nil
	}
	return refusals[AccessDenied]
}

// createDraft is the only way to hand over MIME, and always makes a draft.
func createDraft(c *call) *reply {
	drafts := c.mb.folders["drafts"]
	if !strings.HasPrefix(c.Header.Get("Content-Type"), "text/plain") {
		return createMessage(c, drafts)
	}
	raw, err := base64.StdEncoding.DecodeString(string(c.Body))
	if err != nil {
		return badRequest("ErrorMimeContentInvalidBase64String", "Invalid base64 string for MIME content.")
	}
	parsed, err := mail.ReadMessage(bytes.NewReader(raw))
	if err != nil {
		return badRequest("ErrorMimeContentInvalid", "Invalid MIME content.")
	}
	h := parsed.Header
	m := drafts.add(Mail{MIME: raw, Draft: true, Read: true, Subject: h.Get("Subject"), From: h.Get("From"), MessageID: h.Get("Message-ID")})
	return replyCreated(m.render(nil))
}

// updateMessage can change the content only of a draft. Whether a message is a
// draft is settled when it is created.
func updateMessage(c *call, m *Message) *reply {
	allowed, change := messageMarks, func(change func(*Mail)) { m.editMarks(false, change) }
	if m.content().Draft {
		allowed, change = messageFields, m.edit
	}
	var w wireMessage
	if refusal := cmp.Or(c.decode(&w, allowed), w.check()); refusal != nil {
		return refusal
	}
	if refusal := c.checkNonDraft(m.content(), RefuseUpdating); refusal != nil && w.SingleValueExtendedProperties != nil {
		return refusal
	}
	properties, refusal := m.properties.with(w.SingleValueExtendedProperties)
	if refusal != nil {
		return refusal
	}
	m.properties = properties
	change(w.applyTo)
	return replyOK(m.render(nil))
}

func moveMessage(c *call, m *Message) *reply {
	var body struct{ DestinationID string }
	if refusal := c.decode(&body, "destinationId DestinationId"); refusal != nil {
		return refusal
	}
	f := c.mb.folderNamed(body.DestinationID)
	if f == nil {
		return errNoItem
	}
	m.move(f)
	return replyCreated(m.render(nil))
}

func deleteMessage(c *call, m *Message) *reply {
	if deletions := c.mb.folders["recoverableitemsdeletions"]; m.folder != deletions {
		m.move(deletions)
	} else {
		m.remove()
	}
	return server.EmptyReply(204)
}

func (mb *Mailbox) send(m *Mail) *reply {
	mb.sent = append(mb.sent, SentMail{"mail", m.Subject, slices.Concat(m.To, m.Cc, m.Bcc)})
	return server.EmptyReply(202)
}

func sendDraft(c *call, m *Message) *reply { return c.mb.send(m.content()) }

func sendNewMail(c *call) *reply {
	var body struct{ Message wireMessage }
	if refusal := c.decode(&body, "message saveToSentItems"); refusal != nil {
		return refusal
	}
	var content Mail
	body.Message.applyTo(&content)
	return c.mb.send(&content)
}

func (m *Message) attachments() []Attachment { return m.content().Attachments }

func (m *Message) setAttachments(list []Attachment) *reply {
	if m.mb.messages[m.id] != m {
		return errNoItem
	}
	m.edit(func(mail *Mail) { mail.Attachments = list })
	return nil
}

func (m *Message) justCreated() *bool { return &m.awaitsFirstAttachment }
