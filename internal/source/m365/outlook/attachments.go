package outlook

import (
	"context"
	"io"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
)

// AttachmentFields selects all that describes an attachment, and not its content.
const AttachmentFields = "id,name,contentType,isInline,microsoft.graph.fileAttachment/contentId"

// Attachments lists those of the message or the event at path.
func (m Mailbox) Attachments(ctx context.Context, path, fields string) ([]record.AttachmentInfo, error) {
	return graph.List[record.AttachmentInfo](ctx, m.Client, m.Request(path+"/attachments?$select="+fields))
}

// Attach adds a file to the message or the event at path. See graph.Client.Attach.
func (m Mailbox) Attach(ctx context.Context, path string, file graph.Attachment, content io.Reader) error {
	return m.Client.Attach(ctx, m.UserID, m.Request(path).URL, file, content)
}

// AttachOnce adds one file to the item at path, however many replies are lost. had is how
// many attachments the item has so far. send makes one attempt, by calling Attach.
func (m Mailbox) AttachOnce(ctx context.Context, path string, had int, send func() error) error {
	var pause time.Duration
	return graph.Write{
		Attempts: graph.WriteAttempts,
		// Exchange may not know an item for a moment after making it.
		AlsoUnclear: Missing,
		Send: func() error {
			if err := graph.Sleep(ctx, pause); err != nil {
				return err
			}
			return send()
		},
		Look: func(cause error) (bool, error) {
			if Missing(cause) {
				pause = 2*pause + 100*time.Millisecond
				return false, nil
			}
			have, err := m.Attachments(ctx, path, "id")
			return len(have) > had, err
		},
	}.Do()
}
