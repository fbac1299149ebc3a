package store

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// progressBytes is the least that counts as progress, so that a trickle cannot
// keep a transfer alive.
const progressBytes = 64 << 10

var errStalled = errors.New("the transfer has stalled")

// watchdog ends a context with errStalled once a transfer makes no progress for
// a while, however long it takes as a whole.
type watchdog struct {
	cancel context.CancelCauseFunc
	timer  *time.Timer
	limit  time.Duration
	bytes  atomic.Int64
}

func newWatchdog(ctx context.Context, limit time.Duration) (context.Context, *watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	return ctx, &watchdog{cancel: cancel, limit: limit, timer: time.AfterFunc(limit, func() { cancel(errStalled) })}
}

func (w *watchdog) progressed() {
	w.bytes.Store(0)
	w.timer.Reset(w.limit)
}

func (w *watchdog) moved(bytes int) {
	if w.bytes.Add(int64(bytes)) >= progressBytes {
		w.progressed()
	}
}

// stop also ends the context.
func (w *watchdog) stop() {
	w.timer.Stop()
	w.cancel(nil)
}
