package graph

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// slack is how much delay later requests may catch up on, so that timers which fire late
	// do not lower the rate.
	slack = 100 * time.Millisecond
	// maxQuotaWindow bounds the wait that a RateLimit header alone can cause.
	maxQuotaWindow = 5 * time.Minute
)

// pacer is the lane that all requests for a tenant's drives share, or all for its directory.
// It holds nothing back until there is a budget or Microsoft pushes back.
type pacer struct {
	// turn is held by the request at the head of the queue, the only one that sleeps.
	turn   chan struct{}
	waited atomic.Int64
	budget float64 // units a second

	mu       sync.Mutex
	paused   pauseState
	next     time.Time
	inFlight int
	learned  learnedRate
	// beforePause is what had been learned when the latest series of pauses began.
	beforePause learnedRate
	// refusal is returned to every request until refusedUntil.
	refusal      error
	refusedUntil time.Time
	// quota spreads what the RateLimit headers say is left over the time until it is refilled.
	quota struct {
		left       float64
		next, ends time.Time
	}
}

func newPacer(unitsPerMinute int) *pacer {
	return &pacer{turn: make(chan struct{}, 1), budget: float64(unitsPerMinute) / 60}
}

func (p *pacer) enter(ctx context.Context, units int) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		now := time.Now()
		if err := p.refused(now); err != nil {
			return err
		}
		wait := p.admit(now, units)
		if wait <= 0 {
			return nil
		}
		// Sleeping at most a second at a time keeps the waiting time current for a progress display.
		err := Sleep(ctx, min(wait, time.Second))
		p.waited.Add(int64(time.Since(now)))
		if err != nil {
			return err
		}
	}
}

// admit counts a request against the limits and returns zero, or returns how long it has to wait.
func (p *pacer) admit(now time.Time, units int) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if wait := p.paused.until.Sub(now); wait > 0 || units == 0 {
		return wait
	}
	if wait := p.next.Sub(now); wait > 0 {
		return wait
	}
	cost := float64(units)
	if window := p.quota.ends.Sub(now); window > 0 {
		if p.quota.left < cost {
			return window
		}
		if wait := p.quota.next.Sub(now); wait > 0 {
			return wait
		}
		p.quota.next = now.Add(time.Duration(float64(window) * cost / p.quota.left))
		p.quota.left -= cost
	}
	rate := p.learned.rate()
	if rate == 0 || p.budget > 0 && p.budget < rate {
		rate = p.budget
	}
	if rate > 0 {
		p.next = later(p.next, now.Add(-slack)).Add(seconds(cost / rate))
	}
	p.inFlight += units
	return 0
}

func (p *pacer) answered(units int, resp *http.Response) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inFlight -= units
	if !admitted(resp) {
		return
	}
	p.paused.accepted(now)
	p.learned.accepted(now, units)
	if remaining, reset, ok := rateLimit(resp.Header); ok {
		left := remaining - float64(p.inFlight)
		// Replies can arrive out of order, so within one window the lowest figure counts.
		if ends := now.Add(min(reset, maxQuotaWindow)); now.Before(p.quota.ends) && ends.Sub(p.quota.ends) < time.Second {
			p.quota.left = min(p.quota.left, left)
		} else {
			p.quota.left, p.quota.ends = left, ends
		}
	}
}

func (p *pacer) pause(length func(streak int) time.Duration) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	// Requests that were under way when a pause began say nothing new about the rate.
	d, fresh := length(p.paused.streak), !now.Before(p.paused.until)
	if p.paused.streak == 0 {
		p.beforePause = p.learned
	}
	if p.paused.extend(now, d) > 0 && fresh && d >= minPause {
		// Pauses with nothing accepted between them count as one.
		p.learned = p.beforePause
		p.learned.refused(now.Add(d))
	}
}

func (p *pacer) refuseFor(d time.Duration, refusal error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusal, p.refusedUntil = refusal, time.Now().Add(d)
}

func (p *pacer) refused(now time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Before(p.refusedUntil) {
		return p.refusal
	}
	return nil
}

func (p *pacer) leave() {}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (p *pacer) setBudget(unitsPerMinute int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.budget = float64(unitsPerMinute) / 60
}
