package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// OpenAlarm is an alarm that nobody has cleared. It affects the backup that raised
// it and every later one of that resource, since those carry the damage along
// without looking suspicious themselves. If its harm was spread over several backups, it also
// affects the earlier ones of those.
type OpenAlarm struct {
	// Backup raised it, and started at Started.
	Backup  string    `json:"backup"`
	Started time.Time `json:"started"`
	Reason  string    `json:"reason"`
	// LastGood is the last backup before the trouble began, or "" if none is left.
	LastGood string `json:"lastGood,omitempty"`
	// RaisedLater says that the affected backup is older than the one that raised it.
	RaisedLater bool `json:"raisedLater,omitempty"`
}

// OpenAlarmsIn returns the alarm that affects each backup, by the backup's ID, given
// all that List returned for their resources. Of several alarms, it is the latest.
func OpenAlarmsIn(oldestFirst []Saved) map[string]*OpenAlarm {
	affected, latest := map[string]*OpenAlarm{}, map[Resource]*OpenAlarm{}
	for _, b := range oldestFirst {
		resource := Resource{b.Source, b.ResourceID}
		if b.Suspicious {
			latest[resource] = &OpenAlarm{Backup: b.ID, Started: b.Started, Reason: b.Alarm, LastGood: b.LastGood}
		}
		if alarm := latest[resource]; alarm != nil {
			affected[b.ID] = alarm
		}
	}
	for id, flagged := range LeadingToAlarms(oldestFirst) {
		if flagged.Suspicious && affected[id] == nil {
			alarm := *affected[flagged.ID]
			alarm.RaisedLater = true
			affected[id] = &alarm
		}
	}
	return affected
}

// LeadingToAlarms returns, by ID, the backups that hold a part of the harm for which a later
// one raised an alarm, cleared or not, each with that later one.
func LeadingToAlarms(oldestFirst []Saved) map[string]*Saved {
	leading, next := map[string]*Saved{}, map[Resource]*Saved{}
	for i := range slices.Backward(oldestFirst) {
		b := &oldestFirst[i]
		resource := Resource{b.Source, b.ResourceID}
		if !b.GoodUntil.IsZero() {
			next[resource] = b
		} else if flagged := next[resource]; flagged != nil && b.Started.After(flagged.GoodUntil) {
			leading[b.ID] = flagged
		}
	}
	return leading
}

// OpenAlarms is OpenAlarmsIn for all backups of the resources that some records are about.
func (e *Engine) OpenAlarms(ctx context.Context, records ...store.Record) (map[string]*OpenAlarm, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	resources := map[Resource]bool{}
	for _, record := range records {
		resources[ResourceOf(&record)] = true
	}
	affected, cleared := map[string]*OpenAlarm{}, clearedIn(catalog)
	for _, series := range seriesOf(catalog, resources) {
		settleAlarms(series, cleared)
		maps.Copy(affected, OpenAlarmsIn(series))
	}
	return affected, nil
}

// OpenAlarmOn returns the alarm that affects one backup, or nil.
func (e *Engine) OpenAlarmOn(ctx context.Context, saved Saved) (*OpenAlarm, error) {
	affected, err := e.OpenAlarms(ctx, saved.Record)
	return affected[saved.ID], err
}
