package ui

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// content opens an item as an export would write it, and returns its name there.
func (s *server) content(ctx context.Context, p *place) (io.ReadSeekCloser, string, error) {
	stored := engine.StoredAt(s.Engine.Repo(), p.At)
	if stored.Open == nil {
		return nil, "", notFound("The backup holds no content for %q.", p.At.Path())
	}
	converted, err := p.driver.ExportItem(ctx, stored)
	if err != nil {
		return nil, "", err
	}
	content, err := converted.Open(ctx)
	return content, converted.Name, err
}

// requested is content for the very item that a request names.
func (s *server) requested(r *http.Request) (p *place, content io.ReadSeekCloser, name string, err error) {
	p, err = s.exact(r)
	if err == nil {
		content, name, err = s.content(r.Context(), p)
	}
	return p, content, name, err
}

// attach makes the browser save the answer, whatever it holds.
func attach(w http.ResponseWriter, name string) {
	name = names.Rules{UTF8: true, Windows: true}.Safe(names.Printable(name), name, false)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
}

// download takes ranges, so that a browser can resume a large volume.
func (s *server) download(w http.ResponseWriter, r *http.Request) error {
	p, content, name, err := s.requested(r)
	if err != nil {
		return err
	}
	defer content.Close()
	attach(w, name)
	w.Header().Set("ETag", strconv.Quote(string(p.At.Object)))
	// Several ranges would be read in a goroutine that outlives the content.
	if strings.Contains(r.Header.Get("Range"), ",") {
		r.Header.Del("Range")
	}
	watched := &watchedReader{ReadSeeker: content}
	http.ServeContent(w, r, "", time.Time{}, watched)
	if watched.err != nil {
		s.breakOff(r, p, watched.err)
	}
	return nil
}

// watchedReader keeps the error that http.ServeContent drops.
type watchedReader struct {
	io.ReadSeeker
	err error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.ReadSeeker.Read(p)
	if !errors.Is(err, io.EOF) {
		w.err = cmp.Or(w.err, err)
	}
	return n, err
}

func (s *server) picture(w http.ResponseWriter, r *http.Request) error {
	p, content, _, err := s.requested(r)
	if err != nil {
		return err
	}
	defer content.Close()
	buffered := bufio.NewReader(content)
	head, err := buffered.Peek(512)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	kind := pictureType(head)
	if kind == "" {
		return notFound("%q is not a picture that can be shown.", p.At.Path())
	}
	w.Header().Set("Content-Type", kind)
	out := newStream(w)
	_, err = io.Copy(out, buffered)
	return s.end(r, p, out, err)
}

// heldBack is how much of a stream waits before any is sent, so that an early
// fault can still be explained on a page.
const heldBack = 4 << 20

// stream is an answer whose length is not known beforehand.
type stream struct {
	w       io.Writer
	held    []byte
	started bool
}

func newStream(w io.Writer) *stream { return &stream{w: w} }

func (s *stream) Write(p []byte) (int, error) {
	if s.started {
		return s.w.Write(p)
	}
	s.held = append(s.held, p...)
	if len(s.held) < heldBack {
		return len(p), nil
	}
	return len(p), s.flush()
}

func (s *stream) flush() error {
	_, err := s.w.Write(s.held)
	s.held, s.started = nil, true
	return err
}

// end completes a stream or, after an error, makes sure that it cannot pass for whole.
func (s *server) end(r *http.Request, p *place, out *stream, err error) error {
	switch {
	case err == nil:
		_ = out.flush() // The browser has left.
	case out.started || r.Context().Err() != nil:
		s.breakOff(r, p, err)
	}
	return err
}

// breakOff drops the connection, which a browser shows as a failed download. It
// does not return.
func (s *server) breakOff(r *http.Request, p *place, err error) {
	if r.Context().Err() == nil {
		s.noteBroken(p.Here(), err)
		s.opts.Log.Error("a download broke off", "backup", p.ID, "path", p.At.Path(), "error", err)
	}
	panic(http.ErrAbortHandler)
}

// brokenDownloads remembers the damage that downloads met, for their pages to say.
type brokenDownloads struct {
	mu      sync.Mutex
	reasons map[entryRef]string
}

func (s *server) noteBroken(at entryRef, err error) {
	// A storage that could not be reached may be back by the next try.
	if !errors.Is(err, store.ErrDamaged) && !errors.As(err, new(*refusal)) {
		return
	}
	b := &s.broken
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reasons == nil {
		b.reasons = map[entryRef]string{}
	}
	b.reasons[at] = s.explain(err).Message
}

func (b *brokenDownloads) why(at entryRef) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.reasons[at]
}
