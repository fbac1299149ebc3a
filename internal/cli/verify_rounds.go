package cli

import (
	"fmt"
	"math"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

// labelled is one line of what `status` says of the repository.
type labelled struct{ label, text string }

// describeRounds says how far the checks in rotation have come. v may be nil.
func describeRounds(v *engine.VerifySummary) (described []labelled) {
	if v == nil {
		return nil
	}
	if !v.Structure.Began.IsZero() {
		described = append(described, labelled{"Structure", describeRound(v.Structure, "checked")})
	}
	if !v.Data.Began.IsZero() {
		described = append(described, labelled{"Data", describeRound(v.Data, "read back")})
	}
	return described
}

func describeRound(r engine.Round, done string) string {
	all := fmt.Sprintf("all %s since %s", done, localDay(r.AllSince))
	if r.Percent >= 100 {
		return all
	}
	// It is rounded down, so that a round never looks finished before it is.
	text := fmt.Sprintf("%g%% %s in this round, which ends about %s", math.Floor(r.Percent*10+1e-6)/10, done, localDay(r.Ends))
	if !r.AllSince.IsZero() {
		text += "; " + all
	}
	return text
}

func describeLastMaintenance(r *status.Report) string {
	if r.GarbageCollected.IsZero() || r.GarbageCollected.Equal(r.Maintenance) {
		return human.Minute(r.Maintenance)
	}
	return human.Minute(r.Maintenance) + "; garbage last collected on " + localDay(r.GarbageCollected)
}

func localDay(t time.Time) string { return t.Local().Format(time.DateOnly) }
