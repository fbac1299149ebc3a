package status

import (
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

func TestStandingsDoNotPileUp(t *testing.T) {
	ctx, now := t.Context(), time.Now()
	repo, err := store.Open(ctx, testenv.Repo(t).Location(), store.Options{Passphrase: testenv.Passphrase, Now: func() time.Time { return now }})
	testenv.Check(t, err)
	defer repo.Close(ctx)
	job := engine.Job{Source: backup.OneDrive, ResourceID: "1", Resource: "user1@example.test"}
	night := func(status backup.Status, others ...backup.Backup) []store.Record {
		now = now.Add(24 * time.Hour)
		ledger, err := OpenLedger(ctx, repo)
		testenv.Check(t, err)
		ledger.Select(Selection{"tidemark", "tenant"}, job, "/etc/tidemark.toml", true)
		for _, b := range append(others, backup.Backup{Source: job.Source, ResourceID: job.ResourceID, Resource: job.Resource, Status: status}) {
			ledger.Note(b)
		}
		testenv.Check(t, ledger.Save(ctx))
		catalog, err := repo.Catalog(ctx)
		testenv.Check(t, err)
		return catalog.Records(StandingKind, nil)
	}

	night(backup.Failed, backup.Backup{Source: backup.OneDrive, Resource: "typo@example.test", Status: backup.Failed})
	if records := night(backup.Failed); len(records) != 2 {
		t.Fatalf("got %d records, want one for the user and one for the mistyped name", len(records))
	}
	now = now.Add(forgetAfter)
	first := night(backup.Complete)
	if second := night(backup.Complete); len(first) != 1 || len(second) != 1 || first[0].ID != second[0].ID {
		t.Errorf("got %v and then %v, want one record that is left alone", first, second)
	}
}
