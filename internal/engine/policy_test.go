package engine

import (
	"maps"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// everyFiveMinutes returns complete backups whose IDs are their local times.
func everyFiveMinutes(first time.Time, count int) (oldestFirst []Saved) {
	for i := range count {
		at := first.Add(time.Duration(i) * 5 * time.Minute)
		oldestFirst = append(oldestFirst, Saved{Backup: backup.Backup{ID: at.Format("15:04-07"), Started: at.UTC(), Status: backup.Complete}})
	}
	return oldestFirst
}

func TestAnHourIsOneOfTheLocalClock(t *testing.T) {
	for name, c := range map[string]struct {
		zone, first string
		harmed      []string
		want        []string
	}{
		"an ordinary morning":             {"Europe/Berlin", "2021-03-01 08:00", nil, []string{"09:55+01", "10:55+01", "11:15+01"}},
		"the repeated hour counts twice":  {"Europe/Berlin", "2021-10-31 01:00", nil, []string{"02:55+01", "02:55+02", "03:15+01"}},
		"the skipped hour does not count": {"Europe/Berlin", "2021-03-28 00:00", nil, []string{"01:55+01", "03:55+02", "04:15+02"}},
		"half an hour from UTC":           {"Asia/Kolkata", "2021-03-01 08:00", nil, []string{"09:55+05", "10:55+05", "11:15+05"}},
		"three quarters from UTC":         {"Asia/Kathmandu", "2021-03-01 08:00", nil, []string{"09:55+05", "10:55+05", "11:15+05"}},
		"half an hour is repeated":        {"Australia/Lord_Howe", "2021-04-04 00:00", nil, []string{"01:55+10", "01:55+11", "02:45+10"}},
		"an attack pushes no good hour out": {"UTC", "2021-03-01 08:00", []string{"10:55+00", "11:00+00", "11:05+00", "11:10+00", "11:15+00"},
			[]string{"08:55+00", "09:55+00", "10:50+00", "11:15+00"}},
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		first, err := time.ParseInLocation("2006-01-02 15:04", c.first, zone)
		if err != nil {
			t.Fatal(err)
		}
		marks, kept := incidentMarks{harmed: map[string]bool{}}, reasons{}
		for _, id := range c.harmed {
			marks.harmed[id] = true
		}
		Policy{Hourly: 3}.apply(everyFiveMinutes(first, 40), marks, first.Add(4*time.Hour), kept)
		if got := slices.Sorted(maps.Keys(kept)); !slices.Equal(got, c.want) || !slices.Contains(kept[got[0]], "hourly") {
			t.Errorf("%s: kept %v, want %v", name, kept, c.want)
		}
	}
	if (Policy{Hourly: 1}).Check() != nil || (Policy{Hourly: -1, Daily: 1}).Check() == nil {
		t.Error("keep_hourly is not checked as the other numbers are")
	}
}

func TestABackupIsAsYoungAsTheLastMomentAtWhichItWasCurrent(t *testing.T) {
	changed := time.Date(2021, time.March, 8, 9, 0, 0, 0, time.UTC)
	for _, policy := range []Policy{{Last: 1, keepsRecent: true}, {Within: human.KeepFor(48 * time.Hour)}} {
		for name, c := range map[string]struct {
			current time.Time
			later   time.Duration
			kept    bool
		}{
			"an hour after the change":    {changed.Add(-5 * time.Minute), time.Hour, true},
			"just under two days after":   {changed.Add(-5 * time.Minute), 48 * time.Hour, true},
			"over two days after":         {changed.Add(-5 * time.Minute), 49 * time.Hour, false},
			"nobody looked for that week": {time.Time{}, time.Hour, false},
		} {
			kept := reasons{}
			policy.apply([]Saved{
				{Backup: backup.Backup{ID: "quiet", Started: changed.AddDate(0, 0, -7), Status: backup.Complete}},
				{Backup: backup.Backup{ID: "next", Base: "quiet", BaseCurrent: c.current, Started: changed, Status: backup.Complete}},
			}, incidentMarks{}, changed.Add(c.later), kept)
			if (kept["quiet"] != nil) != c.kept {
				t.Errorf("%s: %+v keeps %v", name, policy, kept)
			}
		}
	}
}
