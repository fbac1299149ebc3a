package ui

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// place is the backup that a page is about, and an entry in it.
type place struct {
	*listedBackup
	driver driver.Driver
	tree   *tree.Tree
	At     *tree.Located
	// Route is the kind of page, and Asked the entry that the request named.
	Route string
	Asked entryRef
	// View has the order, the page and the filters that were chosen. They stay
	// as they are in another backup.
	View url.Values
	// Left says that the account or site is gone, so a restore needs another.
	Left bool
}

// viewIn returns the parameters of a request that make up a place's View.
func viewIn(query url.Values) url.Values {
	view := url.Values{}
	for _, name := range []string{"sort", "start", "kind", "from"} {
		if value := query.Get(name); value != "" {
			view.Set(name, value)
		}
	}
	return view
}

// open returns the top of the backup that a request names.
func (s *server) open(r *http.Request) (*place, error) {
	p := &place{Route: strings.TrimPrefix(r.URL.Path, "/"), Asked: refIn(r.URL.Query()), View: viewIn(r.URL.Query())}
	var err error
	p.listedBackup, err = s.catalog.backup(r.Context(), p.Asked.Backup)
	if err != nil {
		return nil, err
	}
	p.tree, err = s.Engine.Open(r.Context(), p.Saved)
	if err != nil {
		return nil, err
	}
	p.driver, p.At, p.Left = s.Drivers.Of(p.Source), p.tree.Top(), s.standings.hasLeft(p.Of)
	return p, nil
}

// exact returns the very entry that a request names.
func (s *server) exact(r *http.Request) (*place, error) {
	p, err := s.open(r)
	if err != nil {
		return nil, err
	}
	p.At, err = p.find(r.Context())
	if err == nil && p.At == nil {
		err = notFound("Backup %s has no %q.", p.ID, p.Asked.Path)
	}
	return p, err
}

// find returns the entry that was asked for, wherever it is, or nil.
func (p *place) find(ctx context.Context) (*tree.Located, error) {
	found, err := engine.Resolve(ctx, p.tree, p.tree.Top(), p.Asked.Path, false)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(found, func(at *tree.Located) bool { return p.Asked.ID == "" || at.ID == p.Asked.ID }); i >= 0 {
		return found[i], nil
	}
	if p.Asked.ID == "" {
		return nil, nil
	}
	return locate(ctx, p.tree, p.Asked.ID)
}

// locate returns the item or the folder with an ID, or nil.
func locate(ctx context.Context, in *tree.Tree, id string) (*tree.Located, error) {
	if at, err := in.Item(ctx, id); at != nil || err != nil {
		return at, err
	}
	return in.Folder(ctx, id)
}

// moveNearest moves to the entry that was asked for, or to what has its path now.
// Failing both, it moves to the nearest folder above and reports it missing.
func (p *place) moveNearest(ctx context.Context) (missing bool, err error) {
	at, err := p.find(ctx)
	for path := p.Asked.Path; at == nil && err == nil; path = path[:max(0, strings.LastIndex(path, "/"))] {
		var found []*tree.Located
		found, err = engine.Resolve(ctx, p.tree, p.tree.Top(), path, p.driver.Traits().IgnoreCase)
		if len(found) > 0 {
			at, missing = found[0], path != p.Asked.Path || path == ""
		}
	}
	p.At = at
	return missing, err
}

func (p *place) refTo(at *tree.Located) entryRef { return entryRef{p.ID, at.Path(), at.ID} }

// Here is the entry that the page shows.
func (p *place) Here() entryRef { return p.refTo(p.At) }

// Step is the address of the same page in another backup.
func (p *place) Step(to *listedBackup) string { return sameView(p.Route, p.Asked, p.View, to) }

func sameView(route string, entry entryRef, view url.Values, in *listedBackup) string {
	start, from := view.Get("start"), view.Get("from")
	if route == "changes" {
		start = "" // Another backup has other changes.
	}
	if !slices.ContainsFunc(in.Of.Backups[:in.index], func(b *listedBackup) bool { return b.ID == from }) {
		from = ""
	}
	return entry.In(in.ID).Link(route, "sort", view.Get("sort"), "start", start, "kind", view.Get("kind"), "from", from)
}

// Sorted is the address of a route for an entry. It passes the chosen order on,
// so that the way back leads to the same list.
func (p *place) Sorted(entry entryRef, route string) string {
	return entry.Link(route, "sort", p.View.Get("sort"))
}

// listing is the address of the page of a folder on which one of its entries is.
func (p *place) listing(at *tree.Located) string {
	return p.refTo(at.Parent).Link("browse", "sort", p.View.Get("sort"), "row", at.ID)
}

type crumb struct{ Name, URL string }

// Crumbs lead from the top to the folder that holds the entry.
func (p *place) Crumbs() (crumbs []crumb) {
	for at := p.At; at.Parent != nil; at = at.Parent {
		crumbs = append(crumbs, crumb{p.titleOf(at.Parent), p.listing(at)})
	}
	slices.Reverse(crumbs)
	return crumbs
}

// Up is the address of the folder that holds the entry, or "".
func (p *place) Up() string {
	if p.At.Parent == nil {
		return ""
	}
	return p.listing(p.At)
}

// Title is what people know the entry as.
func (p *place) Title() string { return p.titleOf(p.At) }

// About is what its source says of the entry.
func (p *place) About() driver.Description { return p.driver.Describe(&p.At.Entry) }

func (p *place) titleOf(at *tree.Located) string {
	if at.Parent == nil {
		return "Top"
	}
	return entryTitle(p.driver, at.Entry)
}

func entryTitle(d driver.Driver, entry backup.Entry) string {
	if title := d.Describe(&entry).Title; entry.Kind != backup.Folder && strings.TrimSpace(title) != "" {
		return title
	}
	return d.ExportName(entry)
}

// iconOf names a symbol of the layout.
func iconOf(d driver.Driver, entry backup.Entry) string {
	switch {
	case entry.Kind == backup.Folder:
		return "folder"
	case entry.Kind != backup.File:
		return "link"
	}
	return cmp.Or(string(d.Describe(&entry).Form), "file")
}

func gapOf(entry backup.Entry) string {
	if entry.Error == "" {
		return ""
	}
	return engine.Gap(entry)
}

// Gap says what the backup lacks of the entry itself, or "".
func (p *place) Gap() string { return gapOf(p.At.Entry) }

// restoreCommand is "" for an item that the backup lists but does not hold.
func (p *place) restoreCommand(ctx context.Context, at *tree.Located) string {
	if !at.IsFolder() && !at.Held() {
		return ""
	}
	return timeline.RestoreCommand(ctx, p.driver.Traits(), p.ID, p.tree, at)
}

func (s *server) browse(w http.ResponseWriter, r *http.Request) error {
	p, err := s.open(r)
	if err != nil {
		return err
	}
	missing, err := p.moveNearest(r.Context())
	switch {
	case err != nil:
		return err
	case p.At.IsFolder():
		return s.folder(w, r, p, missing)
	}
	return s.item(w, r, p)
}

// atTime leads to the same page in the resource's newest backup at a time.
func (s *server) atTime(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	if _, err := s.catalog.fresh(r.Context()); err != nil {
		return err
	}
	from, err := s.catalog.backup(r.Context(), query.Get("backup"))
	if err != nil {
		return err
	}
	route, series := "browse", from.Of.Backups
	if query.Get("route") == "changes" {
		route = "changes"
	}
	in := func(b *listedBackup) string { return sameView(route, refIn(query), viewIn(query), b) }
	span, err := human.ParseTime(query.Get("time"), time.Now())
	if err != nil {
		return &refusal{Code: http.StatusBadRequest, Title: "Which time?", Message: err.Error(), Offer: "Go back", OfferURL: in(from)}
	}
	if upTo := from.Of.countUpTo(span.Last); upTo > 0 {
		redirect(w, in(series[upTo-1]))
		return nil
	}
	return &refusal{
		Code: http.StatusNotFound, Title: "No backup is that old",
		Message: "The oldest backup of " + from.Resource + " is from " + human.Minute(series[0].Started) + ".",
		Offer:   "Open the oldest", OfferURL: in(series[0]),
	}
}
