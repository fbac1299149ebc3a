// Package ui serves the backups of a repository as read-only pages on loopback.
//
// Every address begins with a token that lasts as long as the process. A cookie
// would be sent to each other server on loopback too, since cookies ignore ports.
// All pages lie side by side below the token and link to each other relatively,
// so no page holds it. Stored content is only ever text in a page, an attachment,
// a raster picture, or a cleaned message in a frame that runs and loads nothing.
package ui

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/maphash"
	"html/template"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// Address is where to listen. It is on loopback.
type Address struct{ netip.AddrPort }

// ParseAddress reads PORT, :PORT or HOST:PORT. Port 0 is any free one.
func ParseAddress(text string) (Address, error) {
	full := strings.TrimSpace(text)
	if !strings.Contains(full, ":") {
		full = ":" + full
	}
	host, portText, err := net.SplitHostPort(full)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return Address{}, fmt.Errorf("%q is not an address to listen on: write a port, as in 8765 or 127.0.0.1:8765", text)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(host)
	if err != nil || !ip.IsLoopback() {
		return Address{}, fmt.Errorf("%s is not a loopback address, and the pages are not encrypted\n"+
			"listen on 127.0.0.1, and reach it from elsewhere through ssh -L", host)
	}
	return Address{netip.AddrPortFrom(ip, uint16(port))}, nil
}

// Options say how to serve.
type Options struct {
	// Log is told of downloads that broke off, which a browser cannot explain.
	Log *slog.Logger
	// Status says what the overview expects of each resource.
	Status status.Options
	// Settings is the file that the commands on the pages name.
	Settings suggest.Config
	// Ready is given the address of the overview, token included.
	Ready func(url string)
}

// Serve runs until ctx ends.
func Serve(ctx context.Context, backups timeline.Timeline, at Address, opts Options) error {
	listener, err := net.Listen("tcp", at.String())
	if err != nil {
		return fmt.Errorf("%w\nchoose another port with --listen, or leave it out to take a free one", err)
	}
	s := &server{
		Timeline: backups, settings: opts.Settings, log: opts.Log, status: opts.Status, token: rand.Text(),
		catalog: catalogCache{engine: backups.Engine, seed: maphash.MakeSeed()},
	}
	s.templates = s.parseTemplates()
	web := &http.Server{
		Handler:           s.handler(),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(opts.Log.Handler(), slog.LevelError),

		DisableGeneralOptionsHandler: true,
	}
	// Closing breaks off a download under way, so that it cannot pass for whole.
	defer context.AfterFunc(ctx, func() { _ = web.Close() })()
	opts.Ready("http://" + listener.Addr().String() + "/" + s.token + "/")
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

type server struct {
	timeline.Timeline
	templates map[string]*template.Template
	log       *slog.Logger
	status    status.Options
	token     string
	settings  suggest.Config

	catalog  catalogCache
	lastDiff diffCache
	broken   brokenDownloads
}

func (s *server) handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, serve := range map[string]func(http.ResponseWriter, *http.Request) error{
		"/{$}":        s.overview,
		"/backups":    s.backups,
		"/search":     s.search,
		"/at":         s.atTime,
		"/browse":     s.browse,
		"/changes":    s.changes,
		"/history":    s.history,
		"/download":   s.download,
		"/zip":        s.zip,
		"/picture":    s.picture,
		"/body":       s.messageBody,
		"/attachment": s.attachment,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := serve(w, r); err != nil && r.Context().Err() == nil {
				s.fail(w, r, err)
			}
		})
	}
	mux.HandleFunc("/assets/{name}", func(w http.ResponseWriter, r *http.Request) {
		// The address changes with the token, so it cannot outlive the binary.
		w.Header().Set("Cache-Control", "private, max-age=86400")
		http.ServeFileFS(w, r, embedded, "assets/"+r.PathValue("name"))
	})
	return s.guard(mux)
}
