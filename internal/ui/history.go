package ui

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

type historyPage struct {
	*place
	Rows     []versionRow
	Pager    pager
	Problems []error
}

// Notice is that of the newest backup if the page's own has none, since the rows
// are from all backups.
func (page *historyPage) Notice() *alarmNotice {
	return cmp.Or(page.place.Notice(), page.Of.Newest().noticeAt(page.Asked))
}

type versionRow struct {
	timeline.Version
	Ref entryRef
	// Shown says that the backup of the page has this version.
	Shown, Stored bool
	// Twin says that the newest backup has this version, but as another file than
	// the current one, which has the same name.
	Twin bool
}

// theCurrent returns the index of the one version to call current, or -1. Of
// several in the newest backup, it is the file that was asked for.
func theCurrent(versions []timeline.Version, id string) int {
	current := -1
	for i, v := range versions {
		if v.Current && !v.MovedAway && (current < 0 || v.Entry.ID == id) {
			current = i
		}
	}
	return current
}

func (s *server) history(w http.ResponseWriter, r *http.Request) error {
	if _, err := s.catalog.fresh(r.Context()); err != nil {
		return err
	}
	p, err := s.exact(r)
	if err != nil {
		return err
	}
	p.Route = "browse" // Another backup may not have the file, which that page can say.
	p.View.Del("start")
	versions, done, err := s.History(r.Context(), engine.Query{Source: p.Source, Resources: []string{p.ResourceID}}, p.At.Path())
	if err != nil {
		return err
	}
	slices.Reverse(versions)
	page := &historyPage{place: p, Problems: done.Unreadable}
	current := theCurrent(versions, p.At.ID)
	rows := make([]versionRow, len(versions))
	for i, v := range versions {
		rows[i] = versionRow{
			Version: v, Ref: entryRef{v.LastSeen.Backup, v.Path, v.Entry.ID}, Stored: v.Entry.Kind != backup.Marker,
			Shown: !v.Earlier && v.Entry.ID == p.At.ID && !p.Record.Time.Before(v.FirstSeen.Time) && !p.Record.Time.After(v.LastSeen.Time),
		}
		if v.Current && i != current {
			rows[i].Twin = !v.MovedAway && v.Path == versions[current].Path
			rows[i].MovedAway = !rows[i].Twin
		}
	}
	query := r.URL.Query()
	if shown := slices.IndexFunc(rows, func(row versionRow) bool { return row.Shown }); shown >= pageSize && !query.Has("start") {
		query.Set("start", strconv.Itoa(shown-rowsAround))
	}
	page.Rows, page.Pager = pageOf("history", query, rows)
	return render(s, w, http.StatusOK, "history", "History of "+p.Title(), page)
}
