package mail

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// downloader downloads the messages of one folder.
type downloader struct {
	box      outlook.Mailbox
	folderID string

	mu sync.Mutex
	// link is a copy of the folder's delta link that gone advances and that is never stored.
	// removed holds the removals that it has reported.
	link    string
	removed map[string]bool
	deleted bool
}

func (d *downloader) open(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
	body, err := d.fetch(ctx, entry)
	if outlook.Missing(err) {
		if d.gone(ctx, entry.ID) {
			return nil, source.ErrGone
		}
		return nil, fmt.Errorf("the message is listed but cannot be fetched: %w", err)
	}
	if err != nil {
		return nil, outlook.NeedsPermission(err, "Mail.Read")
	}
	return body, nil
}

func (d *downloader) fetch(ctx context.Context, entry *backup.Entry) (io.ReadCloser, error) {
	if entry.Version == "" {
		m, err := fetchMessage(ctx, d.box, entry.ID)
		if err != nil {
			return nil, err
		}
		listed := entry.Mail
		*entry = m.entry()
		if listed != nil {
			entry.Mail.PreviewHash = listed.PreviewHash
		}
	}
	return fetchContent(ctx, d.box, entry)
}

const encryptedNote = "it is encrypted, so the backup holds its ciphertext, which opens only with its reader's keys or rights"

// fetchContent returns a message as MIME, and notes in entry if that is not all that it seems.
func fetchContent(ctx context.Context, box outlook.Mailbox, entry *backup.Entry) (io.ReadCloser, error) {
	// A reply without a header is no message: it is empty, or a proxy's page. It is asked for once more.
	for range 2 {
		body, err := box.Content(ctx, messagePath(entry.ID))
		if outlook.Unreadable(err) {
			break
		}
		if err != nil {
			return nil, err
		}
		header, whole, err := eml.Peek(restartable{body})
		if err != nil {
			body.Close()
			return nil, err
		}
		if header.IsMail() {
			entry.Note = ""
			if header.Encrypted {
				entry.Note = encryptedNote
			}
			return struct {
				io.Reader
				io.Closer
			}{whole, body}, nil
		}
		body.Close()
	}
	body, err := rebuild(ctx, box, entry)
	if err != nil {
		return nil, err
	}
	return restartable{body}, nil
}

// gone asks the feed whether a message has left the folder. A 404 alone does
// not say so: Exchange also gives it for messages that it goes on listing.
func (d *downloader) gone(ctx context.Context, id string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.deleted || d.removed[id] {
		return true
	}
	if d.link != "" {
		link, err := graph.Delta(ctx, d.box.Client, d.box.Follow(d.link), func(page []message) error {
			for _, m := range page {
				d.removed[m.ID] = m.Removed != nil
			}
			return nil
		})
		if err == nil {
			d.link = link
			return d.removed[id]
		}
	}
	_, err := d.box.MailFolder(ctx, d.folderID)
	d.deleted = outlook.Missing(err)
	return d.deleted
}

// restartable asks the engine to begin a broken download again. It cannot be resumed,
// since Exchange generates the content anew for each request.
type restartable struct{ io.ReadCloser }

func (r restartable) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if errors.Is(err, graph.ErrInterrupted) {
		err = fmt.Errorf("%w: %w", source.ErrAgain, err)
	}
	return n, err
}
