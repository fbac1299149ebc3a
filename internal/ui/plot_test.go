package ui

import (
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestAPlotSumsEachNightAndLeavesOutFirstBackups(t *testing.T) {
	today := time.Date(2026, 3, 31, 0, 30, 0, 0, time.Local)
	saved := func(ago int, base string, stats backup.Stats) engine.Saved {
		return engine.Saved{Backup: backup.Backup{Started: today.AddDate(0, 0, -ago), Base: base, Stats: stats}}
	}
	c := newCatalog([]engine.Saved{
		saved(4, "too old", backup.Stats{Added: 9000}),
		saved(3, "", backup.Stats{Added: 9000}),
		saved(1, "a", backup.Stats{Deleted: 1}),
		saved(0, "b", backup.Stats{Added: 500}),
		saved(0, "c", backup.Stats{Added: 1000, Changed: 250}),
		saved(-1, "from a clock that is ahead", backup.Stats{Added: 9000}),
	})
	p := newPlot(c.resources, 4, today)
	for i, want := range []string{
		"Sat 28 Mar: 1 backup, no change", "Sun 29 Mar: no backup", "Mon 30 Mar: 1 backup, 1 deleted", "Tue 31 Mar: 2 backups, 1,500 added, 250 changed",
	} {
		if got := p.Bars[i].Summary(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if quiet, busy := p.Bars[2].Segments[0], p.Bars[3].Segments[1]; p.Top != "2k" || quiet.Height != leastBar || busy != (segment{"changed", 12.5, 12.5}) {
		t.Errorf("the top is %s, with bars %v and %v", p.Top, quiet, busy)
	}
}
