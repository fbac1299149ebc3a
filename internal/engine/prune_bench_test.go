package engine_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/sourcetest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// BenchmarkTheDailyPruneOfBusyUsers prunes three days of 100 resources that each have a
// backup every five minutes, of which every twentieth saw a deletion.
func BenchmarkTheDailyPruneOfBusyUsers(b *testing.B) {
	const resources, cycles = 100, 3 * 288
	policy := engine.Policy{Within: human.KeepFor(2 * wholeDay), Hourly: 72, Daily: 30, Deleted: human.KeepFor(30 * wholeDay)}
	for range b.N {
		b.StopTimer()
		e := sourcetest.New(b)
		root, err := e.Repo().NewWriter().Dir(b.Context(), nil, backup.Totals{})
		testenv.Check(b, err)
		var add []store.Addition
		bases := make([]string, resources)
		for i := range cycles * resources {
			step, user := i/resources, i%resources
			name := fmt.Sprintf("user%d@example.test", user)
			made := backup.Backup{ID: store.NewRecordID(), Base: bases[user], Source: "test", Resource: name, ResourceID: name, Status: backup.Complete}
			made.Started = time.Now().Add(time.Duration(step-cycles) * cycle)
			if step%20 == 0 {
				made.Stats.Deleted = 1
			}
			bases[user] = made.ID
			data, err := json.Marshal(made)
			testenv.Check(b, err)
			add = append(add, store.Addition{Record: store.Record{ID: made.ID, Kind: store.Backup, Source: "test", Resource: name, ResourceID: name, Time: made.Started, Root: root, Data: data}})
			if len(add) == 72*resources {
				testenv.Check(b, e.Repo().Commit(b.Context(), add, nil))
				add = nil
			}
		}
		b.StartTimer()
		plan, err := e.PlanPruneIn(b.Context(), policy, engine.Scope{})
		testenv.Check(b, err)
		b.ReportMetric(b.Elapsed().Seconds(), "s/plan")
		testenv.Check(b, e.ApplyPrune(b.Context(), plan))
		b.ReportMetric(float64(len(plan.Remove)), "removed")
	}
}
