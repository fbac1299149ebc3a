// Package convert turns the items of a mailbox's backup into files that other
// programs read: vCard for contacts, iCalendar for events and, on request, mbox
// for messages. It does not link the Graph SDK.
package convert

import (
	"context"
	"io"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pipe"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// writeFunc writes a converted file. It can be called any number of times, also
// concurrently, and always writes the same bytes.
type writeFunc = func(context.Context, io.Writer) error

// Item returns an item as an export writes it: a contact as a .vcf file, an
// event as an .ics file, and anything else unchanged. missing says what the file
// does not get right, and may be set beside an error.
//
// converted.Open works at any later time and repeatedly. No reader stays open in
// between, and attachments are streamed from the stored item on each read.
func Item(ctx context.Context, item source.Stored) (converted source.Stored, missing []string, err error) {
	suffix := exportSuffix(item.Entry)
	if suffix == "" || item.Open == nil {
		return item, nil, nil
	}
	content, err := item.Open(ctx)
	if err != nil {
		return source.Stored{}, nil, err
	}
	defer content.Close()

	// The file is written once here, to learn its size and that it can be written,
	// so that neither memory nor a temporary file has to hold it.
	var size byteCounter
	var write writeFunc
	if item.Contact != nil {
		write, missing, err = prepareContact(content, &size)
	} else {
		write, missing, err = prepareEvent(item, content, &size)
	}
	if err != nil {
		return source.Stored{}, missing, err
	}
	converted = item
	converted.Name, converted.UniqueName = withSuffix(item.Name, suffix), withSuffix(item.UniqueName, suffix)
	converted.Size = int64(size)
	converted.Open = func(ctx context.Context) (io.ReadSeekCloser, error) {
		return seekable(int64(size), func() io.ReadCloser { return pipe.From(ctx, write) }), nil
	}
	return converted, missing, nil
}

// prepareContact converts a stored contact into first, and returns the function
// that writes the same file again.
func prepareContact(content io.Reader, first io.Writer) (again writeFunc, missing []string, err error) {
	c, err := record.ReadContact(content)
	if err != nil {
		return nil, nil, err
	}
	return func(_ context.Context, w io.Writer) error { return writeVCard(w, c) }, c.Gaps(), writeVCard(first, c)
}

// prepareEvent is prepareContact for an event. The function that it returns
// opens the item again only if there are attachments to read.
func prepareEvent(item source.Stored, content io.ReadSeeker, first io.Writer) (again writeFunc, missing []string, err error) {
	parsed, err := record.ReadDocument(content)
	if err != nil {
		return nil, nil, err
	}
	err = writeICalendar(first, parsed)
	parsed.Content = nil
	return func(ctx context.Context, w io.Writer) error {
		doc := *parsed
		if len(doc.Attachments) > 0 {
			content, err := item.Open(ctx)
			if err != nil {
				return err
			}
			defer content.Close()
			doc.Content = content
		}
		return writeICalendar(w, &doc)
	}, parsed.Gaps(), err
}

type byteCounter int64

func (n *byteCounter) Write(p []byte) (int, error) {
	*n += byteCounter(len(p))
	return len(p), nil
}
