package graph

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/pkg/source"
)

const (
	maxRedirects = 5
	// defaultPauseSteps is the step of the backoff at which a pause starts if Microsoft names no time.
	defaultPauseSteps = 3
)

// networkError is a request that got no reply.
type networkError struct {
	host string
	// sent says that the server may have received the request.
	sent bool
	err  error
}

func (e *networkError) Error() string {
	return fmt.Sprintf("no answer from %s: %s", e.host, redact(e.err.Error()))
}

func (e *networkError) Unwrap() error { return e.err }

// hop is one request on the wire.
type hop struct {
	url    *url.URL
	signed bool
	units  int
}

// follow makes one attempt at r, through its redirects.
func (c *Client) follow(ctx context.Context, r *Request, target *url.URL) (*http.Response, error) {
	h := hop{url: target, signed: r.Signed, units: cmp.Or(r.Units, UnitsItem)}
	for range maxRedirects + 1 {
		resp, err := c.send(ctx, r, h)
		if err != nil || resp.StatusCode < 300 {
			return resp, err
		}
		redirect := readError(resp, h.url.RawQuery)
		next, err := parseLink(h.url, resp.Header.Get("Location"))
		if r.method() != http.MethodGet {
			if err == nil && c.isGraph(next) {
				redirect.Location = next.String()
			}
			return nil, redirect
		}
		if err != nil {
			return nil, err
		}
		// An archive points to another of its mailboxes. No other host may stand in for that.
		if r.Mailbox != "" && resp.StatusCode == http.StatusPermanentRedirect && !c.isGraph(next) {
			return nil, fmt.Errorf("%w %s, but to %q", ErrForeignLink, c.root.Host, next.Host)
		}
		h = hop{url: next, signed: h.signed || !c.isGraph(next)}
	}
	return nil, fmt.Errorf("more than %d redirects", maxRedirects)
}

// send waits for its turn and puts one request on the wire. It returns replies
// of success and redirects, and turns the others into an *Error.
func (c *Client) send(ctx context.Context, r *Request, h hop) (*http.Response, error) {
	if err := c.health.err(); err != nil {
		return nil, err
	}
	l := c.laneFor(r, h.url)
	if l == c.pacer {
		if err := c.charge(ctx, h.units); err != nil {
			return nil, err
		}
	}
	// Get the token before queueing, because a pause may begin during a slow sign-in.
	if _, err := c.tokenFor(ctx, h); err != nil {
		return nil, err
	}
	if err := l.enter(ctx, h.units); err != nil {
		return nil, err
	}
	token, err := c.tokenFor(ctx, h)
	var resp *http.Response
	if err == nil {
		resp, err = c.roundTrip(ctx, r, h, token, l.leave)
	}
	l.answered(h.units, resp)
	if err != nil {
		l.leave()
		return nil, err
	}
	if resp.StatusCode < 400 {
		return resp, nil
	}
	if err := c.pauseIfAsked(l, r, resp); err != nil {
		resp.Body.Close()
		return nil, err
	}
	if resp.StatusCode == http.StatusUnauthorized && !h.signed {
		c.auth.discard(token)
	}
	if h.signed {
		return nil, readError(resp, h.url.String(), h.url.RawQuery)
	}
	return nil, readError(resp, token)
}

func (c *Client) tokenFor(ctx context.Context, h hop) (string, error) {
	if err := c.health.err(); err != nil || h.signed {
		return "", err
	}
	return c.bearer(ctx)
}

// pauseIfAsked pauses the lane if the reply asks for that.
func (c *Client) pauseIfAsked(l lane, r *Request, resp *http.Response) error {
	pause, named := retryAfter(resp.Header, time.Now())
	// A 503 without Retry-After can be caused by one item, so it does not pause other requests.
	if resp.StatusCode != http.StatusTooManyRequests && (!named || resp.StatusCode < 500) {
		return nil
	}
	c.throttled.Add(1)
	if pause > c.cfg.Patience {
		remedy := "run again after that"
		if l == c.pacer {
			remedy = "the app may have used up its units for the day\n" + remedy + ": the next run carries on from here, and a lower Graph budget spreads the units"
		}
		err := fmt.Errorf("throttled by Microsoft for %s, which is longer than the %s that tidemark waits: %s", pause.Round(time.Second), c.cfg.Patience, remedy)
		if r.Mailbox == "" && r.Lane == "" {
			err = source.Fatal(err)
		}
		l.refuseFor(pause, err)
		return err
	}
	l.pause(func(streak int) time.Duration {
		if !named {
			pause = c.leastBackoff(streak + defaultPauseSteps)
		}
		return pause
	})
	c.cfg.Logger.Debug("Microsoft asks for a pause", "status", resp.StatusCode, "pause", pause)
	return nil
}

// roundTrip bypasses http.Client, whose errors quote the URL and whose
// redirects would bypass the pacer.
func (c *Client) roundTrip(ctx context.Context, r *Request, h hop, token string, done func()) (*http.Response, error) {
	ctx, watch := newWatchdog(ctx, c.cfg.IdleTimeout)
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	req := (&http.Request{Method: r.method(), URL: h.url, Host: h.url.Host, Header: c.header(r, token)}).WithContext(ctx)
	upload, err := setBody(req, r, watch)
	if err != nil {
		watch.release()
		return nil, err
	}

	c.requests.Add(1)
	started := time.Now()
	resp, err := c.cfg.Transport.RoundTrip(req)
	sourceErr := upload.detach()
	watch.disarm()
	if err != nil {
		defer watch.release()
		if sourceErr != nil {
			return nil, sourceErr
		}
		// A transport that is not net/http's reports no connections.
		_, traced := c.cfg.Transport.(*http.Transport)
		return nil, &networkError{host: h.url.Host, sent: connected.Load() || !traced, err: watch.explain(err)}
	}
	c.cfg.Logger.Debug("Graph request", "method", req.Method, "target", h.describe(), "status", resp.StatusCode,
		"took", time.Since(started), "request-id", resp.Header.Get("Request-Id"))
	c.noteClock(resp.Header)
	resp.Body = &watchedBody{body: resp.Body, watch: watch, done: sync.OnceFunc(done)}
	return resp, nil
}

func (c *Client) header(r *Request, token string) http.Header {
	header := http.Header{"User-Agent": {c.cfg.UserAgent}, "Accept": {"*/*"}}
	if r.Body != nil {
		header.Set("Content-Type", "application/json")
	}
	for name, values := range r.Header {
		header[http.CanonicalHeaderKey(name)] = values
	}
	if token != "" {
		header.Set("Authorization", "Bearer "+token)
	}
	return header
}

// describe names the target for a log, without anything that could be a token.
func (h hop) describe() string {
	if h.signed {
		return h.url.Host
	}
	path, _, _ := strings.Cut(h.url.EscapedPath(), "token=")
	return path
}

func setBody(req *http.Request, r *Request, watch *watchdog) (*uploadBody, error) {
	upload := &uploadBody{watch: watch, reader: bytes.NewReader(r.Body)}
	req.ContentLength = int64(len(r.Body))
	if r.Stream != nil {
		reader, err := r.Stream()
		if err != nil {
			return nil, err
		}
		upload.reader, req.ContentLength = io.LimitReader(reader, r.Length), r.Length
	}
	if req.ContentLength > 0 {
		req.Body = io.NopCloser(upload)
	}
	return upload, nil
}

// uploadBody feeds a request. net/http may go on reading a body after the
// reply has come, so it is detached before the caller can rewind its reader.
type uploadBody struct {
	watch *watchdog

	mu     sync.Mutex
	reader io.Reader
	err    error
}

func (u *uploadBody) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.reader == nil {
		return 0, io.EOF
	}
	u.watch.disarm()
	defer u.watch.arm()
	n, err := u.reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		u.err = err
	}
	return n, err
}

// detach returns the error of the caller's reader, if it had one.
func (u *uploadBody) detach() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.reader = nil
	return u.err
}
