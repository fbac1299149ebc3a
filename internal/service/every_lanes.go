package service

import (
	"context"
	"sync"
	"time"
)

// pollsPerResource is how many polls run side by side in place of one backup. Most only wait
// for an answer.
const pollsPerResource = 4

// lanes keep work of one kind from holding up another. They are shared by all cycles.
type lanes struct {
	// long has first backups and full listings, scans the polls of local paths, and quick all others.
	quick, scans, long *lane

	// starters are the goroutines that start the present cycle's tasks, until cancel is called.
	starters *sync.WaitGroup
	cancel   func()
}

func newLanes(resources int, every time.Duration) lanes {
	lane := func(width int) *lane {
		return &lane{slots: make(chan struct{}, width), aside: make(chan struct{}, resources), patience: every / 10}
	}
	return lanes{quick: lane(pollsPerResource * resources), scans: lane(resources), long: lane(resources), starters: new(sync.WaitGroup)}
}

func (l *lanes) of(t *task) *lane {
	switch {
	case t.first:
		return l.long
	case t.w.Scans:
		return l.scans
	}
	return l.quick
}

// start returns the context within which a cycle may start tasks.
func (l *lanes) start(ctx context.Context) (starting context.Context) {
	starting, l.cancel = context.WithCancel(ctx)
	return starting
}

// stop returns once each task of the last cycle has begun or has been handed back.
func (l *lanes) stop() {
	if l.cancel != nil {
		l.cancel()
		l.starters.Wait()
	}
}

// lane bounds the tasks that run side by side, and so their memory. One that outlasts patience
// steps aside if there is room, and leaves its slot to the next.
type lane struct {
	slots, aside chan struct{}
	patience     time.Duration
}

// enter takes a slot, unless ctx ends first.
func (l *lane) enter(ctx context.Context) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case l.slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (l *lane) tryEnter() bool {
	select {
	case l.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (l *lane) leave() { <-l.slots }

// work runs a task that has a slot, and gives the slot back.
func (l *lane) work(task func()) {
	ended := make(chan struct{})
	stepAside := time.AfterFunc(l.patience, func() {
		select {
		case l.aside <- struct{}{}:
			l.leave()
			<-ended
			<-l.aside
		case <-ended:
			l.leave()
		}
	})
	task()
	close(ended)
	if stepAside.Stop() {
		l.leave()
	}
}
