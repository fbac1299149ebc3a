package report

import (
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/status"
)

func TestTheReportClaimsOnlyWhatTheVerificationsHaveChecked(t *testing.T) {
	on := func(day int) time.Time { return time.Date(2026, time.March, day, 2, 0, 0, 0, time.Local) }
	const last = "The last verification, on 2026-03-31 02:00, "
	share, round := &engine.Walked{New: 1200, InTurn: 34}, engine.Round{AllSince: on(2)}
	for want, v := range map[string]*engine.VerifySummary{
		"The repository has never been verified.": nil,

		last + "found damage. It read back 0% of the data, and checked the structure of the backups.": {Started: on(31), Structure: round},

		last + "found no damage. It read back 0.5% of the data, and checked the structure of 1,200 new and 34 older backups. " +
			"That of all backups has been checked since 2026-03-02 02:00.": {
			OK: true, Started: on(31), ReadPercent: 0.5, Walked: share, Structure: round, Data: engine.Round{Percent: 15, Began: on(1)},
		},

		last + "found no damage. It read back 5% of the data, and checked the structure of the backups. " +
			"All data has been read back since 2026-03-02 02:00.": {OK: true, Started: on(31), ReadPercent: 5, Data: round},
	} {
		if got := (page{review: &service.Review{Status: &status.Report{Verification: v}}}).Verification(); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
