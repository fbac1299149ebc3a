package ui

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/match"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// maxBoxed is the most alarms that get a box each. More would push the table, which
// explains them all, out of sight.
const maxBoxed = 3

// maxUnfolded is the most rows whose next steps are shown without a click.
const maxUnfolded = 2

// maxVanished is how many vanished backups it names. `tidemark status` has them all.
const maxVanished = 10

type overviewPage struct {
	Report *status.Report
	Doubts []error
	counts
	// Alarms get a box each. RollBack says that a rollback can undo some alarm.
	Alarms   []*alarmNotice
	RollBack bool
	// Totals sums up each resource's newest backup.
	Totals  backup.Totals
	Backups int
	Newest  time.Time
	Plot    plot

	Filter, Source, Show string
	Sources              []string
	// Tenants are those whose resources the repository has.
	Tenants []string
	Rows    []resourceRow
	Pager   pager
	Unfold  bool
}

type resourceRow struct {
	*status.Resource
	SourceLabel string
	// Held is nil for a resource without a backup.
	Held    *resource
	Notices []*alarmNotice
	Steps   []step
	Spark   plot
}

// rows returns the resources, with what to look at first at the top.
func (now standing) rows() (rows []resourceRow) {
	for _, r := range slices.Concat(now.report.Resources, now.report.Unselected) {
		// A path is always shown with its host.
		r.SharedName = r.SharedName || r.Host != ""
		row := resourceRow{Resource: &r, SourceLabel: now.drivers.Of(r.Source).Traits().Label, Held: now.catalog.byKey[engine.Resource{Source: r.Source, ID: r.ID}]}
		if row.Held != nil && len(r.Alarms) > 0 {
			row.Notices = row.Held.Notices()
		}
		rows = append(rows, row)
	}
	slices.SortStableFunc(rows, func(a, b resourceRow) int {
		return cmp.Or(cmp.Compare(a.urgency(), b.urgency()), cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)))
	})
	return rows
}

func (r resourceRow) urgency() int {
	if len(r.Alarms) > 0 {
		return -1
	}
	return slices.Index(status.Conditions, r.Condition)
}

func (s *server) overview(w http.ResponseWriter, r *http.Request) error {
	now, err := s.standing(r.Context())
	if err != nil {
		return err
	}
	query, c := r.URL.Query(), now.catalog
	page := &overviewPage{
		Report: now.report, Doubts: now.doubts, Backups: len(c.byID),
		Filter: strings.TrimSpace(query.Get("filter")), Source: query.Get("source"), Show: query.Get("show"),
	}
	rows := now.rows()
	for _, row := range rows {
		page.count(row, s.Drivers.Of(row.Source))
	}
	if len(page.Alarms) > maxBoxed {
		page.Alarms = nil
	}
	slices.Sort(page.Sources)
	last := lastNight(c.resources)
	page.Plot = newPlot(c.resources, plotNights, last).linked()
	page.Rows, page.Pager = pageOf("./", query, slices.DeleteFunc(rows, func(row resourceRow) bool { return !page.wants(row) }))
	withSteps := 0
	for i, row := range page.Rows {
		if row.Held != nil {
			page.Rows[i].Spark = newPlot([]*resource{row.Held}, sparkNights, last)
		}
		page.Rows[i].Steps = nextSteps(row, s.Drivers.Of(row.Source), now.report.Host)
		if len(page.Rows[i].Steps) > 0 {
			withSteps++
		}
	}
	page.Unfold = withSteps <= maxUnfolded
	return render(s, w, http.StatusOK, "overview", "Overview", page)
}

func (page *overviewPage) count(row resourceRow, d driver.Driver) {
	page.add(row.Resource)
	if !slices.Contains(page.Sources, row.Source) {
		page.Sources = append(page.Sources, row.Source)
	}
	if row.Tenant != "" && !slices.Contains(page.Tenants, row.Tenant) {
		page.Tenants = append(page.Tenants, row.Tenant)
	}
	if len(row.Notices) > 0 {
		page.Alarms = append(page.Alarms, row.Notices[0])
	}
	if _, rollsBack := d.(driver.Rollbacker); rollsBack && len(row.Notices) > 0 {
		page.RollBack = true
	}
	if last := row.Last; last != nil {
		page.Totals.Items += last.Items
		page.Totals.Bytes += last.Bytes
		if last.AsOf().After(page.Newest) {
			page.Newest = last.AsOf()
		}
	}
}

func (page *overviewPage) wants(row resourceRow) bool {
	shown := map[string]bool{"alarms": len(row.Alarms) > 0, "failing": failing(row.Resource), "missing": row.NotBackedUp()}
	if is, narrowed := shown[page.Show]; narrowed && !is || page.Source != "" && row.Source != page.Source {
		return false
	}
	return match.Search(match.FoldPath(page.Filter), row.Name) || match.NewWords(page.Filter).In(row.Label(), row.Tenant)
}

// Vanished has the newest of the vanished backups.
func (page *overviewPage) Vanished() []store.Brief {
	all := page.Report.Vanished
	return all[max(0, len(all)-maxVanished):]
}

// Notes are the report's problems and warnings, but for its counts of alarms and
// of vanished backups: the page has boxes for those.
func (page *overviewPage) Notes() []string {
	return slices.DeleteFunc(slices.Concat(page.Report.Problems, page.Report.Warnings), func(note string) bool {
		return strings.HasPrefix(note, status.AlarmsError(page.Alarmed).Error()) || strings.HasPrefix(note, status.VanishedError(page.Report.Vanished).Error())
	})
}
