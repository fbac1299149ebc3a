// Package graph is tidemark's client for Microsoft Graph.
//
// Every call goes through one layer that signs in, paces, retries and bounds
// each wait. The bearer token goes to the configured Graph host and nowhere
// else, no error or log line holds a token or a signed URL, and a write that
// may have been carried out is never repeated unasked.
//
// An error that would hit every further call too, such as a refused sign-in,
// is marked with source.Fatal and remembered: later calls fail at once.
package graph

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultConcurrency is the number of requests that run side by side unless
// Config says otherwise.
const DefaultConcurrency = 16

// Config says how to reach a tenant. Tenant, ClientID and a credential are
// required; all else has a default.
type Config struct {
	Tenant, ClientID string

	// The credential is the first of these that is set: Certificate (PEM or
	// PKCS#12, with its private key), Secret, FederatedTokenFile.
	Certificate         []byte
	CertificatePassword string
	Secret              string
	FederatedTokenFile  string

	// Cloud is global, usgov, usgov-dod or china. AuthorityHost and GraphURL
	// (without /v1.0) override its hosts.
	Cloud, AuthorityHost, GraphURL string

	// Budget caps the resource units spent in a minute. Zero means no cap.
	Budget int
	// Shares is the number of processes that divide Budget. Without one, they
	// divide Microsoft's published limit, since none sees what the others spend.
	Shares int
	// Concurrency is how many requests the caller runs side by side for one resource.
	Concurrency int

	// Backoff is the pause before a first retry, and doubles with each further one.
	Backoff time.Duration
	// IdleTimeout is how long a connection may stay silent.
	IdleTimeout time.Duration
	// Patience is the longest pause that is honoured, and the longest time
	// for which all requests may fail, before the client gives up for good.
	Patience time.Duration

	// CAFile has further certificates to trust. It is SSL_CERT_FILE if empty.
	CAFile string

	Transport http.RoundTripper
	Logger    *slog.Logger
	UserAgent string
}

var clouds = map[string]struct{ login, graph string }{
	"global":    {"login.microsoftonline.com", "graph.microsoft.com"},
	"usgov":     {"login.microsoftonline.us", "graph.microsoft.us"},
	"usgov-dod": {"login.microsoftonline.us", "dod-graph.microsoft.us"},
	"china":     {"login.chinacloudapi.cn", "microsoftgraph.chinacloudapi.cn"},
}

// Client talks to one tenant. It is safe for concurrent use, and a process
// should have one per tenant so that all its work is paced together.
type Client struct {
	cfg    Config
	root   *url.URL
	auth   *authenticator
	health health
	// pacer is the lane of the drives and sites, and directory that of the users and groups.
	pacer, directory *pacer
	// day holds background work back when the day's units run low, and users is how many were last listed.
	day   dayBucket
	users atomic.Int64
	// gates maps the ID of a mailbox, in lower case, to its *gate.
	gates sync.Map
	// unknownFields holds each newerField that Graph has refused.
	unknownFields sync.Map

	requests, throttled, retries, mailboxWaits atomic.Int64
	skew                                       atomic.Pointer[time.Duration]
}

// New checks cfg and returns a client. It sends nothing, so each of its errors
// is one of wrong settings.
func New(cfg Config) (*Client, error) {
	cloud, ok := clouds[strings.ToLower(cmp.Or(cfg.Cloud, "global"))]
	if !ok {
		return nil, fmt.Errorf("unknown cloud %q: use global, usgov, usgov-dod or china", cfg.Cloud)
	}
	if cfg.Budget < 0 || cfg.Concurrency < 0 {
		return nil, errors.New("the Graph budget and the concurrency cannot be negative")
	}
	root, err := parseRoot("TIDEMARK_GRAPH_URL", cmp.Or(cfg.GraphURL, cloud.graph))
	if err != nil {
		return nil, err
	}
	root.Path = strings.TrimSuffix(root.Path, "/v1.0")
	authority, err := parseRoot("AZURE_AUTHORITY_HOST", cmp.Or(cfg.AuthorityHost, cloud.login))
	if err != nil {
		return nil, err
	}

	cfg.Concurrency = cmp.Or(cfg.Concurrency, DefaultConcurrency)
	cfg.Backoff = cmp.Or(cfg.Backoff, 200*time.Millisecond)
	cfg.IdleTimeout = cmp.Or(cfg.IdleTimeout, 2*time.Minute)
	cfg.Patience = cmp.Or(cfg.Patience, 30*time.Minute)
	cfg.UserAgent = cmp.Or(cfg.UserAgent, "ISV|tidemark|tidemark/dev")
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.Transport == nil {
		cfg.Transport, err = newTransport(cfg.Concurrency, cmp.Or(cfg.CAFile, os.Getenv("SSL_CERT_FILE")))
		if err != nil {
			return nil, err
		}
	}
	auth, err := newAuthenticator(cfg, authority.String(), "https://"+root.Host+"/.default")
	if err != nil {
		return nil, err
	}
	return &Client{cfg: cfg, root: root, auth: auth, pacer: newPacer(cfg.processBudget(0)), directory: newPacer(0)}, nil
}

func parseRoot(setting, value string) (*url.URL, error) {
	value = strings.TrimSpace(value)
	if !strings.Contains(value, "://") {
		value = "https://" + value
	}
	u, err := url.Parse(value)
	if err != nil || u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf("%s must be a plain https address, such as https://host.example", setting)
	}
	u.Path = strings.TrimRight(u.Path, "/")
	return u, nil
}

// Concurrency is how many requests a caller should run side by side.
func (c *Client) Concurrency() int { return c.cfg.Concurrency }

// Stats is what a client has done so far.
type Stats struct {
	// Requests counts all that were sent, Throttled those answered with a
	// demand to pause, and Retries those that repeated a failed one.
	Requests, Throttled, Retries int64
	// Waited is the time for which the pacers held back the tenant's requests,
	// plus the pauses of each mailbox.
	Waited time.Duration
}

// Stats may be read while requests are running.
func (c *Client) Stats() Stats {
	return Stats{
		Requests:  c.requests.Load(),
		Throttled: c.throttled.Load(),
		Retries:   c.retries.Load(),
		Waited:    time.Duration(c.pacer.waited.Load() + c.directory.waited.Load() + c.mailboxWaits.Load()),
	}
}

// ClockSkew is how far Microsoft's clock is ahead of ours, to about a second.
// It is known once Graph has answered a request.
func (c *Client) ClockSkew() (skew time.Duration, known bool) {
	if d := c.skew.Load(); d != nil {
		return *d, true
	}
	return 0, false
}

func (c *Client) noteClock(h http.Header) {
	if c.skew.Load() != nil {
		return
	}
	if t, err := http.ParseTime(h.Get("Date")); err == nil {
		c.skew.Store(new(time.Until(t).Round(time.Second)))
	}
}
