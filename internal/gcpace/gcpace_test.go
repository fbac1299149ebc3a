package gcpace

import "testing"

func TestTheRoomOfTheHeap(t *testing.T) {
	for _, c := range []struct {
		live, peak uint64
		spare      bool
		percent    int
	}{
		{0, 0, false, maxGCPercent}, {64, 64, false, 100}, {200, 200, false, 50}, {400, 400, false, 40}, {1000, 1000, false, 25},
		{64, 64, true, 50}, {400, 400, true, 12}, {350, 400, true, 28}, {200, 400, true, 50},
	} {
		if got := gcPercent(c.live<<20, c.peak<<20, c.spare); got != c.percent {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
