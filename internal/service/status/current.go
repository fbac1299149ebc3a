package status

import (
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// AsOf is the last time at which the resource is known to have been as the backup has it.
func (b *Brief) AsOf() time.Time {
	if b.CurrentAt.After(b.Started) {
		return b.CurrentAt
	}
	return b.Started
}

// confirm takes the time of a poll that found the resource unchanged since this backup.
func (b *Brief) confirm(at, now time.Time) {
	if b.Status == backup.Complete && at.After(b.AsOf()) {
		b.CurrentAt, b.AgeSeconds = at, int64(now.Sub(at)/time.Second)
	}
}

// Advanced returns a copy of the report with later outcomes, which saves reading all backups again.
// It returns nil unless each is a complete one, without an alarm, of a resource that is protected.
func (r *Report) Advanced(outcomes []backup.Backup, now time.Time) *Report {
	next, places := *r, make(map[engine.Resource]int, len(r.Resources))
	next.Time, next.Resources = now, slices.Clone(r.Resources)
	for i, resource := range next.Resources {
		places[jobKey(resource.Job())] = i
	}
	for _, b := range outcomes {
		i, known := places[jobKey(JobOf(b))]
		if !known || next.Resources[i].State != Protected || b.Status != backup.Complete || b.Suspicious {
			return nil
		}
		resource := &next.Resources[i]
		if resource.Last.ID != b.ID {
			resource.add(b, now)
			continue
		}
		last := *resource.Last
		last.confirm(b.Started, now)
		resource.Last, resource.LastComplete = &last, &last
	}
	return &next
}
