package store

import (
	"encoding/json"
	"slices"
	"time"
)

// CopyAlarm says that more has left the original than retention explains. While it is open,
// the copy lets no delay run out.
type CopyAlarm struct {
	Since time.Time `json:"since"`
	// Deleted of the Of backups that the original had are gone, with or without a deletion.
	Deleted int `json:"deleted"`
	Of      int `json:"of"`
}

// Retention removes about as many backups as are added, and leaves each resource that is
// still backed up some. Fewer than minAlarm backups say too little.
const (
	minAlarm = 3
	// One in wipedShare of the resources has to lose all its backups for an alarm.
	wipedShare = 4
	// A resource without a backup for this long may have been retired.
	activeFor = 7 * 24 * time.Hour
)

// judge raises, carries on or ends the alarm, given the backups that the new state lists.
func (k *keeping) judge(state *copyState, listed []Record) {
	state.Alarm, state.AlarmGeneration, state.Accepted = nil, 0, k.options.Accept || k.options.Now
	if state.Accepted {
		return
	}
	present, before := versionsOf(listed), k.listed()
	since, generation, unanswered := state.Time, state.generation(), false
	if open := k.history.openAlarm(); open != nil {
		since, generation = open.Alarm.Since, open.AlarmGeneration
		raisedBy := k.history.goneIn(generation, generation)
		unanswered = len(raisedBy) == 0 || len(without(raisedBy, present)) > 0
		// What has gone while the alarm was open has not been judged yet.
		before = append(before, recordsOf(without(k.history.goneIn(generation, k.history.generation), versionsOf(before)))...)
	}
	gone := slices.DeleteFunc(slices.Clone(before), func(record Record) bool { return present[versionOf(record)] })
	left, most := withoutGutted(listed, gone), k.history.mostBackups()
	counted := len(left) - surplusIn(left)
	unusual := len(left) == 0 || halved(most, counted) || historyCut(before, left, gone)
	if unanswered || len(gone) > 0 && unusual {
		state.Alarm = &CopyAlarm{Since: since, Deleted: max(len(gone), most-counted), Of: max(most, len(before))}
		state.AlarmGeneration = generation
	}
}

// openAlarm returns a state whose alarm no later one has ended, or nil.
func (h *copyHistory) openAlarm() *copyState {
	for _, tip := range h.tips() {
		if tip.Alarm != nil {
			return tip
		}
	}
	return nil
}

// goneIn returns the backups that the states of some generations were the first to miss.
func (h *copyHistory) goneIn(first, last int) (gone []keptRecord) {
	for _, s := range h.states {
		if s.generation() < first || s.generation() > last {
			continue
		}
		gone = append(gone, s.Deleted...)
		for _, lost := range s.Lost {
			if lost.Since.Equal(s.Time) {
				gone = append(gone, lost)
			}
		}
	}
	return gone
}

// mostBackups looks at all states within the delay, so that deleting a few each night is seen
// too. What came before a person's word does not count.
func (h *copyHistory) mostBackups() (most int) {
	for _, s := range slices.Backward(h.states) {
		most = max(most, s.Backups-s.Surplus)
		if s.Accepted {
			break
		}
	}
	return most
}

// surplusIn counts the backups of a continuous run but for one of each resource and day. Their
// number follows how busy people are, so retention may remove most of them after a weekend.
func surplusIn(records []Record) (surplus int) {
	continuous := slices.DeleteFunc(slices.Clone(records), func(record Record) bool {
		var model struct {
			BaseCurrent time.Time `json:"baseCurrent"`
		}
		return json.Unmarshal(record.Data, &model) != nil || model.BaseCurrent.IsZero()
	})
	for _, s := range spreadsOf(continuous) {
		surplus += s.backups - len(s.days)
	}
	return surplus
}

// withoutGutted leaves out the backups that an erasure has left less than half of their items.
func withoutGutted(listed, gone []Record) []Record {
	items := func(record Record) int { return int(Deletion{Backup: record}.totals().Items) }
	had := map[string]int{}
	for _, old := range gone {
		had[old.ID] = max(had[old.ID], items(old))
	}
	return slices.DeleteFunc(slices.Clone(listed), func(record Record) bool {
		return had[record.ID] > 0 && halved(had[record.ID], items(record))
	})
}

func halved(before, now int) bool { return before-now >= minAlarm && 2*now < before }

// fewerThanHalf takes the place of halved where all that there were before are gone.
func fewerThanHalf(before, now int) bool { return before >= minAlarm && 2*now < before }

// backupSpread is what some backups have of one resource.
type backupSpread struct {
	backups int
	// days has each day with a backup, counted from 1970.
	days   map[int64]bool
	newest time.Time
}

func spreadsOf(records []Record) map[string]backupSpread {
	spreads := map[string]backupSpread{}
	for _, record := range records {
		key := resourceKey(record.Source, record.ResourceID)
		s := spreads[key]
		if s.days == nil {
			s.days = map[int64]bool{}
		}
		s.backups++
		s.days[record.Time.Unix()/(24*60*60)] = true
		if record.Time.After(s.newest) {
			s.newest = record.Time
		}
		spreads[key] = s
	}
	return spreads
}

// historyCut reports whether the resources have lost most of their days with a backup, or many
// that are still backed up have lost every backup. An intruder can keep up the number of
// backups with new ones, but those are all of one day, or of other resources.
func historyCut(before, now, gone []Record) bool {
	had, has, lacks := spreadsOf(before), spreadsOf(now), spreadsOf(gone)
	var newest time.Time
	for _, s := range had {
		if s.newest.After(newest) {
			newest = s.newest
		}
	}
	var daysBefore, daysLeft, active, wiped int
	for key, was := range had {
		is := has[key]
		daysBefore, daysLeft = daysBefore+len(was.days), daysLeft+min(len(was.days), len(is.days))
		if newest.Sub(was.newest) > activeFor {
			continue
		}
		active++
		// New backups make up for the old ones only if there are half as many, on half as many days.
		if lacks[key].backups == was.backups && (fewerThanHalf(was.backups, is.backups) || fewerThanHalf(len(was.days), len(is.days))) {
			wiped++
		}
	}
	return halved(daysBefore, daysLeft) || wiped > 0 && wiped*wipedShare >= active
}
