package server

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"time"
)

// Direct reaches the tenant without a network, on the caller's goroutine, so that it works under
// the simulated time of testing/synctest. Each request takes latency.
func (s *Server) Direct(latency time.Duration) http.RoundTripper {
	return direct{s, latency, map[string]Origin{s.GraphURL: Graph, s.LoginURL: Login, s.StorageURL: Storage}}
}

type direct struct {
	server  *Server
	latency time.Duration
	origins map[string]Origin
}

func (d direct) RoundTrip(r *http.Request) (reply *http.Response, err error) {
	origin, known := d.origins[r.URL.Scheme+"://"+r.URL.Host]
	if !known {
		return nil, fmt.Errorf("%s is not the simulated tenant", r.URL.Host)
	}
	if r.Body != nil {
		defer r.Body.Close()
	}
	// The server abandons a request as net/http's handlers do.
	defer func() {
		switch cause := recover(); cause {
		case nil:
		case http.ErrAbortHandler:
			reply, err = nil, errors.Join(io.ErrUnexpectedEOF, r.Context().Err())
		default:
			panic(cause)
		}
	}()
	pause(r.Context(), d.latency)
	recorder := httptest.NewRecorder()
	d.server.serve(origin, recorder, r)
	reply = recorder.Result()
	reply.Request = r
	return reply, nil
}
