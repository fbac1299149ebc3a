package mail

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/text/eml"
)

// attacher adds files to one message. A file that Exchange refuses costs no other.
type attacher struct {
	box  outlook.Mailbox
	m    *incoming
	path string
	// had counts the attachments that the message began with, and added those since.
	had, added int
	// left has the reason for each file that was not attached.
	left []string
	// lacksOriginal says that the original is among those.
	lacksOriginal bool
}

func (a *attacher) attachAll(ctx context.Context, files []file) error {
	if len(files) > 0 && files[0].index == theOriginal {
		err := a.attach(ctx, files[0], nil)
		if err != nil {
			return err
		}
		files, a.lacksOriginal = files[1:], len(a.left) > 0
	}
	return a.m.visit(ctx, files, func(f file, content io.Reader) error { return a.attach(ctx, f, content) })
}

// attach sends content first, if there is any. Each further attempt reads the file anew.
func (a *attacher) attach(ctx context.Context, f file, content io.Reader) error {
	if f.Size > graph.MaxAttachment {
		a.left = append(a.left, fmt.Sprintf("the attachment %q is over the 150 MB that Exchange takes: export the message instead", f.Name))
		return nil
	}
	send := func(f file, content io.Reader) error {
		return a.box.Attach(ctx, a.path, graph.Attachment{Name: f.Name, ContentType: f.ContentType, ContentID: f.ContentID, Inline: f.Inline, Size: f.Size}, content)
	}
	err := a.box.AttachOnce(ctx, a.path, a.had+a.added, func() error {
		if content == nil {
			return a.m.visit(ctx, []file{f}, send)
		}
		defer func() { content = nil }()
		return send(f, content)
	})
	switch {
	case err == nil:
		a.added++
	case outlook.TooLarge(err):
		a.left = append(a.left, fmt.Sprintf("the attachment %q does not fit within %s: "+
			"raise that with Set-Mailbox and restore again, or export the message", f.Name, outlook.SizeLimit))
	case refused(err):
		a.left = append(a.left, fmt.Sprintf("it lacks attachments: Exchange refused %q: %v", f.Name, err))
	default:
		return fmt.Errorf("attach %q: %w", f.Name, err)
	}
	return nil
}

var errAllVisited = errors.New("the last file has been visited")

// visit calls each with the content of files, which are either the original alone or attachments in their order.
func (m *incoming) visit(ctx context.Context, files []file, each func(file, io.Reader) error) error {
	if len(files) == 0 {
		return nil
	}
	content, err := m.stored.Open(ctx)
	if err != nil {
		return err
	}
	defer content.Close()
	if files[0].index == theOriginal {
		return each(files[0], content)
	}
	index := -1
	err = eml.Attachments(content, func(_ eml.Attachment, r io.Reader) error {
		index++
		at := slices.IndexFunc(files, func(f file) bool { return f.index == index })
		if at < 0 {
			return nil
		}
		if err := each(files[at], r); err != nil || at < len(files)-1 {
			return err
		}
		return errAllVisited
	})
	if errors.Is(err, errAllVisited) {
		return nil
	}
	return err
}
