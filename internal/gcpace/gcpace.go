// Package gcpace sets how far the heap may grow between two runs of Go's garbage collector.
package gcpace

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

// The heap may outgrow what is in use by half, but by no less than minHeapRoom. Beyond
// maxHeapRoom it may grow only by a quarter: so large a heap is mostly the index and packed
// items, which cost the collector little. Go's own rule, to let the heap double, collects
// needlessly often in a small run and needs twice the memory in a large one.
const (
	minHeapRoom  = 64 << 20
	maxHeapRoom  = 160 << 20
	maxGCPercent = 800
)

// A process that stays up mostly waits, and its machine is sized for its peak. So it gets that
// room only below the most that it has had in use, and beyond it an eighth or minSparedRoom.
const minSparedRoom = 32 << 20

var sparing atomic.Bool

// SpareMemory says that the process stays up.
func SpareMemory() { sparing.Store(true) }

func gcPercent(live, peak uint64, spare bool) int {
	room := max(minHeapRoom, min(live/2, maxHeapRoom), live/4)
	if spare {
		room = min(room, peak-live+max(minSparedRoom, peak/8))
	}
	return int(min(maxGCPercent, 100*room/max(1, live)))
}

// Run applies that rule until ctx ends, unless GOGC is set.
func Run(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	ticker := time.NewTicker(50 * time.Millisecond)
	defer ticker.Stop()
	var peak uint64
	for current := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(live)
		inUse := live[0].Value.Uint64()
		peak = max(peak, inUse)
		percent := gcPercent(inUse, peak, sparing.Load())
		if percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}
