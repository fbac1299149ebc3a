package gcpace

import (
	"runtime"
	"runtime/debug"
	"testing"
	"time"
)

func TestTheRoomOfTheHeap(t *testing.T) {
	for live, percent := range map[uint64]int{0: maxGCPercent, 64: 100, 200: 50, 400: 40, 1000: 25} {
		if got := gcPercent(live << 20); got != percent {
			t.Errorf("%d MiB in use: got %d%%, want %d%%", live, got, percent)
		}
	}
}

func TestTheLimitOfAProcessThatStaysUpRisesWithWhatItUses(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	SpareMemory()
	go Run(t.Context())
	var held [][]byte
	for _, inUse := range []int64{100 << 20, 200 << 20} {
		held = append(held, make([]byte, 100<<20))
		runtime.GC()
		for tries := 0; ; tries++ {
			limit := debug.SetMemoryLimit(-1)
			if limit > inUse+minSparedRoom && limit < inUse+2*minSparedRoom {
				break
			} else if tries == 3000 {
				t.Fatalf("with %d MiB in use, the limit stays at %d MiB", inUse>>20, limit>>20)
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
	runtime.KeepAlive(held)
}
