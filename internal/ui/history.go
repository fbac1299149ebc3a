package ui

import (
	"net/http"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

type historyPage struct {
	*place
	Rows     []versionRow
	Pager    pager
	Problems []error
}

type versionRow struct {
	timeline.Version
	Ref entryRef
	// Shown says that the backup of the page has this version.
	Shown, Stored bool
	// Aside is the label of a version that the newest backup has, but as another
	// file than the current one.
	Aside string
}

// theCurrent returns the index of the one version to call current, or -1. The
// newest backup can have several files that were once at a path, so the one that
// is there now comes first, and then the one that was asked for.
func theCurrent(versions []timeline.Version, at *tree.Located) int {
	best, bestRank := -1, 0
	for i, v := range versions {
		if !v.Current {
			continue
		}
		rank := 1
		if v.Path == at.Path() {
			rank += 2
		}
		if v.Entry.ID == at.ID {
			rank++
		}
		if rank > bestRank {
			best, bestRank = i, rank
		}
	}
	return best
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
	current := theCurrent(versions, p.At)
	rows := make([]versionRow, len(versions))
	for i, v := range versions {
		rows[i] = versionRow{
			Version: v, Ref: entryRef{v.LastSeen.Backup, v.Path, v.Entry.ID}, Stored: v.Entry.Kind != backup.Marker,
			Shown: v.Entry.ID == p.At.ID && !p.Record.Time.Before(v.FirstSeen.Time) && !p.Record.Time.After(v.LastSeen.Time),
		}
		switch {
		case !v.Current || i == current:
		case v.Path == versions[current].Path:
			rows[i].Aside = "another file of this name"
		default:
			rows[i].Aside = "moved away"
		}
	}
	page.Rows, page.Pager = pageOf("history", r.URL.Query(), rows)
	return render(s, w, http.StatusOK, "history", "History of "+p.Title(), page)
}
