package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	// FragmentSize is a multiple of the 320 KiB that SharePoint insists on.
	FragmentSize = 32 * 320 << 10

	failOnConflict = "?@microsoft.graph.conflictBehavior=fail"
	// cleanUpTimeout is how long an interrupted write may take to leave nothing half done.
	cleanUpTimeout = 10 * time.Second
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

// Upload writes a file whole or not at all. It gives ErrNameTaken or ErrModified
// rather than overwrite what it was not told of.
func (w *DriveWriter) Upload(ctx context.Context, u Upload) (Uploaded, error) {
	t := &uploadState{DriveWriter: w, Upload: u, path: w.itemPath(u.ItemID)}
	var err error
	if u.ItemID != "" {
		_, err = w.edit(ctx, u.ItemID, &t.IfMatch, func() error { return t.write(ctx) })
	} else {
		err = t.create(ctx)
	}
	if err != nil {
		return Uploaded{}, err
	}
	return Uploaded{t.item, t.differs()}, nil
}

func (t *uploadState) create(ctx context.Context) (err error) {
	t.path, err = t.childPath(t.ParentID, t.Name)
	if err == nil {
		err = t.write(ctx)
	}
	if err != nil {
		return err
	}
	return t.checkInNew(ctx, &t.item)
}

// write sends the content, and then the times if those did not go with it.
func (t *uploadState) write(ctx context.Context) error {
	err := t.c.writeToDrive(ctx, func() error { return t.attempt(ctx) }, func() (bool, error) { return t.arrived(ctx) })
	switch {
	case err != nil && t.lostSessions == WriteAttempts && t.lastLoss == http.StatusUnauthorized:
		return t.c.explainRefusedAddress(err)
	case err != nil && t.lostSessions == WriteAttempts:
		return fmt.Errorf("%w\nSharePoint drops each upload of this file, which is too large to send another way: restore it to another folder", err)
	case err != nil:
		return err
	case t.item.IsFolder():
		return errors.New("unexpected reply from Graph: it names a folder, and not the file that was sent")
	case t.Times.On(&t.item):
		return nil
	}
	dated, err := t.patch(ctx, t.item.ID, ItemChange{Times: t.Times})
	if err != nil {
		return fmt.Errorf("the content was written, but not its times: %w", err)
	}
	t.item = dated
	return nil
}

type uploadState struct {
	*DriveWriter
	Upload
	path string
	item DriveItem
	// lostSessions counts the sessions that ended by themselves, the last with the status lastLoss.
	lostSessions, lastLoss int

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

// attempt prefers a plain upload for an overwrite, because sessions over Office files get lost.
// A new file takes a session where that saves setting its times.
func (t *uploadState) attempt(ctx context.Context) error {
	if t.Size > t.maxPut {
		return t.throughSession(ctx)
	}
	// A session cannot carry an empty file.
	wantsSession := t.ItemID == "" && (t.Size > FragmentSize || t.Size > 0 && t.Times != FileTimes{})
	if !wantsSession || t.noSessions.Load() {
		return t.put(ctx)
	}
	// Sessions are documented to need more permission than plain uploads, and a tenant can
	// switch off the signed addresses that they depend on.
	refused := t.lastLoss == http.StatusUnauthorized
	if t.lostSessions < maxLostSessions {
		err := t.throughSession(ctx)
		refused = errors.Is(err, ErrForbidden)
		// A session that a killed restore has left behind stands in the way of another.
		if !refused && !errors.Is(err, errBusy) {
			return err
		}
	}
	err := t.put(ctx)
	if err == nil && refused {
		t.noSessions.Store(true)
	}
	return err
}

func (t *uploadState) put(ctx context.Context) error {
	r := Request{URL: t.path + "/content", Header: ifMatch(t.IfMatch)}
	if t.ItemID == "" {
		r.URL += failOnConflict
	}
	t.stream(&r, 0, t.Size)
	return t.explainConflict(ctx, t.send(ctx, r, &t.item))
}

// explainConflict makes errBusy of a 409 that does not come from another item with the name.
func (t *uploadState) explainConflict(ctx context.Context, err error) error {
	if StatusOf(err) != http.StatusConflict {
		return err
	}
	if t.ItemID == "" {
		if _, childErr := t.Child(ctx, t.ParentID, t.Name); !errors.Is(childErr, ErrNotFound) {
			return cmp.Or(childErr, err)
		}
	}
	return fmt.Errorf("%s\n%w", err.Error(), errBusy)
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
	case t.differs() && t.LastWrote(&t.item):
		// SharePoint may have rewritten what arrived. Nobody's edit is lost by sending it again.
		t.IfMatch = t.item.ETag
		return false, nil
	}
	return !t.differs(), nil
}
