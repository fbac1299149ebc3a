package graph

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/tidemark-backup/tidemark/internal/trust"
)

// newTransport speaks HTTP/1.1, so that each download has a connection and a
// congestion window of its own and a stall costs one request.
func newTransport(concurrency int, caFile string) (http.RoundTripper, error) {
	roots, err := trust.Roots(caFile)
	if err != nil {
		return nil, err
	}
	return &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
		TLSClientConfig:     &tls.Config{RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(0)},
		TLSHandshakeTimeout: 30 * time.Second,
		// Several resources run side by side. No more are ever idle than were busy.
		MaxIdleConnsPerHost:    16 * concurrency,
		IdleConnTimeout:        90 * time.Second,
		MaxResponseHeaderBytes: 1 << 20,
		ReadBufferSize:         64 << 10,
		WriteBufferSize:        32 << 10,
	}, nil
}
