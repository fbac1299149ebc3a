package server

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"io"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"time"
)

const maxRequestBody = 250 << 20

// serve takes a request through counting, authorization, throttling, faults
// and latency to its route.
func (s *Server) serve(o Origin, w http.ResponseWriter, r *http.Request) {
	c := newCall(s, o, r)
	answer, latency := c.arrive()
	defer c.finish(nil)

	var fault Fault
	if answer == nil {
		fault = s.faultFor(&c.Request)
	}
	answer = cmp.Or(answer, c.readBody(r)) // the body is read even if the request is refused
	pause(r.Context(), latency)
	if !fault.ShortBody {
		pause(r.Context(), fault.Stall)
	}
	replaced := fault.Status != 0 || fault.Reset
	if answer == nil && (!replaced || fault.Applied) {
		answer = c.handle()
	}
	if o == Graph && s.referee != nil {
		s.referee.Watch(c.exchange(answer))
	}
	if fault.Reset {
		panic(http.ErrAbortHandler)
	}
	if replaced {
		answer = fault.Reply()
	}
	c.send(r.Context(), w, answer, fault)
}

// arrive counts the request, and refuses it if its token or a limit says so.
func (c *Call) arrive() (refusal *Reply, latency time.Duration) {
	s := c.server
	defer s.Lock()()
	if c.route.Locate != nil {
		c.route.Locate(c)
	}
	c.skew = s.quirks.ClockSkew
	s.traffic.arrived(c)
	if c.route.Origin == Graph && c.route != unknownRoute {
		refusal = c.authorize()
	}
	if refusal == nil {
		refusal = c.charge()
	}
	if refusal == nil && c.route.Enter != nil {
		refusal = c.route.Enter(c)
	}
	return refusal, s.traffic.latency
}

func (c *Call) handle() *Reply {
	defer c.server.Lock()()
	return c.route.Handle(c)
}

// finish counts the request as done. It runs before the last byte leaves, so
// that a client that has its answer finds the request counted and no longer open.
func (c *Call) finish(sent *Reply) {
	if c.finished {
		return
	}
	c.finished = true
	defer c.server.Lock()()
	if c.Leave != nil {
		c.Leave()
	}
	c.server.traffic.finished(c, sent)
}

func (c *Call) readBody(r *http.Request) *Reply {
	if r.ContentLength == 0 {
		return nil
	}
	tooLarge := ErrorReply(http.StatusRequestEntityTooLarge, "invalidRequest", "The request is too large.", "maxRequestLengthExceeded")
	if r.ContentLength > maxRequestBody {
		return tooLarge
	}
	body := io.Reader(r.Body)
	// Only Graph unpacks. Storage keeps a fragment as it was sent.
	if c.route.Origin == Graph && r.Header.Get("Content-Encoding") == "gzip" {
		unpacked, err := gzip.NewReader(body)
		if err != nil {
			return InvalidRequest("The body is not gzip.")
		}
		body = unpacked
	}
	buf := bytes.NewBuffer(make([]byte, 0, max(r.ContentLength, 0)+bytes.MinRead))
	if _, err := buf.ReadFrom(io.LimitReader(body, maxRequestBody+1)); err != nil {
		return InvalidRequest("The body broke off.")
	}
	if buf.Len() > maxRequestBody {
		return tooLarge
	}
	c.Body = buf.Bytes()
	return nil
}

var sendBuffers = sync.Pool{New: func() any { return new([8 * segmentSize]byte) }}

func (c *Call) send(ctx context.Context, w http.ResponseWriter, r *Reply, fault Fault) {
	h := w.Header()
	maps.Copy(h, c.rateHeaders)
	maps.Copy(h, r.header)
	maps.Copy(h, fault.Header)
	if r.Stream == nil {
		h.Set("Content-Length", strconv.FormatInt(r.Length, 10))
	}
	if c.skew != 0 {
		h.Set("Date", time.Now().Add(c.skew).UTC().Format(http.TimeFormat))
	}
	c.Status = r.Status
	w.WriteHeader(r.Status)
	if r.Stream != nil {
		c.sendStream(ctx, w, r, fault)
		return
	}

	at, end := r.From, r.From+r.Length
	if fault.ShortBody {
		end = r.From + r.Length/2
	}
	buf := sendBuffers.Get().(*[8 * segmentSize]byte)
	defer sendBuffers.Put(buf)
	for at < end {
		chunk := buf[:min(int64(len(buf)), end-at)]
		r.body.fill(chunk, at)
		if fault.Corrupt && at == r.From {
			chunk[0] ^= 1
		}
		at += int64(len(chunk))
		if at == end && !fault.ShortBody {
			c.finish(r)
		}
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
	if fault.ShortBody && r.Length > 0 {
		_ = http.NewResponseController(w).Flush()
		pause(ctx, fault.Stall)
		panic(http.ErrAbortHandler)
	}
	c.finish(r)
}

// sendStream sends a body whose length is not known beforehand.
func (c *Call) sendStream(ctx context.Context, w http.ResponseWriter, r *Reply, fault Fault) {
	if fault.ShortBody {
		_ = WriteHalf(w, r.Stream) // always an error
	} else if r.Stream(w) == nil {
		c.finish(r)
		return
	}
	_ = http.NewResponseController(w).Flush()
	pause(ctx, fault.Stall)
	panic(http.ErrAbortHandler)
}

// WriteHalf passes on the first half of what write writes, and always returns an error.
func WriteHalf(w io.Writer, write func(io.Writer) error) error {
	var whole bytes.Buffer
	_ = write(&whole) // a body that breaks off by itself is halved too
	_, err := w.Write(whole.Bytes()[:whole.Len()/2])
	return cmp.Or(err, io.ErrUnexpectedEOF)
}

// pause waits, and abandons the request if the client does.
func pause(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
		panic(http.ErrAbortHandler)
	}
}
