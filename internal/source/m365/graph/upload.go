package graph

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// FragmentSize is a multiple of the 320 KiB that SharePoint insists on.
	FragmentSize = 32 * 320 << 10
	// maxPut is the size of the largest file that can be sent without an upload session.
	maxPut = 250_000_000

	failOnConflict = "?@microsoft.graph.conflictBehavior=fail"
	cancelTimeout  = 10 * time.Second
)

// Upload is a file to write: a new one with ParentID and Name, or new content
// for ItemID, which keeps its identity, its sharing and its earlier versions.
type Upload struct {
	ParentID, Name string
	ItemID         string
	// IfMatch is the eTag that ItemID must still have.
	IfMatch string

	// Content is streamed, and wound back for a retry.
	Content io.ReadSeeker
	Size    int64
	// Times cost a second request: business drives take content and metadata
	// together only through an upload session.
	Times FileTimes
}

// Uploaded is the file that an upload has made.
type Uploaded struct {
	DriveItem
	// Differs says that the drive lists another size or hash than was sent.
	Differs bool
}

// rewrittenTypes begin the extensions of the files into which SharePoint writes
// its own metadata.
var rewrittenTypes = []string{".doc", ".dot", ".xls", ".xlt", ".ppt", ".pps", ".pot", ".vsd", ".pdf", ".htm", ".mht", ".aspx", ".eml", ".msg", ".tif"}

// MayBeRewritten reports whether SharePoint may alter a file of this name as it stores it.
func MayBeRewritten(name string) bool {
	extension := strings.ToLower(path.Ext(name))
	return slices.ContainsFunc(rewrittenTypes, func(start string) bool { return strings.HasPrefix(extension, start) })
}

// Upload writes a file whole or not at all. It gives ErrNameTaken or ErrModified
// rather than overwrite what it was not told of.
func (w *DriveWriter) Upload(ctx context.Context, u Upload) (Uploaded, error) {
	t := &uploadState{DriveWriter: w, Upload: u, path: w.itemPath(u.ItemID)}
	if u.ItemID == "" {
		var err error
		t.path, err = w.childPath(u.ParentID, u.Name)
		if err != nil {
			return Uploaded{}, err
		}
	}
	if err := w.c.writeToDrive(ctx, func() error { return t.attempt(ctx) }, func() (bool, error) { return t.arrived(ctx) }); err != nil {
		return Uploaded{}, err
	}
	if !u.Times.On(&t.item) {
		dated, err := w.Update(ctx, t.item.ID, ItemChange{Times: u.Times})
		if err != nil {
			return Uploaded{}, fmt.Errorf("the content was written, but not its times: %w", err)
		}
		t.item = dated
	}
	return Uploaded{t.item, t.differs()}, nil
}

type uploadState struct {
	*DriveWriter
	Upload
	path string
	item DriveItem

	// hashed is how many bytes have gone into hash, and at is the current offset in Content.
	hash       QuickXor
	hashed, at int64
}

// Read hashes each byte the first time that it is sent.
func (t *uploadState) Read(p []byte) (int, error) {
	n, err := t.Content.Read(p)
	if end := t.at + int64(n); t.at <= t.hashed && t.hashed < end {
		_, _ = t.hash.Write(p[t.hashed-t.at : n])
		t.hashed = end
	}
	t.at += int64(n)
	return n, err
}

func (t *uploadState) stream(r *Request, from, length int64) {
	r.Method, r.Length = http.MethodPut, length
	r.Header.Set("Content-Type", "application/octet-stream")
	r.Stream = func() (_ io.Reader, err error) {
		if t.at != from {
			t.at, err = t.Content.Seek(from, io.SeekStart)
		}
		return t, err
	}
}

func (t *uploadState) differs() bool {
	return t.item.Size != nil && *t.item.Size != t.Size || t.Size > 0 && t.item.Hash() != "" && t.item.Hash() != t.hash.Sum()
}

func (t *uploadState) attempt(ctx context.Context) error {
	// A session cannot carry an empty file.
	wantsSession := t.Size > FragmentSize || t.Size > 0 && t.Times != FileTimes{}
	if !wantsSession || t.noSessions.Load() && t.Size <= maxPut {
		return t.put(ctx)
	}
	link, err := t.openSession(ctx)
	if errors.Is(err, ErrForbidden) && t.Size <= maxPut {
		// Sessions are documented to need more permission than plain uploads.
		err = t.put(ctx)
		if err == nil {
			t.noSessions.Store(true)
		}
		return err
	}
	if err != nil {
		return NeedsPermission(err, "Sites.ReadWrite.All")
	}
	err = t.sendFragments(ctx, link)
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		// A session that stays open expires by itself.
		_ = t.c.JSON(ctx, Request{Method: http.MethodDelete, URL: link, Signed: true}, nil)
	}
	return err
}

func (t *uploadState) put(ctx context.Context) error {
	r := Request{URL: t.path + "/content", Header: ifMatch(t.IfMatch)}
	if t.ItemID == "" {
		r.URL += failOnConflict
	}
	t.stream(&r, 0, t.Size)
	return t.send(ctx, r, &t.item)
}

func (t *uploadState) openSession(ctx context.Context) (link string, err error) {
	fields := itemBody{Conflict: "fail", Times: t.Times.seconds()}
	if t.ItemID != "" {
		fields.Conflict = "replace"
	}
	r := Request{Method: http.MethodPost, URL: t.path + "/createUploadSession", Header: ifMatch(t.IfMatch), Units: UnitsWrite, Repeatable: true}
	r.Body, err = json.Marshal(map[string]itemBody{"item": fields})
	if err != nil {
		return "", err
	}
	var session struct{ UploadURL string }
	err = t.c.JSON(ctx, r, &session)
	return session.UploadURL, err
}

// sessionReply is the finished item, or else says what is still expected.
type sessionReply struct {
	DriveItem
	Expected []string `json:"nextExpectedRanges"`
}

func (t *uploadState) sendFragments(ctx context.Context, link string) error {
	for from, stalls := int64(0), 0; ; {
		length := min(FragmentSize, t.Size-from)
		if from > 0 && from+length == t.Size && t.IfMatch != "" {
			// SharePoint checked the eTag only when the session was opened, which may be hours ago.
			if now, err := t.Item(ctx, t.ItemID); err != nil {
				return err
			} else if now.ETag != t.IfMatch {
				return ErrModified
			}
		}
		r := Request{URL: link, Signed: true, Header: http.Header{"Content-Range": {fmt.Sprintf("bytes %d-%d/%d", from, from+length-1, t.Size)}}}
		t.stream(&r, from, length)
		var reply sessionReply
		err := t.c.JSON(ctx, r, &reply)
		if err == nil && reply.ID != "" {
			t.item = reply.DriveItem
			return nil
		}
		if errors.Is(err, ErrUnknownOutcome) || StatusOf(err) == http.StatusRequestedRangeNotSatisfiable || StatusOf(err) == http.StatusNotFound {
			err = Sleep(ctx, t.c.backoff(stalls))
			if err == nil {
				err = t.c.JSON(ctx, Request{URL: link, Signed: true}, &reply)
			}
		}
		if status := StatusOf(err); status == http.StatusNotFound || status == http.StatusUnauthorized {
			return fmt.Errorf("%w: the upload session has ended: %s", ErrUnknownOutcome, err.Error())
		}
		if err != nil {
			return err
		}

		next := reply.next()
		stalls++
		if next > from {
			stalls = 0
		}
		if next < 0 || next >= t.Size || next > t.hashed || stalls == WriteAttempts {
			return fmt.Errorf("%w: the upload does not get past byte %d", ErrUnknownOutcome, from)
		}
		from = next
	}
}

// next is the first byte that the session lacks, or -1 if it does not say.
func (r *sessionReply) next() int64 {
	if len(r.Expected) > 0 {
		first, _, _ := strings.Cut(r.Expected[0], "-")
		if at, err := strconv.ParseInt(first, 10, 64); err == nil {
			return at
		}
	}
	return -1
}

// arrived looks at the drive to see whether an attempt with an unknown outcome was carried out.
func (t *uploadState) arrived(ctx context.Context) (_ bool, err error) {
	if t.hashed < t.Size {
		return false, nil
	}
	if t.ItemID != "" {
		t.item, err = t.Item(ctx, t.ItemID)
	} else {
		t.item, err = t.Child(ctx, t.ParentID, t.Name)
	}
	switch {
	case t.ItemID == "" && errors.Is(err, ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	case t.ItemID == "" && (t.item.File == nil || t.differs() && !MayBeRewritten(t.Name)):
		return false, ErrNameTaken
	case t.ItemID == "":
		return true, nil
	case t.IfMatch == "" || t.item.ETag == t.IfMatch:
		// The old content may look just like the new, and sending it twice does no harm.
		return false, nil
	}
	return !t.differs() || MayBeRewritten(t.item.Name) && !t.Times.Modified.IsZero() && t.Times.On(&t.item), nil
}
