package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// The names of the backups that a rollback, and a restore of what was deleted, take first.
const (
	BeforeRollback = "before rollback"
	BeforeRestore  = "before restore"
)

// PrecedesRepair reports whether a backup was taken to put damage right, and so holds it.
func (b Saved) PrecedesRepair() bool { return b.Name == BeforeRollback || b.Name == BeforeRestore }

// recoveryKind is the kind of record that tells retention of a cleared alarm or a
// rollback. It outlasts the suspicious backup, which is soon pruned.
const recoveryKind store.Kind = "tidemark-recovery"

type recovery struct {
	// Good is the ID of the last backup before the trouble.
	Good string `json:"good"`
	// The backups that started after From, up to Until, have been rolled back, or hold harm
	// that was spread over them.
	From  time.Time `json:"from,omitzero"`
	Until time.Time `json:"until,omitzero"`
	// Rollback is how far a rollback to Good had got. A cleared alarm's record has none.
	Rollback rollbackStage `json:"rollback,omitempty"`
}

type rollbackStage string

const (
	rollbackBegun    rollbackStage = "begun"
	rollbackFinished rollbackStage = "finished"
)

func (r recovery) undid(started time.Time) bool {
	return started.After(r.From) && !started.After(r.Until)
}

// incidentUntil describes the incident of a flagged backup whose alarm is open until a time.
// Harm that was spread over several backups may go on after the alarm without another one.
func (b Saved) incidentUntil(end time.Time) recovery {
	if b.GoodUntil.IsZero() {
		return recovery{Good: b.LastGood}
	}
	if latest := b.Started.Add(sameIncident); end.After(latest) {
		end = latest
	}
	return recovery{Good: b.LastGood, From: b.GoodUntil, Until: end}
}

// NoteRollback tells retention that a resource is about to return to goal from
// the state in before. If the whole of it does, the backups since goal count as
// harmed, whether they raised an alarm or not.
func (e *Engine) NoteRollback(ctx context.Context, goal Saved, before backup.Backup, whole bool) error {
	r := recovery{Good: goal.ID, Rollback: rollbackBegun}
	if whole {
		r.From, r.Until = goal.Started, before.Started
	}
	if err := e.noteRecovery(ctx, goal, r); err != nil {
		return fmt.Errorf("nothing was changed, because the rollback could not be recorded: %w", err)
	}
	return nil
}

// NoteRolledBack records that the whole of a resource has returned to goal.
func (e *Engine) NoteRolledBack(ctx context.Context, goal Saved) error {
	return e.noteRecovery(ctx, goal, recovery{Good: goal.ID, Rollback: rollbackFinished})
}

func (e *Engine) noteRecovery(ctx context.Context, goal Saved, r recovery) error {
	record, err := recordAbout(goal, recoveryKind, r)
	if err != nil {
		return err
	}
	return e.repo.Commit(ctx, []store.Addition{record}, nil)
}

// PastRollback is the record of a rollback's beginning, or of its end.
type PastRollback struct {
	// Goal is the ID of the backup that it went back to.
	Goal string
	Time time.Time
	// Finished says that it took in the whole resource, and left nothing undone.
	Finished bool
}

// PastRollbacks returns the records of each resource's rollbacks, oldest first.
func (e *Engine) PastRollbacks(ctx context.Context) (map[Resource][]PastRollback, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	past := map[Resource][]PastRollback{}
	for resource, oldestFirst := range readRecoveries(catalog) {
		for _, r := range oldestFirst {
			if r.Rollback != "" {
				past[resource] = append(past[resource], PastRollback{Goal: r.Good, Time: r.record.Time, Finished: r.Rollback == rollbackFinished})
			}
		}
	}
	return past, nil
}

type storedRecovery struct {
	recovery
	record store.Record
}

// readRecoveries leaves out a record that it cannot read, so no prune removes that one.
func readRecoveries(catalog *store.Catalog) map[Resource][]storedRecovery {
	all := map[Resource][]storedRecovery{}
	for _, record := range catalog.Records(recoveryKind, nil) {
		var r recovery
		if err := json.Unmarshal(record.Data, &r); err == nil {
			all[ResourceOf(&record)] = append(all[ResourceOf(&record)], storedRecovery{r, record})
		}
	}
	return all
}

// outdatedRecoveries returns the records that concern no backup any more, not even one
// that can be undeleted.
func outdatedRecoveries(catalog *store.Catalog, all map[Resource][]storedRecovery, now time.Time) (outdated []store.Record) {
	if len(all) == 0 {
		return nil
	}
	backups := catalog.Records(store.Backup, func(r *store.Record) bool { return all[ResourceOf(r)] != nil })
	for _, d := range catalog.DeletedBackups(now) {
		if all[Resource{d.Source, d.ResourceID}] != nil {
			backups = append(backups, store.Record{ID: d.ID, Source: d.Source, ResourceID: d.ResourceID, Time: d.Started})
		}
	}
	inUse := map[string]bool{}
	for _, b := range backups {
		for _, r := range all[ResourceOf(&b)] {
			inUse[r.record.ID] = inUse[r.record.ID] || b.ID == r.Good || r.undid(b.Time)
		}
	}
	for _, recoveries := range all {
		for _, r := range recoveries {
			if !inUse[r.record.ID] {
				outdated = append(outdated, r.record)
			}
		}
	}
	return outdated
}

// incidentMarks says, by ID, which backups of a resource an attack or an accident concerns.
type incidentMarks struct {
	// harmed are those that raised an alarm, cleared or not, those that a rollback or a
	// restore took, those that a rollback undid, and those over which an alarm's harm was spread.
	harmed map[string]bool
	// lastGood are those that an alarm led back to, or that a rollback returned to.
	lastGood map[string]bool
}

func markIncidents(oldestFirst []Saved, recoveries []storedRecovery) incidentMarks {
	marks := incidentMarks{harmed: map[string]bool{}, lastGood: map[string]bool{}}
	for _, b := range oldestFirst {
		if b.Suspicious && !b.GoodUntil.IsZero() {
			recoveries = append(slices.Clip(recoveries), storedRecovery{recovery: b.incidentUntil(b.Started.Add(sameIncident))})
		}
	}
	for _, r := range recoveries {
		marks.lastGood[r.Good] = true
	}
	for _, b := range oldestFirst {
		flagged := b.Suspicious || b.ClearedAlarm != ""
		undone := slices.ContainsFunc(recoveries, func(r storedRecovery) bool { return r.undid(b.Started) })
		marks.harmed[b.ID] = flagged || undone || b.PrecedesRepair()
		if !flagged {
			continue
		}
		// The first release left no record of the last good backup when it cleared an alarm.
		if stored, err := Decode(b.Record); err == nil {
			marks.lastGood[stored.LastGood] = true
		}
	}
	return marks
}

// representatives chooses what to keep of some backups: the newest complete one that is
// not harmed. If there is none, it returns the newest unharmed one and then the newest
// complete one, since each may hold what the other lacks.
func (marks incidentMarks) representatives(newestFirst []Saved) (chosen []Saved) {
	good := func(b Saved) bool { return !marks.harmed[b.ID] }
	if i := slices.IndexFunc(newestFirst, func(b Saved) bool { return good(b) && isComplete(b) }); i >= 0 {
		return newestFirst[i : i+1]
	}
	for _, suits := range []func(Saved) bool{good, isComplete} {
		if i := slices.IndexFunc(newestFirst, suits); i >= 0 {
			chosen = append(chosen, newestFirst[i])
		}
	}
	if chosen == nil {
		return newestFirst[:1]
	}
	return chosen
}
