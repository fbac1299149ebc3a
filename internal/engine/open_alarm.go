package engine

import (
	"context"
	"maps"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// OpenAlarm is an alarm that nobody has cleared. It affects the backup that raised
// it and every later one of that resource, since those carry the damage along
// without looking suspicious themselves.
type OpenAlarm struct {
	// Backup raised it, and started at Started.
	Backup  string    `json:"backup"`
	Started time.Time `json:"started"`
	Reason  string    `json:"reason"`
	// LastGood is the last backup before the trouble began, or "" if none is left.
	LastGood string `json:"lastGood,omitempty"`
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
	return affected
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
