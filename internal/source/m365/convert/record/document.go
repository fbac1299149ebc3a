package record

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
)

// A stored event is this document:
//
//	{"event": Graph's JSON,
//	 "inferredZone": a zone's name, or "",
//	 "attachments": [{"about": {"eventId": …, "attachment": {…}}, "content": [base64, …]}, …]}
//
// Content comes in pieces, each base64 by itself, because JSON decoders hold a
// whole string in memory.
const pieceSize = 48 << 10

// Attachment belongs to the event, or to one of its exceptions.
type Attachment struct {
	EventID string         `json:"eventId"`
	Info    AttachmentInfo `json:"attachment"`
	// Unread says why Exchange does not give the content.
	Unread string `json:"unread,omitempty"`

	// Size is the length of the content, and offset is where it begins in the
	// document. ReadDocument sets both.
	Size   int64 `json:"-"`
	offset int64
}

// AttachmentInfo is an entry in Graph's listing of attachments.
type AttachmentInfo struct {
	Identified
	Type        string `json:"@odata.type"`
	Name        string `json:"name"`
	ContentType string `json:"contentType,omitempty"`
	ContentID   string `json:"contentId,omitempty"`
	IsInline    bool   `json:"isInline,omitempty"`
}

// IsLink reports whether this is a reference to a file that is kept elsewhere.
func (a AttachmentInfo) IsLink() bool { return strings.HasSuffix(a.Type, "referenceAttachment") }

// IsItem reports whether this is an Outlook item, such as a message, and not a file.
func (a AttachmentInfo) IsItem() bool { return strings.HasSuffix(a.Type, "itemAttachment") }

// HasContent reports whether the backup holds the attachment's bytes.
func (a Attachment) HasContent() bool { return !a.Info.IsLink() && a.Unread == "" }

// UnreadNote says that the content is missing, and why.
func (a Attachment) UnreadNote() string {
	return fmt.Sprintf("the backup lacks the attachment %q, which Exchange cannot open: %s", a.Info.Name, a.Unread)
}

// Document is a stored event, opened for reading.
type Document struct {
	Event        Event
	inferredZone string
	// skipped names a field whose value could not be read.
	skipped     string
	Attachments []Attachment
	// Content is the stored document, from which attachments are read on demand.
	Content io.ReadSeeker
}

// Gaps says what neither a restore nor an export of the event can get right.
func (d *Document) Gaps() (gaps []string) {
	if _, known := d.Zone(); !known && d.Event.Recurrence != nil && !d.Event.IsAllDay {
		gaps = append(gaps, "the series' time zone is unknown, so it repeats in UTC and may shift when the clocks change")
	}
	if d.skipped != "" {
		gaps = append(gaps, unreadableField(d.skipped))
	}
	gaps = append(gaps, d.Event.Lacks...)
	for _, a := range d.Attachments {
		if a.Unread != "" {
			gaps = append(gaps, a.UnreadNote())
		}
	}
	return gaps
}

// WriteDocument stores an event. raw is its JSON from Graph, zone is the zone that
// was inferred for it, if any, and open gives the content of an attachment, or
// sets its Unread and gives nil.
func WriteDocument(w io.Writer, raw json.RawMessage, zone string, attachments []Attachment, open func(*Attachment) (io.ReadCloser, error)) error {
	if _, err := fmt.Fprintf(w, "{\"event\":%s,\n\"inferredZone\":%q,\n\"attachments\":[", raw, zone); err != nil {
		return err
	}
	separator := ""
	for i := range attachments {
		a := &attachments[i]
		if err := writeAttachment(w, separator, a, open); err != nil {
			return fmt.Errorf("attachment %q: %w", a.Info.Name, err)
		}
		separator = ","
	}
	_, err := io.WriteString(w, "]}\n")
	return err
}

func writeAttachment(w io.Writer, separator string, a *Attachment, open func(*Attachment) (io.ReadCloser, error)) (err error) {
	var content io.ReadCloser
	if a.HasContent() {
		content, err = open(a)
		if err != nil {
			return err
		}
	}
	if content != nil {
		defer content.Close()
	}
	about, err := json.Marshal(a)
	if err == nil {
		_, err = fmt.Fprintf(w, "%s\n{\"about\":%s,\"content\":[\n", separator, about)
	}
	if err == nil && content != nil {
		err = writePieces(w, content)
	}
	if err == nil {
		_, err = io.WriteString(w, "]}")
	}
	return err
}

func writePieces(w io.Writer, r io.Reader) error {
	encoder, piece := json.NewEncoder(w), bytes.NewBuffer(nil)
	for separator := ""; ; separator = "," {
		// Unlike ReadFull, CopyN tells the end of the content from a broken stream.
		piece.Reset()
		if n, err := io.CopyN(piece, r, pieceSize); err != nil && err != io.EOF { //nolint:errorlint // a wrapped EOF is a broken stream
			return err
		} else if n == 0 {
			return nil
		}
		if _, err := io.WriteString(w, separator); err != nil {
			return err
		}
		if err := encoder.Encode(piece.Bytes()); err != nil {
			return err
		}
	}
}

var errNotAnEvent = errors.New("it does not have the layout of an event")

// ReadDocument reads all of a stored event, and notes where its attachments are.
func ReadDocument(r io.ReadSeeker) (*Document, error) {
	d, dec := &Document{Content: r}, json.NewDecoder(r)
	err := eachField(dec, func(name string) error {
		switch name {
		case "event":
			var raw json.RawMessage
			err := dec.Decode(&raw)
			if err == nil {
				d.skipped, err = Lenient(raw, &d.Event)
			}
			return err
		case "inferredZone":
			return dec.Decode(&d.inferredZone)
		case "attachments":
			return eachElement(dec, '[', func() error { return d.readAttachment(dec) })
		}
		return dec.Decode(new(json.RawMessage))
	})
	if err == nil && d.Event.ID == "" {
		err = errNotAnEvent
	}
	if err == nil {
		// Read to the end, because the repository finishes checking the content only there.
		_, err = io.Copy(io.Discard, r)
	}
	if err != nil {
		return nil, fmt.Errorf("read the stored event: %w", err)
	}
	return d, nil
}

func (d *Document) readAttachment(dec *json.Decoder) error {
	var a Attachment
	err := eachField(dec, func(name string) error {
		switch name {
		case "about":
			return dec.Decode(&a)
		case "content":
			a.offset = dec.InputOffset()
			return eachPiece(dec, func(piece []byte) error {
				a.Size += int64(len(piece))
				return nil
			})
		}
		return dec.Decode(new(json.RawMessage))
	})
	d.Attachments = append(d.Attachments, a)
	return err
}

// CopyContent writes an attachment's bytes. It moves d.Content, so calls must not overlap.
func (d *Document) CopyContent(w io.Writer, a Attachment) error {
	if _, err := d.Content.Seek(a.offset, io.SeekStart); err != nil {
		return err
	}
	// The offset lies before the colon that follows the field's name.
	r := bufio.NewReader(d.Content)
	if _, err := r.ReadString(':'); err != nil {
		return err
	}
	return eachPiece(json.NewDecoder(r), func(piece []byte) error {
		_, err := w.Write(piece)
		return err
	})
}

// AttachedTo lists the attachments of the event or of one exception.
func (d *Document) AttachedTo(e *Event) (list []Attachment) {
	for _, a := range d.Attachments {
		if a.EventID == e.ID {
			list = append(list, a)
		}
	}
	return list
}

// AsFile returns the name and type under which an attachment is restored and
// exported. Graph serves an attached Outlook item as MIME, vCard or iCalendar.
func (d *Document) AsFile(a Attachment) (name, contentType string) {
	name, contentType = cmp.Or(a.Info.Name, "attachment"), cmp.Or(a.Info.ContentType, "application/octet-stream")
	if !a.Info.IsItem() || !a.HasContent() {
		return name, contentType
	}
	var head firstWrite
	_ = d.CopyContent(&head, a) // it stops after one piece; a failure shows when the content is read
	suffix, contentType := ".eml", "message/rfc822"
	if strings.HasPrefix(string(head), "BEGIN:VCARD") {
		suffix, contentType = ".vcf", "text/vcard"
	} else if strings.HasPrefix(string(head), "BEGIN:VCALENDAR") {
		suffix, contentType = ".ics", "text/calendar"
	}
	if !strings.EqualFold(path.Ext(name), suffix) {
		name += suffix
	}
	return name, contentType
}

// firstWrite keeps the first piece that is written to it, and returns an error to stop the writer.
type firstWrite []byte

func (h *firstWrite) Write(p []byte) (int, error) {
	*h = bytes.Clone(p)
	return 0, io.ErrShortWrite
}

func eachElement(dec *json.Decoder, opening json.Delim, each func() error) error {
	if token, err := dec.Token(); err != nil || token != opening {
		return cmp.Or(err, errNotAnEvent)
	}
	for dec.More() {
		if err := each(); err != nil {
			return err
		}
	}
	_, err := dec.Token()
	return err
}

func eachField(dec *json.Decoder, each func(name string) error) error {
	return eachElement(dec, '{', func() error {
		token, err := dec.Token()
		if err != nil {
			return err
		}
		name, _ := token.(string)
		return each(name)
	})
}

func eachPiece(dec *json.Decoder, each func([]byte) error) error {
	return eachElement(dec, '[', func() error {
		var piece []byte
		if err := dec.Decode(&piece); err != nil {
			return err
		}
		return each(piece)
	})
}
