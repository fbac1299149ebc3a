//go:build linux

package bench

import (
	"errors"
	"os"
	"regexp"
	"runtime/metrics"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// takePeak returns the most memory that the process has had since the last call.
func takePeak() (int64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	peak, err := strconv.ParseInt(string(peakMemory.FindSubmatch(status)[1]), 10, 64)
	return peak * kib, errors.Join(err, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
}

var notesAtStart = notesOfGo()

func notesOfGo() int64 {
	notes := []metrics.Sample{{Name: "/memory/classes/other:bytes"}}
	metrics.Read(notes)
	return int64(notes[0].Value.Uint64())
}

// leaked is by how much Go's own notes have grown. Under testing/synctest, Go 1.26 loses 32 bytes
// each time that a sync.WaitGroup is used, and on a real clock none.
func leaked() int64 { return notesOfGo() - notesAtStart }

// watchPeak takes from each simulated hour's peak what had leaked when that hour began.
func watchPeak(t *testing.T) (stop func() int64) {
	_, err := takePeak()
	testenv.Check(t, err)
	var (
		peak    int64
		watcher sync.WaitGroup
	)
	ended := make(chan struct{})
	watcher.Go(func() {
		for running := true; running && err == nil; {
			before := leaked()
			select {
			case <-time.After(time.Hour):
			case <-ended:
				running = false
			}
			var ofHour int64
			ofHour, err = takePeak()
			peak = max(peak, ofHour-before)
		}
	})
	return func() int64 {
		close(ended)
		watcher.Wait()
		testenv.Check(t, err)
		return peak
	}
}
