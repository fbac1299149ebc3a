package engine

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
)

// Cleared is the kind of record that says an admin has dealt with a backup's
// alarm. The backup itself never changes.
const Cleared store.Kind = "tidemark-alarm-cleared"

type clearance struct {
	Backup string `json:"backup"`
}

// sameIncident is how far apart two alarms may be for the second to carry on
// the first, with quiet backups between them.
const sameIncident = 7 * 24 * time.Hour

// clearedBackup returns the ID of the backup that a record clears. One that
// cannot be read clears none, so the alarm stays.
func clearedBackup(record *store.Record) string {
	var c clearance
	if json.Unmarshal(record.Data, &c) != nil {
		return ""
	}
	return c.Backup
}

func clearedIn(catalog *store.Catalog) map[string]bool {
	cleared := map[string]bool{}
	for _, record := range catalog.Records(Cleared, nil) {
		if id := clearedBackup(&record); id != "" {
			cleared[id] = true
		}
	}
	return cleared
}

// seriesOf returns the readable backups of some resources, as they were stored.
func seriesOf(catalog *store.Catalog, resources map[Resource]bool) map[Resource][]Saved {
	series := map[Resource][]Saved{}
	for _, record := range catalog.Records(store.Backup, func(r *store.Record) bool { return resources[ResourceOf(r)] }) {
		if saved, err := Decode(record); err == nil {
			series[ResourceOf(&record)] = append(series[ResourceOf(&record)], saved)
		}
	}
	return series
}

// settleAlarms brings the alarms in one resource's backups up to date: cleared
// ones are marked so, and the rest point at a backup that still exists and that is older
// than the first alarm of their incident.
func settleAlarms(series []Saved, cleared map[string]bool) {
	good, lastAlarm, lastCleared := -1, -1, -1
	for i := range series {
		b := &series[i]
		if !b.Suspicious {
			continue
		}
		if cleared[b.ID] {
			b.markCleared()
			lastAlarm, lastCleared = -1, i
			continue
		}
		if lastAlarm < 0 || lastAlarm < i-1 && b.Started.Sub(series[lastAlarm].Started) > sameIncident {
			// What was stored remembers alarms whose backups have been deleted.
			good = slices.IndexFunc(series[:i], func(s Saved) bool { return s.ID == b.LastGood })
			if !b.GoodUntil.IsZero() {
				good = startedBy(series[:i], b.GoodUntil)
			} else if good <= lastCleared {
				good = i - 1
			}
		}
		lastAlarm, b.LastGood = i, ""
		if good >= 0 {
			b.LastGood = series[good].ID
		}
	}
}

func (b *Saved) markCleared() {
	b.ClearedAlarm = b.Alarm
	b.Suspicious, b.Alarm, b.LastGood = false, "", ""
}

// settle brings the alarms in any list of backups up to date.
func settle(catalog *store.Catalog, list []Saved) {
	resources, flagged := map[Resource]bool{}, map[string]*Saved{}
	for i := range list {
		if b := &list[i]; b.Suspicious {
			resources[ResourceOf(&b.Record)], flagged[b.ID] = true, b
		}
	}
	if len(flagged) == 0 {
		return
	}
	cleared := clearedIn(catalog)
	for _, series := range seriesOf(catalog, resources) {
		settleAlarms(series, cleared)
		for _, settled := range series {
			if b := flagged[settled.ID]; b != nil {
				*b = settled
			}
		}
	}
}

// ClearAlarms records that the alarms of these backups have been dealt with, and
// marks them as cleared in the caller's slice.
func (e *Engine) ClearAlarms(ctx context.Context, backups ...Saved) error {
	var add []store.Addition
	for _, b := range backups {
		cleared, err := recordAbout(b, Cleared, clearance{b.ID})
		if err != nil {
			return err
		}
		add = append(add, cleared)
		if b.LastGood == "" && b.GoodUntil.IsZero() {
			continue
		}
		good, err := recordAbout(b, recoveryKind, b.incidentUntil(e.repo.Now()))
		if err != nil {
			return err
		}
		add = append(add, good)
	}
	if err := e.repo.Commit(ctx, add, nil); err != nil {
		return err
	}
	for i := range backups {
		backups[i].markCleared()
	}
	return nil
}

// recordAbout returns a small record that belongs to a backup's resource.
func recordAbout[T clearance | recovery | gap](b Saved, kind store.Kind, content T) (store.Addition, error) {
	data, err := json.Marshal(content)
	return store.Addition{Record: store.Record{Kind: kind, Source: b.Source, ResourceID: b.ResourceID, Resource: b.Resource, Data: data}}, err
}

// AlarmHolds returns the backups that retention has to keep, with the reason for
// each, given what List returned. A flagged backup is among them: without it
// there would be no alarm, and the next prune would take the rest.
func AlarmHolds(list []Saved) map[string]string {
	holds, previous := map[string]string{}, map[Resource]string{}
	for _, b := range list {
		resource := Resource{b.Source, b.ResourceID}
		if b.Suspicious {
			holds[b.ID] = "its alarm has not been cleared"
			for _, id := range []string{b.LastGood, previous[resource]} {
				if id != "" && holds[id] == "" {
					holds[id] = "the last backup before the alarm on " + b.ID
				}
			}
		}
		previous[resource] = b.ID
	}
	return holds
}
