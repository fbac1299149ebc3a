package cli

import (
	"testing"
	"time"
)

func TestProgressNamesTheResourceAndTheTimeLeft(t *testing.T) {
	const site = "https://example.sharepoint.com/sites/Finance-and-Accounting-Europe-2026"
	for _, c := range []struct {
		state          progressState
		title, figures string
	}{
		{progressState{label: "Writing", atWork: []string{"/srv\x1b[2J"}, done: 1, queued: 9, elapsed: time.Second},
			`Writing /srv\x1b[2J`, "1 of 9 items, 0 B at 0 B/s, 1s"},
		{progressState{label: "Verifying", done: 100, queued: 400, bytes: 60 << 20, elapsed: time.Minute},
			"Verifying", "100 of 400 items, 60 MiB at 1.0 MiB/s, 1m0s, about 3min left"},
		{progressState{label: "Backing up", atWork: []string{site, "b"}, resources: 500, ended: 100, done: 1234567, queued: 1234570, bytes: 1 << 40, elapsed: 71 * time.Minute},
			"Backing up …ites/Finance-and-Accounting-Europe-2026 and 1 more, 100 of 500 done", "1,234,567 of 1,234,570 items, 1.0 TiB at 246 MiB/s, 1h11m0s, about 4h 44min left"},
	} {
		if title, figures := c.state.title(79), c.state.figures(80); title != c.title || figures != c.figures {
			t.Errorf("got %q and %q, want %q and %q", title, figures, c.title, c.figures)
		}
	}
}
