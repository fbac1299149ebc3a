package service

import (
	"sync"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/drill"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// serialEvents keeps the promise that events come one at a time, for Services that work side by side.
type serialEvents struct {
	Events
	mu sync.Mutex
}

func inTurn[T any](e *serialEvents, tell func(T), what T) {
	e.mu.Lock()
	defer e.mu.Unlock()
	tell(what)
}

// Began shows no progress, since several tasks are under way and none has the terminal to itself.
func (*serialEvents) Began(Task, int) (*engine.Progress, func()) {
	return new(engine.Progress), func() {}
}

func (e *serialEvents) BackupEnded(b backup.Backup)         { inTurn(e, e.Events.BackupEnded, b) }
func (e *serialEvents) Missed(b backup.Backup)              { inTurn(e, e.Events.Missed, b) }
func (e *serialEvents) Retired(resource status.Dropped)     { inTurn(e, e.Events.Retired, resource) }
func (e *serialEvents) Verified(result engine.Verification) { inTurn(e, e.Events.Verified, result) }
func (e *serialEvents) Drilled(result drill.Result)         { inTurn(e, e.Events.Drilled, result) }
func (e *serialEvents) Pruned(plan *Pruning)                { inTurn(e, e.Events.Pruned, plan) }
func (e *serialEvents) Maintained(report store.Maintenance) { inTurn(e, e.Events.Maintained, report) }
func (e *serialEvents) Copied(result status.Copied)         { inTurn(e, e.Events.Copied, result) }
func (e *serialEvents) Warned(text string)                  { inTurn(e, e.Events.Warned, text) }
func (e *serialEvents) Failed(err error)                    { inTurn(e, e.Events.Failed, err) }
