package mail

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	netmail "net/mail"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	// maxRequest is just under the 4 MB that Graph takes in one request.
	maxRequest = 4<<20 - 4<<10
	maxBody    = 3 << 20
	// maxHeaders is the most that is kept of the original header.
	maxHeaders = 32 << 10

	originalName = "original message.eml"
)

// The MAPI properties that hold what a header says. Outlook acts on these, and not on the header's text.
const (
	headersProperty     = "String 0x007D"
	inReplyToProperty   = "String 0x1042"
	referencesProperty  = "String 0x1039"
	topicProperty       = "String 0x0070"
	threadProperty      = "Binary 0x0071"
	sensitivityProperty = "Integer 0x0036"
	labelsProperty      = "String {00020386-0000-0000-C000-000000000046} Name msip_labels"
	classProperty       = "String {00020386-0000-0000-C000-000000000046} Name content-class"
)

var sensitivities = map[string]string{"personal": "1", "private": "2", "company-confidential": "3"}

// incoming is a stored message on its way into the mailbox.
type incoming struct {
	stored source.Stored
	// info is that of stored, with a Message-ID even if that has none.
	info backup.MailInfo
	keys []Identity
	// storedUnfinished says that the backup was taken of a rebuild that lacked attachments.
	storedUnfinished bool

	// The rest is set by read.
	*parsed
	// rebuilt is what Exchange is asked to create. Graph takes MIME only for a draft.
	rebuilt graph.Message
	// shortened says that rebuilt has only the start of the body.
	shortened bool
	// keepOriginal says why the stored bytes are attached too, if they are.
	keepOriginal string
	// notes name all else in which rebuilt differs from the message as it was.
	notes []string
}

func newIncoming(stored source.Stored) (*incoming, error) {
	if stored.Mail == nil || stored.Open == nil {
		return nil, errors.New("the backup does not describe this as a message")
	}
	m := &incoming{stored: stored, info: withMessageID(*stored.Mail), keys: Identities(stored.Mail)}
	m.info.Categories, m.storedUnfinished = withoutUnfinished(m.info.Categories)
	return m, nil
}

// read goes through the whole content, once, so that damage shows before any write.
func (m *incoming) read(ctx context.Context) (err error) {
	if m.parsed != nil {
		return nil
	}
	m.parsed, err = parseStored(ctx, m.stored)
	if err != nil {
		return err
	}
	m.describe()
	if err := m.fitBody(); err != nil {
		return err
	}
	switch {
	case m.size == 0:
	case m.Encrypted:
		m.keepOriginal = "it is encrypted, and the backup holds only its ciphertext"
	case m.Sealed:
		m.keepOriginal = "it is signed or encrypted"
	case m.malformed:
		m.keepOriginal = "it is not well-formed MIME"
	case m.shortened:
		m.keepOriginal = "its body is longer than Exchange takes"
	case m.Guessed:
		m.keepOriginal = "its text is not in the character set that it names, and may have been misread"
	}
	return nil
}

func (m *incoming) note(format string, args ...any) {
	m.notes = append(m.notes, fmt.Sprintf(format, args...))
}

// describe fills in rebuilt.
func (m *incoming) describe() {
	m.rebuilt = graph.Message{MailInfo: m.info, OnBehalf: m.Sender, To: m.To, Cc: m.Cc, Body: m.Text, Properties: m.properties()}
	out := &m.rebuilt
	if m.HTML != "" {
		out.Body, out.HTML = m.HTML, true
	}
	if len(out.Bcc) == 0 {
		out.Bcc = m.Bcc
	}
	for _, a := range slices.Concat(out.To, out.Cc, out.Bcc) {
		if a.Address == "" {
			m.note("the recipient %q has a name and no address", a.Name)
		}
	}
	for _, a := range m.ReplyTo {
		if isAddress(a.Address) {
			out.ReplyTo = append(out.ReplyTo, a)
		} else {
			m.note("it lacks the Reply-To %q, which is not an address", strings.TrimSpace(a.Name+" "+a.Address))
		}
	}
	if !graph.IsMailTime(m.info.Received) {
		m.note("it has no received time that Exchange takes, and gets the time of the restore")
	}
	if m.Meeting {
		m.note("it was a meeting message, and comes back as a plain one with its calendar data attached")
	}
	if m.Report {
		m.note("it was a report, and comes back as a plain message with its parts attached")
	}
	if m.storedUnfinished {
		m.note("an earlier restore had left it without some attachments when it was backed up")
	}
	if strings.HasPrefix(m.stored.Note, rebuiltNote) {
		m.note("in the backup: %s", m.stored.Note)
	}
}

func isAddress(s string) bool {
	_, err := netmail.ParseAddress(s)
	return err == nil
}

func (m *incoming) properties() (list []graph.Property) {
	thread := ""
	if index, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(m.ThreadIndex, "=")); err == nil {
		thread = base64.StdEncoding.EncodeToString(index)
	}
	class := ""
	if m.ContentClass == eml.ProtectedClass {
		class = m.ContentClass
	}
	tooLong := false
	for _, p := range []graph.Property{
		{ID: headersProperty, Value: m.Raw}, {ID: inReplyToProperty, Value: m.InReplyTo}, {ID: referencesProperty, Value: m.References},
		{ID: topicProperty, Value: m.ThreadTopic}, {ID: threadProperty, Value: thread},
		{ID: sensitivityProperty, Value: sensitivities[m.Sensitivity]}, {ID: labelsProperty, Value: m.Labels}, {ID: classProperty, Value: class},
	} {
		if len(p.Value) > maxHeaders {
			tooLong = true
		} else if strings.TrimSpace(p.Value) != "" {
			list = append(list, p)
		}
	}
	if tooLong {
		m.note("it lacks its original header, which is longer than %d KiB", maxHeaders>>10)
	}
	return list
}

// fitBody shortens the body until the request, in which JSON's escapes make it longer, is one that Graph takes.
func (m *incoming) fitBody() error {
	// room leaves space for the mark and a category, and an escape makes at most six bytes of one.
	const room, longestEscape = maxRequest - 1<<10, 6
	m.shortened = m.Truncated
	for body := &m.rebuilt.Body; len(*body) > room/2/longestEscape; {
		request, err := m.rebuilt.JSON()
		if err != nil || len(request) <= room {
			return err
		}
		*body, m.shortened = strings.ToValidUTF8((*body)[:int64(len(*body))*room/int64(len(request))*99/100], ""), true
	}
	return nil
}

// filesFor lists what is to be attached to a rebuild with a mark.
func (m *incoming) filesFor(k mark) []file { return m.files(m.keepOriginal != "" || k.isPlaceholder()) }

// poorer says why even a whole rebuild is worth less than the message as it was, if it is.
func (m *incoming) poorer() string {
	switch {
	case m.keepOriginal != "":
		return m.keepOriginal
	case m.incomplete():
		return "the backup does not hold it exactly"
	case m.Meeting || m.Report:
		return "it can come back only as a plain message"
	case slices.ContainsFunc(m.Attachments, func(a eml.Attachment) bool { return a.Size > graph.MaxAttachment }):
		return "it has an attachment over the 150 MB that Exchange takes"
	}
	return ""
}

// incomplete reports whether the backup has less than the message was.
func (m *incoming) incomplete() bool {
	return m.size == 0 || m.storedUnfinished || strings.HasPrefix(m.stored.Note, rebuiltNote)
}
