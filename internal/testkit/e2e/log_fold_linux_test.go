package e2e

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestAFoldedLogHidesNoFailureAndNothingThatAPersonDid(t *testing.T) {
	t.Parallel()
	const count = 72
	m, noon := testenv.NewMachine(t, "TZ=UTC"), time.Now().UTC().Truncate(oneDay).Add(-36*time.Hour)
	var clock atomic.Int64
	clock.Store(noon.Unix())
	repo, err := store.Open(t.Context(), m.InitLocal(), store.Options{Passphrase: testenv.Passphrase, Now: func() time.Time { return time.Unix(clock.Load(), 0) }})
	testenv.Check(t, err)
	for range count {
		entry := audit.Entry{Action: audit.Run, Outcome: audit.OK}
		switch repo.Now().UTC().Format("15:04") {
		case "13:30":
			entry.Outcome = audit.Failed
		case "15:00", "15:05":
			entry.Action = audit.Export
		case "16:30":
			entry.Label = "other-settings"
		}
		testenv.Check(t, audit.Append(t.Context(), repo, entry))
		clock.Add(5 * 60)
	}
	testenv.Check(t, repo.Close(t.Context()))

	want := [][]string{
		{"TIME"},
		{"12:55", "last of 12 since 12:00"},
		{"13:25", "last of 6 since 13:00"},
		{"13:30", "failed"},
		{"13:55", "last of 5 since 13:35"},
		{"14:55", "last of 12 since 14:00"},
		{"15:00", "export"},
		{"15:05", "export"},
		{"15:55", "last of 10 since 15:10"},
		{"16:30", "other-settings"},
		{"16:55", "last of 11 since 16:00"},
		{"17:55", "last of 12 since 17:00"},
	}
	shown := onTerminal(t, m, 400, "log")
	if !slices.EqualFunc(slices.Collect(strings.Lines(shown)), want, func(line string, texts []string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(line, text) })
	}) {
		t.Errorf("got\n%s\nwant %q", shown, want)
	}

	if piped := m.OK("log"); strings.Count(piped.Stdout, "\n") != 1+count || strings.Contains(piped.Stderr, "is shown") {
		t.Errorf("a pipe gets\n%s%s", piped.Stdout, piped.Stderr)
	}
	if entries := strings.Count(onTerminal(t, m, 400, "log", "--json"), `"action"`); entries != count {
		t.Errorf("the JSON has %d entries, want %d", entries, count)
	}
}
