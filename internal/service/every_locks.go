package service

import (
	"context"
	"time"

	"github.com/tidemark-backup/tidemark/internal/service/notify"
)

const (
	// locksLateAfter is later than a usual upkeep extends them, and well before store.MinLock.
	locksLateAfter = upkeepEvery + 6*time.Hour
	lookAtLocks    = time.Hour
)

// lockWatch extends object locks in place of an upkeep that is held up: by a first copy that
// takes days, by the first backups, or by a changed passphrase. No next night's run would.
type lockWatch struct {
	looked time.Time
	// result is set while an extension is under way.
	result chan error
}

// extendLateLocks costs one small read an hour in a repository with locks, and none in others.
func (d *Daemon) extendLateLocks(ctx context.Context, r *run) {
	w := &d.locks
	select {
	case err := <-w.result:
		w.result = nil
		d.noteLocks(err)
	default:
	}
	if w.result != nil || r.Shard.Index != 0 || time.Since(w.looked) < lookAtLocks {
		return
	}
	w.looked = time.Now()
	locks, err := r.engine.Repo().Locks(ctx)
	if err != nil {
		// The cycles report a storage that fails.
		return
	}
	if locks.Mode == "" || time.Since(locks.Extended).Abs() < locksLateAfter {
		d.noteLocks(nil)
		return
	}
	// There is a request for each object, which may take longer than a cycle.
	own, result := d.newRun(), make(chan error, 1)
	own.outlivePassphrase, w.result = true, result
	d.work.Go(func() {
		err := own.openToWrite(ctx)
		if err == nil {
			_, err = own.engine.ExtendLocks(ctx)
		}
		own.hangUp(context.WithoutCancel(ctx))
		if ctx.Err() == nil {
			result <- err
		}
	})
}

func (d *Daemon) noteLocks(err error) {
	var faults []notify.Fault
	if err != nil {
		faults = append(faults, notify.Fault{Text: d.events.Explain(err), Certain: true})
	}
	d.setFaults("locks ", faults...)
}
