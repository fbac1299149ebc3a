package graph

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// After maxLostSessions, a file that is small enough is sent without one.
const maxLostSessions = 2

// throughSession sends the file in fragments. It cancels a session that it cannot finish,
// because that would stand in the way of the next upload until it expires.
func (t *uploadState) throughSession(ctx context.Context) error {
	var link string
	err := t.keepingGuard(ctx, t.ItemID, &t.IfMatch, func() (err error) {
		link, err = t.openSession(ctx)
		return NeedsPermission(err, "Sites.ReadWrite.All")
	})
	if err == nil {
		err = t.sendFragments(ctx, link)
	}
	if err != nil && link != "" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
		defer cancel()
		_ = t.c.JSON(ctx, Request{Method: http.MethodDelete, URL: link, Signed: true, Repeatable: true}, nil)
	}
	return t.explainConflict(ctx, err)
}

func (t *uploadState) openSession(ctx context.Context) (link string, err error) {
	fields := itemBody{Conflict: "fail", Times: t.Times.seconds()}
	if t.ItemID != "" {
		fields.Conflict = "replace"
	}
	r := Request{Method: http.MethodPost, URL: t.path + "/createUploadSession", Units: UnitsWrite, Repeatable: true}
	// If-Match can be what gets a session lost. keepingGuard checks the eTag without it.
	if t.lostSessions == 0 {
		r.Header = ifMatch(t.IfMatch)
	}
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
		// An address that has expired answers in any of these ways.
		if status := StatusOf(err); status == http.StatusNotFound || errors.Is(err, ErrForbidden) {
			t.lostSessions, t.lastLoss = t.lostSessions+1, status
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
