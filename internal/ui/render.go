package ui

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

//go:embed assets templates/*.html
var embedded embed.FS

// parseTemplates returns each page with the parts that all share.
func (s *server) parseTemplates() map[string]*template.Template {
	shared := template.Must(template.New("").Funcs(template.FuncMap{
		"name": names.Printable, "lines": printableLines, "link": link, "tally": timeline.TallyOf, "good": goodRef, "mailbox": mailbox,
		"bytes": human.Bytes, "time": human.Minute, "ago": formatAgo,
		"number":   func(n any) string { return human.Number(integer(n)) },
		"plural":   func(n any, noun string) string { return human.Plural(integer(n), noun) },
		"source":   func(source string) string { return s.Drivers.Of(source).Traits().Label },
		"label":    func(name, id string) string { return names.Printable(s.catalog.label(name, id)) },
		"explain":  s.opts.Explain,
		"recovery": func(b backup.Backup) string { return timeline.RecoveryCommand(s.Drivers.Of(b.Source), b) },
		// Each command that a page shows passes through one of these three.
		"runnable": s.settings.Command,
		"prose":    func(message string) []span { return prose(message, s.settings) },
		"markUp":   func(message string) []span { return markUp(message, s.settings) },
	}).ParseFS(embedded, "templates/_*.html"))
	files, _ := fs.Glob(embedded, "templates/[a-z]*.html") // The pattern is valid.
	pages := map[string]*template.Template{}
	for _, file := range files {
		pages[strings.TrimSuffix(path.Base(file), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(embedded, file))
	}
	return pages
}

// frame is what the layout shows around a page's own content.
type frame[T any] struct {
	Title, Repository, Zone string
	// Tenant is set on a page of one tenant among others, and Several on that of them all.
	Tenant  string
	Several bool
	// SearchBox says that there is something to search, and that the page has no box of its own.
	SearchBox bool
	Page      T
}

func render[T any](s *server, w http.ResponseWriter, code int, name, title string, page T) error {
	f := frame[T]{Title: title, Repository: s.repository, Tenant: s.tenant, Several: s.several, Zone: human.Zone(time.Now()), Page: page}
	f.SearchBox = name != "search" && s.Engine != nil
	var out bytes.Buffer
	if err := s.templates[name].ExecuteTemplate(&out, "layout", f); err != nil {
		return err
	}
	w.Header().Set("Content-Security-Policy", pagePolicy)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(code)
	_, _ = out.WriteTo(w) // The browser has left.
	return nil
}

// refusal is an error that has its own page.
type refusal struct {
	Code            int
	Title, Message  string
	Offer, OfferURL string
	// Alarm is set on the page of a request for a backup that one affects.
	Alarm *alarmNotice
}

func (r *refusal) Error() string { return r.Message }

func notFound(format string, args ...any) error {
	return &refusal{Code: http.StatusNotFound, Title: "Not found", Message: fmt.Sprintf(format, args...)}
}

func badRequest(err error) error {
	return &refusal{Code: http.StatusBadRequest, Title: "That cannot be done", Message: err.Error()}
}

func (s *server) explain(err error) *refusal {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused
	}
	if errors.Is(err, store.ErrDamaged) {
		return &refusal{Code: http.StatusInternalServerError, Title: "The backup is damaged here",
			Message: s.opts.Explain(err) + "\nAnother backup may have it whole. `tidemark repo verify --read-data` lists what is lost."}
	}
	return &refusal{Code: http.StatusInternalServerError, Title: "The repository could not be read", Message: s.opts.Explain(err)}
}

func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	refused, asked := *s.explain(err), refIn(r.URL.Query())
	if c := s.catalog.current.Load(); c != nil && c.byID[asked.Backup] != nil {
		refused.Alarm = c.byID[asked.Backup].noticeAt(asked)
	}
	w.Header().Del("Content-Disposition")
	if render(s, w, refused.Code, "error", refused.Title, refused) != nil {
		http.Error(w, refused.Message, refused.Code)
	}
}
