package engine

import (
	"errors"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// keepRecentFor is how long the policy in the settings keeps every backup, by default. A
// loss is often noticed on the next day, after another backup has run.
const keepRecentFor = 48 * time.Hour

// Policy says which backups of each resource to keep. Its rules add up.
type Policy struct {
	Last int `toml:"keep_last"`
	// Each of these keeps one backup for each of the latest periods that have
	// any, in local time. Weeks begin on Monday.
	Hourly  int `toml:"keep_hourly"`
	Daily   int `toml:"keep_daily"`
	Weekly  int `toml:"keep_weekly"`
	Monthly int `toml:"keep_monthly"`
	Yearly  int `toml:"keep_yearly"`
	// Within counts back from now.
	Within human.KeepAge `toml:"keep_within"`
	// Deleted keeps the last backup that holds a deleted item, for this long
	// after the first backup that lacked it.
	Deleted human.KeepAge `toml:"keep_deleted"`
	// Retired is how long all backups of a leaver stay after it was retired. Zero is for good.
	Retired human.KeepAge `toml:"keep_retired"`

	keepsRecent bool
}

// Empty reports whether the policy has no rule.
func (p Policy) Empty() bool { return !p.thinsOut() && p.Retired.Duration() == 0 }

// thinsOut reports whether the policy has a rule for resources that have not left.
func (p Policy) thinsOut() bool {
	return [...]int{p.Last, p.Hourly, p.Daily, p.Weekly, p.Monthly, p.Yearly} != [6]int{} || p.Within.Duration() != 0 || p.Deleted.Duration() != 0
}

// Check refuses an empty policy, which is more likely a mistake than a wish to keep nothing.
func (p Policy) Check() error {
	if min(p.Last, p.Hourly, p.Daily, p.Weekly, p.Monthly, p.Yearly) < 0 || min(p.Within.Duration(), p.Deleted.Duration(), p.Retired.Duration()) < 0 {
		return errors.New("a number of backups to keep cannot be negative")
	}
	if p.Empty() {
		return outcome.EmptyPolicy.Errorf("the retention policy keeps nothing")
	}
	return nil
}

func isComplete(b Saved) bool { return b.Status == backup.Complete }

// ended is when a backup last looked at its source.
func (b Saved) ended() time.Time {
	if b.Finished.After(b.Started) {
		return b.Finished
	}
	return b.Started
}

// apply adds to kept the backups of one resource that the rules of age and number keep. A
// harmed backup never takes the place of a good one. Periods are those of now's time zone.
func (p Policy) apply(oldestFirst []Saved, marks incidentMarks, now time.Time, kept reasons) {
	newestFirst := slices.Clone(oldestFirst)
	slices.Reverse(newestFirst)
	kept.add(newestFirst[0].ID, "newest")
	if i := slices.IndexFunc(newestFirst, isComplete); i > 0 {
		kept.add(newestFirst[i].ID, "newest complete")
	}
	for _, b := range marks.representatives(newestFirst) {
		if b.ID != newestFirst[0].ID && !slices.Contains(kept[b.ID], "newest complete") {
			kept.add(b.ID, "newest good")
		}
	}

	good := 0
	for i, b := range newestFirst {
		if i < p.Last || good < p.Last && !marks.harmed[b.ID] {
			kept.add(b.ID, "last")
		}
		if !marks.harmed[b.ID] {
			good++
		}
		// A backup of last week may be all there is of how the resource was an hour ago.
		var current time.Time
		if i > 0 && newestFirst[i-1].Base == b.ID && !newestFirst[i-1].BaseCurrent.IsZero() {
			current = newestFirst[i-1].Started
		}
		if within := p.Within.Duration(); within > 0 && now.Sub(b.Started) <= within {
			kept.add(b.ID, "within "+p.Within.String())
		} else if within > 0 && now.Sub(current) <= within {
			kept.add(b.ID, "was current within "+p.Within.String())
		}
		if p.keepsRecent && now.Sub(b.ended()) <= keepRecentFor {
			kept.add(b.ID, "younger than two days")
		} else if p.keepsRecent && now.Sub(current) <= keepRecentFor {
			kept.add(b.ID, "was current within two days")
		}
	}
	for _, rule := range []periodRule{
		{"hourly", p.Hourly, human.HourNumber},
		{"daily", p.Daily, func(t time.Time) int { return t.Year()*1000 + t.YearDay() }},
		{"weekly", p.Weekly, func(t time.Time) int { year, week := t.ISOWeek(); return year*100 + week }},
		{"monthly", p.Monthly, func(t time.Time) int { return t.Year()*100 + int(t.Month()) }},
		{"yearly", p.Yearly, time.Time.Year},
	} {
		rule.apply(newestFirst, marks, now.Location(), kept)
	}
}

// periodRule keeps a backup for each of the latest count periods. period numbers them.
type periodRule struct {
	name   string
	count  int
	period func(time.Time) int
}

func (r periodRule) apply(newestFirst []Saved, marks incidentMarks, zone *time.Location, kept reasons) {
	var order []int
	members := map[int][]Saved{}
	for _, b := range newestFirst {
		period := r.period(b.Started.In(zone))
		if members[period] == nil {
			order = append(order, period)
		}
		members[period] = append(members[period], b)
	}
	good := 0
	for i, period := range order {
		if good == r.count {
			return
		}
		chosen := marks.representatives(members[period])
		// A period with only harmed backups is kept, but does not count against the limit.
		if !marks.harmed[chosen[0].ID] {
			good++
		} else if i >= r.count {
			continue
		}
		for _, b := range chosen {
			kept.add(b.ID, r.name)
		}
		// A later backup that raised no alarm of its own may still hold the damage.
		for _, b := range members[period] {
			if marks.lastGood[b.ID] && !marks.harmed[b.ID] && b.ID != chosen[0].ID {
				kept.add(b.ID, r.name+" (the last before an incident)")
			}
		}
	}
}
