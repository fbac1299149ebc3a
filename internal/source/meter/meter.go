// Package meter lets the caller of a source learn what one job has cost, and say that it can wait.
package meter

import (
	"context"
	"sync/atomic"
)

// Meter belongs to one job.
type Meter struct {
	// Units counts what the job has taken of the provider's limit for a day.
	Units atomic.Int64
	// Background has the job wait whenever it would use up what others need of that limit.
	Background bool
}

type key struct{}

// With has the requests that are made with the result counted by m.
func With(ctx context.Context, m *Meter) context.Context { return context.WithValue(ctx, key{}, m) }

// Of returns nil if nobody counts.
func Of(ctx context.Context) *Meter {
	m, _ := ctx.Value(key{}).(*Meter)
	return m
}
