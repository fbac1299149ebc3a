package ui

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/timeline"
)

// The nights in a plot, and in the small one of a row.
const (
	plotNights  = 30
	sparkNights = 14
)

// crowdedDay is more backups of a resource than a nightly run and a person make in a day.
const crowdedDay = 12

// plot is change per night or per hour. Its lengths are percentages of the drawing.
type plot struct {
	Title string
	Bars  []bar
	// Top is the count at the top of the drawing, and Half that at its middle.
	Top, Half string
}

// bar is the backups that started on one day or in one hour, in local time.
type bar struct {
	// Start is a time in the day, or the beginning of the hour. Name says which it is.
	Start   time.Time
	Name    string
	Backups int
	Alarm   bool
	// Current marks the bar that the page is about.
	Current bool
	Tally   timeline.Tally

	URL, Label    string
	X, Mid, Width float64
	BarX, BarW    float64
	Segments      []segment
}

type segment struct {
	Kind      timeline.Kind
	Y, Height float64
}

// newPlot draws so many nights up to and including that of last.
func newPlot(resources []*resource, nights int, last time.Time) plot {
	p, first := plot{Title: "Change per night", Bars: make([]bar, nights)}, human.DayNumber(last)-nights+1
	for i := range p.Bars {
		n := &p.Bars[i]
		n.Start = last.Local().AddDate(0, 0, i-nights+1)
		n.Name = n.Start.Format("Mon 2 Jan")
		if (nights-1-i)%7 == 0 {
			n.Label = n.Start.Format("2 Jan")
		}
	}
	p.draw(resources, func(b *listedBackup) int { return b.day - first })
	for _, r := range resources {
		if r.crowded {
			p.Title = "Change per day"
		}
	}
	return p
}

// newHourPlot draws the hours of a day, of which there are 23 or 25 when the clocks change.
func newHourPlot(resources []*resource, day time.Time) plot {
	p, number := plot{Title: "Change per hour on " + day.Format("Monday 2 January")}, human.DayNumber(day)
	for start := dayBegins(day); human.DayNumber(start) == number; start = start.Add(time.Hour) {
		n := bar{Start: start, Name: "From " + start.Format("15:04")}
		if len(p.Bars)%3 == 0 {
			n.Label = start.Format("15:04")
		}
		p.Bars = append(p.Bars, n)
	}
	p.draw(resources, func(b *listedBackup) int {
		if b.day != number {
			return -1
		}
		return int(b.Started.Sub(p.Bars[0].Start) / time.Hour)
	})
	return p
}

// dayBegins is midnight, or the hour after it where summer time skips midnight.
func dayBegins(t time.Time) time.Time {
	year, month, day := t.Local().Date()
	midnight := time.Date(year, month, day, 0, 0, 0, 0, time.Local)
	if midnight.Day() != day {
		return midnight.Add(time.Hour)
	}
	return midnight
}

// draw counts each backup in the bar that barOf names, if there is such a bar.
func (p *plot) draw(resources []*resource, barOf func(*listedBackup) int) {
	var most int64
	for _, r := range resources {
		for _, b := range r.Backups {
			if i := barOf(b); 0 <= i && i < len(p.Bars) {
				n := &p.Bars[i]
				n.Backups, n.Alarm = n.Backups+1, n.Alarm || b.Suspicious
				n.Tally.Add(timeline.TallyOf(b.Backup))
				most = max(most, n.Tally.Total())
			}
		}
	}
	top := human.RoundUp(most)
	p.Top, p.Half = shortNumber(top), shortNumber(top/2)
	for i := range p.Bars {
		n, width := &p.Bars[i], 100/float64(len(p.Bars))
		n.X, n.Mid, n.Width = round(float64(i)*width), round((float64(i)+0.5)*width), round(width)
		n.BarX, n.BarW = round((float64(i)+0.15)*width), round(0.7*width)
		n.stack(top)
	}
}

// leastBar keeps a quiet night visible beside a wild one.
const leastBar = 3

func (n *bar) stack(top int64) {
	total, y := float64(n.Tally.Total()), 100.0
	for kind, count := range n.Tally {
		if count > 0 {
			height := max(leastBar, 100*total/float64(top)) * float64(count) / total
			y -= height
			n.Segments = append(n.Segments, segment{timeline.TallyKinds[kind], round(y), round(height)})
		}
	}
}

// Summary says in words what the bar shows.
func (n bar) Summary() string {
	if n.Backups == 0 {
		return n.Name + ": no backup"
	}
	text := fmt.Sprintf("%s: %s, %s", n.Name, human.Plural(n.Backups, "backup"), n.Tally)
	if n.Alarm {
		text += ", alarm"
	}
	return text
}

// linked makes each night that has backups lead to the list of them.
func (p plot) linked(pairs ...string) plot {
	for i, n := range p.Bars {
		if n.Backups > 0 {
			p.Bars[i].URL = link("backups", append([]string{"day", n.Start.Format(time.DateOnly)}, pairs...)...)
		}
	}
	return p
}

// linkedByHour is linked for the hours of a day, which it numbers from 0.
func (p plot) linkedByHour(pairs ...string) plot {
	for i, n := range p.linked(pairs...).Bars {
		if n.URL != "" {
			p.Bars[i].URL += "&hour=" + strconv.Itoa(i)
		}
	}
	return p
}

func shortNumber(n int64) string { return strings.ReplaceAll(humanize.SI(float64(n), ""), " ", "") }

func round(x float64) float64 { return math.Round(x*100) / 100 }
