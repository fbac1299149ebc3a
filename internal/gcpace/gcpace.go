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

func gcPercent(live uint64) int {
	room := max(minHeapRoom, min(live/2, maxHeapRoom), live/4)
	return int(min(maxGCPercent, 100*room/max(1, live)))
}

// A process that stays up mostly waits, and its machine is sized for its peak. So its heap may
// outgrow the most that it has had in use only by an eighth, or by minSparedRoom.
const minSparedRoom = 32 << 20

func sparedHeap(peak uint64) uint64 { return peak + max(minSparedRoom, peak/8) }

var sparing atomic.Bool

// SpareMemory says that the process stays up.
func SpareMemory() { sparing.Store(true) }

// meter reads Go's figures about its memory.
type meter []metrics.Sample

func newMeter() meter {
	return meter{
		{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
}

// read returns what the last collection found in use, and what Go needs besides the heap's objects.
func (m meter) read() (live, overhead uint64) {
	metrics.Read(m)
	overhead = m[1].Value.Uint64()
	for _, ofHeap := range m[2:] {
		overhead -= ofHeap.Value.Uint64()
	}
	return m[0].Value.Uint64(), overhead
}

// Run applies these rules until ctx ends, unless GOGC is set. GOMEMLIMIT replaces the second.
func Run(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	memory, mayLimit := newMeter(), os.Getenv("GOMEMLIMIT") == ""
	ticker := time.NewTicker(50 * time.Millisecond)
	defer ticker.Stop()
	var last, peak uint64
	for current := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		live, overhead := memory.read()
		// Each of the two calls stops the program for a moment, so they wait for a collection.
		if live == last && live > 0 {
			continue
		}
		last, peak = live, max(peak, live)
		if percent := gcPercent(live); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
		if mayLimit && sparing.Load() && live > 0 {
			debug.SetMemoryLimit(int64(sparedHeap(peak) + overhead))
		}
	}
}
