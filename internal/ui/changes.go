package ui

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
)

type changesPage struct {
	*place
	// From is the backup to compare with. It is nil for the oldest.
	From  *listedBackup
	Tabs  []tab
	Rows  []changeRow
	Pager pager
	// Recounted says that the backup's own counts are against one that is gone.
	Recounted bool
	// Paired counts the moves that those counts have as a deletion and an addition.
	Paired int
}

// tab narrows a list.
type tab struct {
	Label, URL string
	Count      int
	Current    bool
}

type changeRow struct {
	Kinds []timeline.Kind
	*tree.Node
	// Ref is the entry as it is or, if it was deleted, as it was. Before is set
	// if that is not the version from before.
	Ref                            entryRef
	Before                         *entryRef
	Title, Folder, Icon, From, Gap string
	Restore                        string
	Suspect                        *timeline.Suspect
	// Credit says who made the change, and Details what it was.
	Credit  string
	Details []string
}

// diffCache keeps the last comparison, for paging through it.
type diffCache struct{ atomic.Pointer[diff] }

type diff struct {
	from, to string
	changes  []timeline.Change
}

func (s *server) diff(ctx context.Context, from *listedBackup, to *place) ([]timeline.Change, error) {
	if last := s.lastDiff.Load(); last != nil && last.from == from.ID && last.to == to.ID {
		return last.changes, nil
	}
	changes, err := s.Compare(ctx, from.Saved, to.Saved)
	if err != nil {
		return nil, err
	}
	s.lastDiff.Store(&diff{from.ID, to.ID, changes})
	return changes, nil
}

func (s *server) changes(w http.ResponseWriter, r *http.Request) error {
	p, err := s.open(r)
	if err != nil {
		return err
	}
	// The counts that lead here are against the base.
	base := p.Of.backup(p.Base)
	page := &changesPage{place: p, From: cmp.Or(base, p.Older()), Recounted: base == nil && p.Base != ""}
	if id := r.URL.Query().Get("from"); id != "" {
		page.Recounted = false
		page.From, err = s.catalog.backup(r.Context(), id)
		if err != nil {
			return err
		} else if page.From.Source != p.Source || page.From.ResourceID != p.ResourceID {
			return badRequest(fmt.Errorf("%s and %s are backups of different resources", id, p.ID))
		}
	}
	if page.From != nil {
		changes, err := s.diff(r.Context(), page.From, p)
		if err != nil {
			return err
		}
		before, err := s.Engine.Open(r.Context(), page.From.Saved)
		if err != nil {
			return err
		}
		if err := s.addRows(r.Context(), page, page.pick(r.URL.Query(), changes), &place{listedBackup: page.From, driver: p.driver, tree: before}); err != nil {
			return err
		}
	}
	return render(s, w, http.StatusOK, "changes", "Changes in "+s.catalog.label(p.Resource, p.ResourceID), page)
}

// kindsOf has an item that was both changed and moved as both, as a backup's counts do.
func kindsOf(c timeline.Change) []timeline.Kind {
	if c.Rewritten() && c.Moved() {
		return []timeline.Kind{timeline.Changed, timeline.Moved}
	}
	return []timeline.Kind{c.Kind()}
}

// pick counts the changes for the tabs, and returns those on the page.
func (page *changesPage) pick(query url.Values, changes []timeline.Change) []timeline.Change {
	wanted, counts := timeline.Kind(query.Get("kind")), map[timeline.Kind]int{}
	var picked []timeline.Change
	for _, c := range changes {
		kinds := kindsOf(c)
		for _, kind := range kinds {
			counts[kind]++
		}
		if c.Moved() && c.Old.ID != c.New.ID {
			page.Paired++
		}
		if slices.Contains(kinds, wanted) || wanted == "" && c.Kind() != timeline.Updated {
			picked = append(picked, c)
		}
	}
	counts[""] = len(changes) - counts[timeline.Updated]
	for _, t := range []struct {
		kind  timeline.Kind
		label string
	}{
		{"", "All"}, {timeline.Added, "Added"}, {timeline.Changed, "Changed"}, {timeline.Moved, "Moved"},
		{timeline.Deleted, "Deleted"}, {timeline.Updated, "Metadata only"},
	} {
		if t.kind == "" || t.kind == wanted || counts[t.kind] > 0 {
			page.Tabs = append(page.Tabs, tab{t.label, relink("changes", query, "kind", string(t.kind), "start", ""), counts[t.kind], t.kind == wanted})
		}
	}

	picked, page.Pager = pageOf("changes", query, picked)
	return picked
}

// maxDetails bounds the lines of one row, since a group can gain thousands of members.
const maxDetails = 50

// addRows offers what was deleted from the earlier backup, and the rest from the page's own.
func (s *server) addRows(ctx context.Context, page *changesPage, changes []timeline.Change, before *place) error {
	rowsIn, entriesIn := map[*listedBackup][]int{}, map[*listedBackup][]*tree.Located{}
	narrator := s.Narrator(page.From.Saved, page.Saved)
	for i, c := range changes {
		at, in := c.At(), page.place
		if c.New == nil {
			in = before
		}
		row := changeRow{
			Kinds: kindsOf(c), Node: at.Node, Ref: in.refTo(at), Restore: in.restoreCommand(ctx, at),
			Title: page.titleOf(at), Folder: strings.TrimSuffix(at.Path(), at.Name), Icon: iconOf(page.driver, at.Entry), Gap: gapOf(at.Entry),
		}
		if c.Rewritten() {
			row.Before = &entryRef{page.From.ID, c.Old.Path(), c.Old.ID}
		}
		if c.Moved() {
			row.From = c.Old.Path()
		}
		if editor := narrator.Editor(c); editor != "" {
			row.Credit = c.Credit() + " " + editor
		}
		var err error
		row.Details, err = narrator.Details(ctx, c)
		if err != nil && !errors.Is(err, timeline.ErrUnexplained) {
			return err
		}
		if more := len(row.Details) - maxDetails; more > 0 {
			row.Details = append(row.Details[:maxDetails], fmt.Sprintf("and %d more, which the command diff lists", more))
		}
		page.Rows = append(page.Rows, row)
		rowsIn[in.listedBackup], entriesIn[in.listedBackup] = append(rowsIn[in.listedBackup], i), append(entriesIn[in.listedBackup], at)
	}
	for in, entries := range entriesIn {
		suspects, err := s.suspects(ctx, in, entries...)
		if err != nil {
			return err
		}
		for i, row := range rowsIn[in] {
			page.Rows[row].Suspect = suspects[i]
		}
	}
	return nil
}

// maxEarlier is how many backups the page offers to compare with.
const maxEarlier = 400

// Earlier returns the backups to compare with, newest first. Of many a day, it offers the last
// few, then one an hour, then one a day.
func (page *changesPage) Earlier() (list []*listedBackup) {
	for b := page.Older(); b != nil && len(list) < maxEarlier; b = b.Older() {
		if !page.Of.crowded || len(list) < crowdedDay || page.Open != nil && b.ID == page.Open.LastGood || b.endsPeriod(page.Started) {
			list = append(list, b)
		}
	}
	if !slices.Contains(list, page.From) {
		list = append(list, page.From)
		slices.SortFunc(list, func(a, b *listedBackup) int { return b.index - a.index })
	}
	return list
}

// endsPeriod reports whether a backup is the last of its day or, within a day of a later
// time, of its hour.
func (b *listedBackup) endsPeriod(later time.Time) bool {
	next := b.Newer()
	return next.day != b.day || later.Sub(b.Started) < 24*time.Hour && human.HourNumber(next.Started.Local()) != human.HourNumber(b.Started.Local())
}
