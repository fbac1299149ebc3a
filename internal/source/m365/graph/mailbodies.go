package graph

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/microsoftgraph/msgraph-sdk-go/models"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Property is an extended (MAPI) property of a message, a contact or an event.
type Property struct {
	ID    string `json:"id"`
	Value string `json:"value"`
}

// Message describes a message to be put into a folder, not sent.
type Message struct {
	backup.MailInfo
	// OnBehalf is who sent it for MailInfo.Sender, if anyone did.
	OnBehalf        []backup.MailAddress
	To, Cc, ReplyTo []backup.MailAddress
	Body            string
	HTML            bool
	Properties      []Property
}

// The bits of the message flags. Without them Graph makes a draft, and that
// cannot be undone later.
const (
	messageRead   = 1
	messageUnsent = 8
)

// JSON returns the body of the request that creates the message.
func (m Message) JSON() ([]byte, error) {
	out := models.NewMessage()
	out.SetSubject(&m.Subject)
	out.SetInternetMessageId(&m.MessageID)
	out.SetIsRead(&m.Read)
	out.SetCategories(m.Categories)

	body := models.NewItemBody()
	body.SetContent(&m.Body)
	body.SetContentType(new(models.TEXT_BODYTYPE))
	if m.HTML {
		body.SetContentType(new(models.HTML_BODYTYPE))
	}
	out.SetBody(body)

	if m.Sender != "" || m.SenderName != "" {
		from := backup.MailAddress{Name: m.SenderName, Address: m.Sender}
		out.SetFrom(mailRecipient(from))
		out.SetSender(mailRecipient(from))
	}
	if len(m.OnBehalf) > 0 {
		out.SetSender(mailRecipient(m.OnBehalf[0]))
	}
	out.SetToRecipients(mailRecipients(m.To))
	out.SetCcRecipients(mailRecipients(m.Cc))
	out.SetBccRecipients(mailRecipients(m.Bcc))
	out.SetReplyTo(mailRecipients(m.ReplyTo))

	if m.Importance != "" {
		out.SetImportance(importance(m.Importance))
	}
	if m.Flag != nil {
		out.SetFlag(mailFlag(*m.Flag))
	}
	out.SetSingleValueExtendedProperties(propertyModels(append(m.storeProperties(), m.Properties...)))
	return serialize(out)
}

// storeProperties returns the flags and the times as MAPI properties, because Graph
// ignores them in the ordinary fields of a new message.
func (m Message) storeProperties() []Property {
	flags := 0
	if m.Read {
		flags |= messageRead
	}
	if m.Draft {
		flags |= messageUnsent
	}
	list := []Property{{"Integer 0x0E07", strconv.Itoa(flags)}}
	if IsMailTime(m.Sent) {
		list = append(list, Property{"SystemTime 0x0039", m.Sent.UTC().Format(time.RFC3339)})
	}
	if IsMailTime(m.Received) {
		list = append(list, Property{"SystemTime 0x0E06", m.Received.UTC().Format(time.RFC3339)})
	}
	return list
}

// IsMailTime reports whether Exchange can store a time. Graph gives the year 1 for none.
func IsMailTime(t time.Time) bool { return t.Year() >= 1601 }

// MarksBody returns the request body that sets a message's read state, categories and importance,
// and its flag if asked. These stay open to change when a message is no draft.
func MarksBody(info backup.MailInfo, withFlag bool) ([]byte, error) {
	out := models.NewMessage()
	out.SetIsRead(&info.Read)
	out.SetCategories(append([]string{}, info.Categories...))
	out.SetImportance(importance(info.Importance))
	if withFlag {
		out.SetFlag(mailFlag(value(info.Flag)))
	}
	return serialize(out)
}

// CategoriesBody returns the request body that sets a message's categories alone.
func CategoriesBody(names []string) ([]byte, error) {
	out := models.NewMessage()
	out.SetCategories(append([]string{}, names...))
	return serialize(out)
}

// MoveBody returns the body of the request that moves a message into a folder.
func MoveBody(folderID string) ([]byte, error) {
	return json.Marshal(struct {
		Destination string `json:"DestinationId"`
	}{folderID})
}

func importance(name string) *models.Importance {
	switch name {
	case "low":
		return new(models.LOW_IMPORTANCE)
	case "high":
		return new(models.HIGH_IMPORTANCE)
	}
	return new(models.NORMAL_IMPORTANCE)
}

// MailFolderBody returns the body of the request that creates a mail folder.
func MailFolderBody(name string, hidden bool) ([]byte, error) {
	out := models.NewMailFolder()
	out.SetDisplayName(&name)
	if hidden {
		out.SetIsHidden(&hidden)
	}
	return serialize(out)
}

// Attachment describes a file to be attached to a message.
type Attachment struct {
	Name, ContentType, ContentID string
	Inline                       bool
	Size                         int64
}

// JSON returns the body of the request that attaches a small file.
func (a Attachment) JSON(content []byte) ([]byte, error) {
	out := models.NewFileAttachment()
	out.SetName(&a.Name)
	out.SetContentType(&a.ContentType)
	out.SetIsInline(&a.Inline)
	out.SetContentId(unlessEmpty(a.ContentID))
	if content == nil {
		content = []byte{}
	}
	out.SetContentBytes(content)
	return serialize(out)
}

// SessionJSON returns the body of the request that begins the upload of a large file.
func (a Attachment) SessionJSON() ([]byte, error) {
	out := models.NewAttachmentItem()
	out.SetAttachmentType(new(models.FILE_ATTACHMENTTYPE))
	out.SetName(&a.Name)
	out.SetContentType(&a.ContentType)
	out.SetIsInline(&a.Inline)
	out.SetSize(&a.Size)
	out.SetContentId(unlessEmpty(a.ContentID))
	item, err := serialize(out)
	return fmt.Appendf(nil, `{"AttachmentItem":%s}`, item), err
}

func mailRecipient(a backup.MailAddress) models.Recipientable {
	address := models.NewEmailAddress()
	address.SetName(unlessEmpty(a.Name))
	address.SetAddress(unlessEmpty(a.Address))
	r := models.NewRecipient()
	r.SetEmailAddress(address)
	return r
}

func mailRecipients(list []backup.MailAddress) (out []models.Recipientable) {
	for _, a := range list {
		out = append(out, mailRecipient(a))
	}
	return out
}

func mailFlag(f backup.MailFlag) models.FollowupFlagable {
	at := func(t backup.MailTime) models.DateTimeTimeZoneable {
		if t.DateTime == "" {
			return nil
		}
		return timeModel(record.EventTime(t))
	}
	// Graph refuses a due date without a start.
	if f.Start.DateTime == "" {
		f.Start = f.Due
	}
	out := models.NewFollowupFlag()
	if f.Status == "" {
		out.SetFlagStatus(new(models.NOTFLAGGED_FOLLOWUPFLAGSTATUS))
		return out
	}
	out.SetFlagStatus(new(models.FLAGGED_FOLLOWUPFLAGSTATUS))
	out.SetStartDateTime(at(f.Start))
	out.SetDueDateTime(at(f.Due))
	if f.Status == "complete" {
		out.SetFlagStatus(new(models.COMPLETE_FOLLOWUPFLAGSTATUS))
		out.SetCompletedDateTime(at(f.Completed))
	}
	return out
}

func propertyModels(list []Property) (out []models.SingleValueLegacyExtendedPropertyable) {
	for _, p := range list {
		property := models.NewSingleValueLegacyExtendedProperty()
		property.SetId(&p.ID)
		property.SetValue(&p.Value)
		out = append(out, property)
	}
	return out
}
