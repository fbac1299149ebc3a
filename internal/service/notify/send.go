package notify

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/trust"
)

const (
	attempts       = 5
	attemptTimeout = 10 * time.Second
	firstPause     = 500 * time.Millisecond
)

// address returns nil if none is set.
func address(secret config.Secret, part string) (*url.URL, error) {
	text, err := secret.Read()
	if text == "" || err != nil {
		return nil, err
	}
	u, err := url.Parse(strings.ReplaceAll(strings.TrimSpace(text), "{part}", part))
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" {
		return nil, fmt.Errorf("the value for %s is not an address\nwrite all of it, from https:// on, without quotes", secret.Name)
	}
	return u, nil
}

// Channels are the ways in which a run is reported.
type Channels struct {
	config.Notify
	Secrets config.Secrets
	// CAFile has further certificates to trust.
	CAFile string
}

// Names returns those that are set up, once their addresses have been read.
func (n Channels) Names() (channels []string, err error) {
	if n.Textfile != "" {
		channels = append(channels, "textfile")
	}
	for _, c := range []struct {
		name   string
		secret config.Secret
	}{{"webhook", n.Secrets.WebhookURL}, {"ping", n.Secrets.PingURL}, {"failure ping", n.Secrets.PingFailURL}} {
		if u, err := address(c.secret, Whole); err != nil {
			return nil, err
		} else if u != nil {
			channels = append(channels, c.name)
		}
	}
	if m, err := n.mailer(); err != nil {
		return nil, err
	} else if m != nil {
		channels = append(channels, "mail")
	}
	return channels, nil
}

// Webhook posts the report, if one is set up and there is something to say.
func (n Channels) Webhook(ctx context.Context, r *Report) error {
	// It is read on a good night too, so that a lost file shows before it matters.
	u, err := address(n.Secrets.WebhookURL, r.Part)
	if u == nil || r.allWell() && !n.WebhookAlways {
		return err
	}
	body, err := json.Marshal(r.brief())
	if err == nil {
		err = n.send(ctx, http.MethodPost, u, body)
	}
	if err != nil {
		return outcome.WebhookFailed.Errorf("the webhook was not told: %w", err)
	}
	return nil
}

// Ping tells a dead man's switch whether the run succeeded. A switch knows no
// warning, so a run that protects less than the last counts as a failure.
func (n Channels) Ping(ctx context.Context, r *Report) error {
	u, err := address(n.Secrets.PingURL, r.Part)
	if err == nil && (r.ExitCode != 0 || r.Shrunk) {
		var failure *url.URL
		failure, err = address(n.Secrets.PingFailURL, r.Part)
		if failure != nil {
			u = failure
		} else if u != nil {
			u = u.JoinPath("fail")
		}
	}
	if u == nil || err != nil {
		return err
	}
	if err := n.send(ctx, http.MethodGet, u, nil); err != nil {
		return fmt.Errorf("the ping was not delivered: %w\ncheck its address; a service that knows no /fail needs ping_fail_url_file", err)
	}
	return nil
}

// roots falls back on the system's, since a lost ca_file may be the failure to report.
func (n Channels) roots() *x509.CertPool {
	roots, _ := trust.Roots(n.CAFile)
	return roots
}

func (n Channels) send(ctx context.Context, method string, u *url.URL, body []byte) error {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: n.roots()}
	defer transport.CloseIdleConnections()
	client := &http.Client{
		Timeout: attemptTimeout, Transport: transport,
		// A redirected POST would turn into a GET that looks like success.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return retry(ctx, func() error { return attempt(ctx, client, method, u, body) })
}

func retry(ctx context.Context, try func() error) error {
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval, pauses.Multiplier = firstPause, 2
	_, err := backoff.Retry(ctx, func() (struct{}, error) { return struct{}{}, try() },
		backoff.WithBackOff(pauses), backoff.WithMaxTries(attempts))
	return err
}

func attempt(ctx context.Context, client *http.Client, method string, u *url.URL, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, method, u.String(), bytes.NewReader(body))
	if err != nil {
		return backoff.Permanent(errors.New("the address cannot be used"))
	}
	request.Header.Set("User-Agent", "tidemark")
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	reply, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		// Some services keep the secret in the host's name.
		return errors.New(strings.ReplaceAll(failure.Err.Error(), u.Hostname(), "[host]"))
	} else if err != nil {
		return err
	}
	defer reply.Body.Close()
	err = fmt.Errorf("the server answered %d %s", reply.StatusCode, http.StatusText(reply.StatusCode))
	switch code := reply.StatusCode; {
	case code/100 == 2:
		return nil
	case code >= 500, code == http.StatusTooManyRequests, code == http.StatusRequestTimeout:
		return err
	}
	return backoff.Permanent(err)
}
