package ui

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// rowsAround is how many backups are listed on each side of a time that was asked for.
const rowsAround = 6

type backupsPage struct {
	// Of is the resource, unless the page is about all. Source is as the request has it.
	Of     *resource
	Source string
	// Day narrows the page to a night, and Hour further to the hour that begins then.
	Day, Hour time.Time
	// At is the time that was asked for, in the words of Typed.
	At    time.Time
	Typed string
	// Hours is nil unless the page is about a day with many backups.
	Plot     plot
	Hours    *plot
	Rows     []*listedBackup
	Pager    pager
	Problems []error
	// Confirmed says, by ID, when a backup was last found to be current.
	Confirmed map[string]time.Time
}

// backups lists those of a resource or of all, and narrows them to a night, an hour or a moment.
func (s *server) backups(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	c, err := s.catalog.fresh(r.Context())
	if err != nil {
		return err
	}
	source, id := query.Get("source"), query.Get("resource")
	page, title := &backupsPage{Source: source, Problems: c.problems()}, "Backups"
	resources := slices.DeleteFunc(slices.Clone(c.resources), func(r *resource) bool {
		return source != "" && r.Source != source || id != "" && r.ID != id
	})
	if id != "" {
		if len(resources) == 0 {
			return notFound("The repository has no backup of that resource.")
		}
		page.Of, title = resources[0], c.labels.Of(resources[0].Name, id)
	}
	if err := page.readTime(query); err != nil {
		return err
	}
	// The list is of use without that, as when the repository is out of reach.
	if c.stale == nil {
		page.Confirmed, err = s.Engine.Repo().Confirmed(r.Context())
	}
	if err != nil {
		page.Problems = append(page.Problems, err)
	}
	page.Plot = newPlot(resources, plotNights, lastNight(resources)).linked("source", source, "resource", id)
	for i, n := range page.Plot.Bars {
		page.Plot.Bars[i].Current = !page.Day.IsZero() && human.DayNumber(n.Start) == human.DayNumber(page.Day)
	}
	if !page.Day.IsZero() && slices.ContainsFunc(resources, func(r *resource) bool { return r.crowded }) {
		page.Hours = new(newHourPlot(resources, page.Day).linkedByHour("source", source, "resource", id))
		for i, n := range page.Hours.Bars {
			page.Hours.Bars[i].Current = inHour(cmp.Or(page.At, page.Hour), n.Start)
		}
	}

	var rows []*listedBackup
	for _, r := range resources {
		rows = append(rows, page.rowsOf(r)...)
	}
	slices.SortStableFunc(rows, func(a, b *listedBackup) int {
		if page.Of == nil && !page.Day.IsZero() && page.At.IsZero() {
			return cmp.Compare(timeline.TallyOf(b.Backup).Total(), timeline.TallyOf(a.Backup).Total())
		}
		return b.Record.Time.Compare(a.Record.Time)
	})
	page.Rows, page.Pager = pageOf("backups", query, rows)
	return render(s, w, http.StatusOK, "backups", title, page)
}

// readTime takes a typed time or else a day, and perhaps one of its hours.
func (page *backupsPage) readTime(query url.Values) error {
	page.Typed = query.Get("time")
	if page.Typed != "" {
		span, err := human.ParseTime(page.Typed, time.Now())
		if err != nil {
			return &refusal{Code: http.StatusBadRequest, Title: "Which time?", Message: err.Error(), Offer: "Go back", OfferURL: relink("backups", query, "time", "")}
		}
		page.Day = span.First.Local()
		if span.Last.Sub(span.First) < time.Hour {
			page.At = span.Last
		}
		return nil
	}
	day, hour := query.Get("day"), query.Get("hour")
	if day == "" {
		return nil
	}
	var err error
	page.Day, err = time.ParseInLocation(time.DateTime, day+" 12:00:00", time.Local)
	if err != nil {
		return notFound("%q is not a date.", day)
	}
	if hour == "" {
		return nil
	}
	number, err := strconv.ParseUint(hour, 10, 8)
	page.Hour = dayBegins(page.Day).Add(time.Duration(number) * time.Hour)
	if err != nil || human.DayNumber(page.Hour) != human.DayNumber(page.Day) {
		return notFound("That day has no hour %q.", hour)
	}
	return nil
}

func inHour(t, start time.Time) bool { return !t.Before(start) && t.Before(start.Add(time.Hour)) }

// rowsOf returns the backups of a resource that the page lists. For a moment, those are the
// ones around it or, on a page of all resources, the newest by then.
func (page *backupsPage) rowsOf(r *resource) []*listedBackup {
	if page.At.IsZero() {
		return slices.DeleteFunc(slices.Clone(r.Backups), func(b *listedBackup) bool {
			return !page.Day.IsZero() && b.day != human.DayNumber(page.Day) || !page.Hour.IsZero() && !inHour(b.Started, page.Hour)
		})
	}
	upTo := r.countUpTo(page.At)
	if page.Of == nil {
		return r.Backups[max(0, upTo-1):upTo]
	}
	return r.Backups[max(0, upTo-rowsAround):min(len(r.Backups), upTo+rowsAround)]
}

// IsAsked reports whether a backup is its resource's newest at the time that was asked for.
func (page *backupsPage) IsAsked(b *listedBackup) bool {
	return page.Of != nil && !page.At.IsZero() && b.index == b.Of.countUpTo(page.At)-1
}

// lastNight is where a plot ends: today, so that missed nights show, unless it
// would then be empty.
func lastNight(resources []*resource) time.Time {
	var newest time.Time
	for _, r := range resources {
		if b := r.Newest(); b.Started.After(newest) {
			newest = b.Started
		}
	}
	if !newest.IsZero() && human.DayNumber(newest) <= human.DayNumber(time.Now())-plotNights {
		return newest
	}
	return time.Now()
}
