package cli

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

var foldStart = time.Date(2026, time.January, 12, 0, 0, 0, 0, time.Local)

func pointsEvery(step time.Duration, count int, series ...string) (rows []point) {
	for i := range count {
		for _, name := range series {
			rows = append(rows, point{series: [2]string{name}, at: foldStart.Add(time.Duration(i) * step)})
		}
	}
	return rows
}

func itself(p point) point { return p }

func TestACrowdedListingIsFoldedAndLosesNoRow(t *testing.T) {
	const cycle = 5 * time.Minute
	marked := pointsEvery(cycle, 3*288, "a")
	marked[400].alone, marked[700].state, marked[701].state = true, "partial", "partial"
	for name, c := range map[string]struct {
		rows []point
		want string
	}{
		"years of nights":            {pointsEvery(24*time.Hour, 700, "a", "b"), "1400 "},
		"a screenful":                {pointsEvery(cycle, 60, "a"), "60 "},
		"a day":                      {pointsEvery(cycle, 288, "a"), "24 hour"},
		"a week of two resources":    {pointsEvery(cycle, 7*288, "a", "b"), "14 day"},
		"rows that differ stand out": {marked, "7 day"},
	} {
		groups, period := fold(c.rows, itself)
		if got := fmt.Sprint(len(groups), " ", period); got != c.want || len(slices.Concat(groups...)) != len(c.rows) {
			t.Errorf("%s: got %q with %d rows, want %q with %d", name, got, len(slices.Concat(groups...)), c.want, len(c.rows))
		}
		if !slices.IsSortedFunc(groups, func(x, y []point) int { return x[len(x)-1].at.Compare(y[len(y)-1].at) }) {
			t.Errorf("%s: the rows are not oldest first", name)
		}
	}
}

func TestAPeriodNarrowsEachSeries(t *testing.T) {
	rows := pointsEvery(5*time.Minute, 288, "a", "b")
	for _, c := range []struct {
		flags periodFlags
		want  string
	}{
		{periodFlags{}, "576 00:00 23:55"},
		{periodFlags{at: "2026-01-12 14:34"}, "20 14:10 14:55"},
		{periodFlags{at: "2026-01-11"}, "10 00:00 00:20"},
		{periodFlags{at: "2026-01-13"}, "10 23:35 23:55"},
		{periodFlags{since: "2026-01-12 14:00", until: "2026-01-12 14:35"}, "16 14:00 14:35"},
		{periodFlags{since: "2026-01-12 23:00", until: "2026-01-12"}, "24 23:00 23:55"},
	} {
		p, err := c.flags.parse()
		if err != nil {
			t.Fatal(err)
		}
		left := narrow(p, rows, itself)
		if got := fmt.Sprint(len(left), left[0].at.Format(" 15:04"), left[len(left)-1].at.Format(" 15:04")); got != c.want {
			t.Errorf("%+v: got %s, want %s", c.flags, got, c.want)
		}
	}
	for _, flags := range []periodFlags{{at: "noonish"}, {since: "x", until: "3d"}, {at: "3d", since: "4d"}, {since: "3d", until: "4d"}} {
		if _, err := flags.parse(); err == nil {
			t.Errorf("%+v was accepted", flags)
		}
	}
}
