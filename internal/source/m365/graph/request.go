package graph

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
)

// MaxReply is the size of the largest reply that is read into memory.
const MaxReply = 64 << 20

// What SharePoint and OneDrive charge for a request, in resource units.
const (
	UnitsItem       = 1
	UnitsList       = 2
	UnitsWrite      = 2
	UnitsPermission = 5
)

// Request describes one call.
type Request struct {
	// Method is GET when empty.
	Method string
	// URL is an escaped path and query below /v1.0, such as "/users?$top=9",
	// or a link from a reply, which is sent as it is.
	URL    string
	Header http.Header

	// Body is sent as JSON unless Header has another Content-Type.
	Body []byte
	// Stream stands in for a Body that is too large to hold. It is called for
	// each attempt and must give Length bytes. The reader is not closed.
	Stream func() (io.Reader, error)
	Length int64

	// Signed says that URL carries its own authorisation, as those of downloads
	// and upload sessions do. It may be on any host and is sent no token.
	Signed bool
	// Repeatable says that a write does no harm when it is carried out twice,
	// so that it is retried like a GET instead of giving ErrUnknownOutcome.
	Repeatable bool
	// Final lists error codes that are not retried whatever their status.
	Final []string
	// Newer lists the names in URL's $select that the schema of a national cloud may lack.
	// A request that is refused for one of them is sent again without it.
	Newer []string

	// Units is the price of a drive request, UnitsItem when zero.
	Units int
	// Mailbox is the user ID of the mailbox that the request concerns. The request then takes
	// one of that mailbox's MailboxConcurrency slots until its body is closed, and obeys that
	// mailbox's pauses instead of the tenant's.
	Mailbox string
	// Lane does the same for anything else that Microsoft throttles by itself, such as
	// one channel of a team. Requests with the same name share their slots and pauses.
	Lane string
	// Beta puts a URL that is a path below /beta.
	Beta bool
}

// Path builds a Request.URL from format, escaping each argument as one path segment.
func Path(format string, segments ...string) string {
	escaped := make([]any, len(segments))
	for i, s := range segments {
		escaped[i] = strings.ReplaceAll(url.PathEscape(s), "+", "%2B")
	}
	return fmt.Sprintf(format, escaped...)
}

// Literal makes s a string literal for a $filter, escaped for the query.
func Literal(s string) string {
	return strings.ReplaceAll(url.QueryEscape("'"+strings.ReplaceAll(s, "'", "''")+"'"), "+", "%20")
}

func (r *Request) method() string { return cmp.Or(r.Method, http.MethodGet) }

func (r *Request) repeatable() bool { return r.Repeatable || r.method() == http.MethodGet }

// Do sends r until it gets a status of success, and returns the reply, whose
// body the caller must close. A GET follows redirects. Any other status gives
// an *Error. Reading a body that stalls or breaks off gives ErrInterrupted.
func (c *Client) Do(ctx context.Context, r Request) (*http.Response, error) {
	return c.retry(ctx, &r, func(*http.Response) error { return nil })
}

// Open is Do for callers that want only the body, as a stream.
func (c *Client) Open(ctx context.Context, r Request) (io.ReadCloser, error) {
	resp, err := c.Do(ctx, r)
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

// JSON sends r and decodes the reply into out, or drops it if out is nil.
// Unlike Do, it also retries when the body breaks off or is not JSON.
func (c *Client) JSON(ctx context.Context, r Request, out any) error {
	_, err := c.retry(ctx, &r, func(resp *http.Response) error { //nolint:bodyclose // closed on the next line
		defer resp.Body.Close()
		reply := replies.Get().(*bytes.Buffer)
		defer replies.Put(reply)
		err := readReply(resp, reply)
		if out == nil {
			return nil
		}
		if err != nil {
			return err
		}
		if own, ok := out.(replyDecoder); ok {
			err = own.decode(reply.Bytes())
		} else {
			err = json.Unmarshal(reply.Bytes(), out)
		}
		if _, garbled := errors.AsType[*json.SyntaxError](err); garbled {
			return fmt.Errorf("%w: it is not valid JSON", ErrInterrupted)
		}
		if err != nil {
			return fmt.Errorf("unexpected reply from Graph: %s", redact(err.Error()))
		}
		return nil
	})
	return err
}

// replyDecoder decodes a reply by itself. Its errors are those of encoding/json.
type replyDecoder interface{ decode(text []byte) error }

var errOversized = fmt.Errorf("the reply is larger than the limit of %d MiB", MaxReply>>20)

// replies holds buffers for reuse, so that each page of a listing need not grow a new one.
var replies = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func readReply(resp *http.Response, into *bytes.Buffer) error {
	if resp.ContentLength > MaxReply {
		return errOversized
	}
	into.Reset()
	n, err := into.ReadFrom(io.LimitReader(resp.Body, MaxReply+1))
	if n > MaxReply {
		return errOversized
	}
	return err
}

// ErrForeignLink says that a link, from a reply or from stored state, does not
// lead to the configured Graph host. It is not followed.
var ErrForeignLink = errors.New("the link does not lead to the configured Graph host")

// resolve turns r.URL into the address to call. Its errors never quote a URL.
func (c *Client) resolve(r *Request) (*url.URL, error) {
	raw := r.URL
	if strings.HasPrefix(raw, "/") && !r.Signed {
		version := "/v1.0"
		if r.Beta {
			version = "/beta"
		}
		raw = c.root.String() + version + raw
	}
	u, err := parseLink(nil, raw)
	if err != nil {
		return nil, err
	}
	if !r.Signed && !c.isGraph(u) {
		return nil, fmt.Errorf("%w %s, but to %q", ErrForeignLink, c.root.Host, u.Host)
	}
	return u, nil
}

func parseLink(base *url.URL, raw string) (*url.URL, error) {
	// Graph's links can hold a bare space, which a request line cannot.
	u, err := url.Parse(strings.ReplaceAll(raw, " ", "%20"))
	if err == nil && base != nil {
		u = base.ResolveReference(u)
	}
	if err != nil || raw == "" || u.Scheme != "https" || u.Host == "" || u.User != nil {
		return nil, errors.New("refusing a link that is not a plain https address")
	}
	return u, nil
}

func (c *Client) isGraph(u *url.URL) bool {
	return strings.EqualFold(u.Hostname(), c.root.Hostname()) && cmp.Or(u.Port(), "443") == cmp.Or(c.root.Port(), "443")
}
