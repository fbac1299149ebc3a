package cli

import (
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// scrapeTimeout ends a connection that has stalled, so that nobody can use up the descriptors.
const scrapeTimeout = 30 * time.Second

// serveMonitoring answers on an address until stop is called. No request reads the repository.
func serveMonitoring(address string, daemon *service.Daemon) (at net.Addr, stop func(), err error) {
	if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
		return nil, nil, usagef("--listen is %q: write HOST:PORT, such as 127.0.0.1:9464, or :9464 for all of this machine's addresses", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, nil, usagef("cannot listen: %w\nchoose an address of this machine, and a port that is free", err)
	}
	server := &http.Server{Handler: monitoring(daemon), ReadTimeout: scrapeTimeout, WriteTimeout: scrapeTimeout, IdleTimeout: scrapeTimeout}
	go func() { _ = server.Serve(listener) }() // It ends with Close.
	return listener.Addr(), func() { _ = server.Close() }, nil
}

func monitoring(daemon *service.Daemon) http.Handler {
	answer := func(w http.ResponseWriter, trouble string) {
		if trouble != "" {
			http.Error(w, names.Printable(trouble), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "ok")
	}
	stuck := func() string {
		if still := daemon.Stuck(); still > 0 {
			return "no cycle has begun or ended for " + human.Duration(still)
		}
		return ""
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, stuck()) })
	routes.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		switch standing := daemon.Standing(); {
		case standing.Report.Continuous.Cycles == 0:
			answer(w, "the first cycle has not ended yet")
		case standing.Report.ExitCode != 0:
			answer(w, standing.Report.Cause)
		default:
			answer(w, stuck())
		}
	})
	routes.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		standing := daemon.Standing()
		promhttp.HandlerFor(notify.Metrics(standing.Report, standing.State), promhttp.HandlerOpts{}).ServeHTTP(w, r)
	})
	return routes
}
