package cli

import (
	"os"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// A listing is crowded if it has more than a screen of rows, and some day has more of one
// series than a person or a nightly run would make.
const (
	screenRows = 60
	crowdedDay = 12
)

// point is what folding needs to know of a row.
type point struct {
	// series is what the row is about, such as a resource.
	series [2]string
	at     time.Time
	// state tells apart rows that must not stand for each other.
	state string
	// alone is set for a row that is always shown.
	alone bool
}

// folds reports whether one row may stand for several. A pipe or a file gets them all.
func (a *app) folds() bool { return !a.json && isTerminal(os.Stdout) }

func crowded[T any](rows []T, pointOf func(T) point) bool {
	type seriesDay struct {
		series [2]string
		day    int
	}
	counts := map[seriesDay]int{}
	return len(rows) > screenRows && slices.ContainsFunc(rows, func(row T) bool {
		p := pointOf(row)
		key := seriesDay{p.series, human.DayNumber(p.at)}
		counts[key]++
		return counts[key] > crowdedDay
	})
}

// unfolded gives each row a group of its own.
func unfolded[T any](rows []T) [][]T { return slices.Collect(slices.Chunk(rows, 1)) }

// fold groups a crowded listing by the hour or, if that is still too long, by the day. It
// returns the name of that period, which is "" if each row has stayed alone.
func fold[T any](oldestFirst []T, pointOf func(T) point) (groups [][]T, period string) {
	if !crowded(oldestFirst, pointOf) {
		return unfolded(oldestFirst), ""
	}
	if hours := foldBy(oldestFirst, pointOf, human.HourNumber); len(hours) <= screenRows {
		return hours, "hour"
	}
	return foldBy(oldestFirst, pointOf, human.DayNumber), "day"
}

// foldBy joins the rows that follow each other in a series, within a period and a state. The
// groups are in the order of their last rows, which stand for them.
func foldBy[T any](oldestFirst []T, pointOf func(T) point, period func(time.Time) int) (groups [][]T) {
	type openGroup struct {
		index int
		last  point
	}
	open := map[[2]string]openGroup{}
	for _, row := range slices.Backward(oldestFirst) {
		p := pointOf(row)
		g, found := open[p.series]
		if !found || p.alone || g.last.alone || p.state != g.last.state || period(p.at.Local()) != period(g.last.at.Local()) {
			g, groups = openGroup{len(groups), p}, append(groups, nil)
			open[p.series] = g
		}
		groups[g.index] = append(groups[g.index], row)
	}
	for _, group := range groups {
		slices.Reverse(group)
	}
	slices.Reverse(groups)
	return groups
}

// lastOf says what a row stands for, given the size of its group and the time of the first in it.
func lastOf(count int, first time.Time) string {
	return "last of " + human.Number(count) + " since " + first.Local().Format("15:04")
}
