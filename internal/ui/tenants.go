package ui

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

const (
	// tenantsWait is how long the overview of all tenants waits for the slowest, and
	// openWait how long a tenant's own page waits for its repository.
	tenantsWait = 5 * time.Second
	openWait    = 30 * time.Second
)

// ServeTenants runs until ctx ends. Its first page is an overview of all tenants,
// and each has the pages of Serve below that. One that cannot be opened is tried
// again whenever a page needs it.
func ServeTenants(ctx context.Context, list []service.Tenant, opts Options) error {
	all := &tenants{pages: bareServer(opts, "", ""), bySlug: map[string]*tenant{}}
	all.pages.several = true
	for _, one := range list {
		t := &tenant{Tenant: one, lifetime: ctx, opts: opts, slug: all.freeSlug(one.Name)}
		t.unopened = bareServer(opts, t.Name, suggest.For(t.Path))
		all.list, all.bySlug[t.slug] = append(all.list, t), t
		defer t.close()
		t.look()
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/{$}", all.pages.handle(all.overview))
	mux.HandleFunc("/assets/{name}", serveAsset)
	mux.HandleFunc("/t/{slug}/assets/{name}", serveAsset)
	mux.HandleFunc("/t/{slug}/", all.servePage)
	mux.HandleFunc("/t/{slug}", func(w http.ResponseWriter, r *http.Request) { redirect(w, "./"+slugOf(r.PathValue("slug"))+"/") })
	return serve(ctx, mux, opts)
}

type tenants struct {
	// pages renders what is about no one tenant.
	pages  *server
	list   []*tenant
	bySlug map[string]*tenant
}

var notInSlug = regexp.MustCompile(`[^\pL\pN_]+`)

// slugOf is a name as an address has it.
func slugOf(name string) string {
	return cmp.Or(strings.Trim(notInSlug.ReplaceAllString(name, "-"), "-"), "tenant")
}

func (all *tenants) freeSlug(name string) string {
	slug := slugOf(name)
	for n := 2; all.bySlug[slug] != nil; n++ {
		slug = slugOf(name) + "-" + strconv.Itoa(n)
	}
	return slug
}

func (all *tenants) servePage(w http.ResponseWriter, r *http.Request) {
	t := all.bySlug[r.PathValue("slug")]
	if t == nil {
		http.Error(w, "No tenant has that name.", http.StatusNotFound)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), openWait)
	defer cancel()
	switch opening := t.open(); {
	case !opening.await(ctx):
		t.unopened.fail(w, r, &refusal{Code: http.StatusGatewayTimeout, Title: "This tenant is not open yet", Message: noAnswerYet})
	case opening.err != nil:
		t.unopened.fail(w, r, &refusal{Code: http.StatusServiceUnavailable, Title: "This tenant cannot be opened", Message: t.opts.Explain(opening.err)})
	default:
		http.StripPrefix("/t/"+t.slug, opening.value.routes).ServeHTTP(w, unescaped(r))
	}
}

// unescaped lets a prefix be taken off a path whose letters a browser has escaped.
func unescaped(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	r.URL.RawPath = ""
	return r
}

const noAnswerYet = "its storage has not answered so far\nreload the page in a moment, or check it with `tidemark doctor`"

// tenant opens one settings file in the background, and looks at how it stands.
type tenant struct {
	service.Tenant
	slug     string
	lifetime context.Context
	opts     Options
	// unopened renders the page that says why there are no others.
	unopened *server

	mu      sync.Mutex
	opening *task[*server]
	// looked is the last look that has ended.
	looking, looked *task[standing]
}

func (t *tenant) open() *task[*server] {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.opening == nil || t.opening.ended() && t.opening.err != nil {
		t.opening = begin(func() (*server, error) { return openServer(t.lifetime, t.Tenant, suggest.For(t.Path), t.opts) })
	}
	return t.opening
}

// look returns a look that is under way, and the one before it or nil.
func (t *tenant) look() (now, before *task[standing]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.looking == nil || t.looking.ended() {
		t.looked, t.looking = t.looking, begin(func() (standing, error) {
			opening := t.open()
			<-opening.done
			if opening.err != nil {
				return standing{}, opening.err
			}
			return opening.value.standing(t.lifetime)
		})
	}
	return t.looking, t.looked
}

func (t *tenant) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.opening != nil && t.opening.ended() && t.opening.err == nil {
		t.opening.value.close(t.lifetime)
	}
}

type tenantsPage struct {
	counts
	Tenants []tenantRow
	// Fine counts the tenants that are OK, and Unknown those that could not be read.
	Fine, Unknown int
	// Rows are the resources of all tenants that need attention.
	Rows  []troubleRow
	Pager pager
}

type tenantRow struct {
	Name, Settings, URL string
	// Tenant is its ID at Microsoft.
	Tenant string
	State  service.TenantState
	counts
	Read   bool
	Newest time.Time
	Bytes  int64
	// Notes are marked up here, since their commands name this tenant's settings.
	Notes [][]span
}

type troubleRow struct {
	resourceRow
	Of, URL string
	Cause   []span
}

func (all *tenants) overview(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), tenantsWait)
	defer cancel()
	now, before := make([]*task[standing], len(all.list)), make([]*task[standing], len(all.list))
	for i, t := range all.list {
		now[i], before[i] = t.look()
	}
	page := &tenantsPage{}
	for i, t := range all.list {
		if now[i].await(ctx) {
			page.addTenant(t, now[i], false)
		} else {
			page.addTenant(t, before[i], true)
		}
	}
	slices.SortStableFunc(page.Tenants, func(a, b tenantRow) int {
		return slices.Index(service.TenantStates, a.State) - slices.Index(service.TenantStates, b.State)
	})
	slices.SortStableFunc(page.Rows, func(a, b troubleRow) int { return a.urgency() - b.urgency() })
	page.Rows, page.Pager = pageOf("./", r.URL.Query(), page.Rows)
	return render(all.pages, w, http.StatusOK, "tenants", "All tenants", page)
}

// addTenant takes the last look that has ended, or nil. late says that a newer one has not.
func (page *tenantsPage) addTenant(t *tenant, look *task[standing], late bool) {
	settings := suggest.For(t.Path)
	row := tenantRow{Name: t.Name, Settings: t.Path, URL: "t/" + t.slug + "/", State: service.TenantUnknown}
	var texts []string
	if late {
		texts = append(texts, noAnswerYet)
	}
	if look != nil && look.err != nil {
		texts = append(texts, t.opts.Explain(look.err))
	} else if look != nil {
		now := look.value
		row.Read, row.Tenant = true, now.report.Tenant
		// What was last seen of a storage that is out of reach is shown, but not vouched for.
		if !late && now.catalog.stale == nil {
			row.State = service.StateOf(now.report)
		}
		for _, doubt := range now.doubts {
			texts = append(texts, t.opts.Explain(doubt))
		}
		texts = slices.Concat(texts, now.report.Problems, now.report.Warnings)
		for _, r := range now.rows() {
			page.addResource(&row, r, settings)
		}
	}
	for _, text := range texts {
		row.Notes = append(row.Notes, prose(text, settings))
	}
	switch row.State {
	case service.TenantOK:
		page.Fine++
	case service.TenantUnknown:
		page.Unknown++
	}
	page.Tenants = append(page.Tenants, row)
}

func (page *tenantsPage) addResource(of *tenantRow, r resourceRow, settings suggest.Config) {
	page.add(r.Resource)
	of.add(r.Resource)
	if last := r.Last; last != nil {
		of.Bytes += last.Bytes
		if last.Started.After(of.Newest) {
			of.Newest = last.Started
		}
	}
	if r.NeedsAttention() {
		url := of.URL + link("", "source", r.Source, "filter", r.Label()) + "#resources"
		page.Rows = append(page.Rows, troubleRow{r, of.Name, url, markUp(r.LastError, settings)})
	}
}
