package graph

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/meter"
)

// Background work may spend burstShare of a day's units at once. From then on, it keeps all
// work together at steadyShare. Their sum leaves some of every 24 hours' units unspent, since
// Microsoft refuses all requests for the rest of the day once they are gone.
const (
	burstShare  = 0.15
	steadyShare = 0.8
)

// dayBucket is a leaky bucket of the units that have been spent.
type dayBucket struct {
	mu      sync.Mutex
	level   float64
	drained time.Time
}

// take adds units and returns zero or, for background work that finds the bucket full, how long to wait.
func (b *dayBucket) take(now time.Time, units, daily int, background bool) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	perSecond := steadyShare * float64(daily) / (24 * time.Hour).Seconds()
	b.level, b.drained = max(0, b.level-perSecond*max(0, now.Sub(b.drained).Seconds())), later(now, b.drained)
	if over := b.level - burstShare*float64(daily); over > 0 && background {
		return max(seconds(over/perSecond), slack)
	}
	b.level += float64(units)
	return 0
}

// charge counts a request of a job that has a meter.
func (c *Client) charge(ctx context.Context, units int) error {
	m := meter.Of(ctx)
	if m == nil || units == 0 {
		return nil
	}
	for {
		wait := c.day.take(time.Now(), units, c.DailyLimit(), m.Background)
		if wait == 0 {
			m.Units.Add(int64(units))
			return nil
		}
		if err := Sleep(ctx, wait); err != nil {
			return err
		}
	}
}

// DailyLimit is this process's share of the units for a day: by the budget, or else by what
// Microsoft publishes for a tenant with as many users as were last listed.
func (c *Client) DailyLimit() int {
	users := int(c.users.Load())
	return 1000 * cmp.Or(c.cfg.processBudget(users), publishedLimit(users))
}

// GaveUp reports whether every further call will fail.
func (c *Client) GaveUp() bool { return c.health.err() != nil }
