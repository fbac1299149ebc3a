package graph

import (
	"net/http"
	"time"
)

// Through returns a client with the same sign-in whose requests pass through a
// wrapper. It does not remember what has made this client give up, and gives up
// itself after patience.
func (c *Client) Through(wrap func(http.RoundTripper) http.RoundTripper, patience time.Duration) (*Client, error) {
	cfg := c.cfg
	cfg.Transport, cfg.Patience = wrap(cfg.Transport), patience
	wrapped, err := New(cfg)
	if err != nil {
		return nil, err
	}
	wrapped.auth = c.auth
	return wrapped, nil
}
